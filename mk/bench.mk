# "make bench" runs halinit and its peers side by side, and prints a table.
#   make bench BENCHFLAGS=-list
#   make bench BENCHFLAGS='-run calls -rounds 9'

.PHONY: bench bench-programs
bench: bench-programs ## Measure halinit beside its peers
	build/bench/bench $(BENCHFLAGS)

bench-programs:
	$(GO_BUILD) -o build/bench/ ./cmd/halinit
	cd bench && $(GO_BUILD) -o ../build/bench/ . ./cmd/...
