# The rules for each larger job are in mk/. "make help" prints the text after each "##".

GO_BUILD := CGO_ENABLED=0 go build -trimpath -ldflags='-s -w'

.PHONY: all help halinit test soak generate clean
all: root

help: ## List these targets
	@sed -n 's/^\([a-z-]*\):.*## /\1\t/p' $(MAKEFILE_LIST) | sort | awk -F'\t' '{printf "%-12s %s\n", $$1, $$2}'

# Go knows best what is out of date, so its targets are phony.
halinit: ## Build the programs into build/bin
	$(GO_BUILD) -o build/bin/ ./cmd/...

# Most tests wait for other processes, so more of them run at once than there are cores.
# The race detector would sleep for a second as each test binary and helper exits.
TESTS ?= ./...
test: ## Run the tests with the race detector; TESTS=./sm picks packages
	HALINIT_TEST_RUN=$$$$.$$(date +%s) GORACE="atexit_sleep_ms=0 $$GORACE" \
		go test -race -count=1 -timeout=30m -p $$(($$(nproc) + 2)) -parallel $$((2 * $$(nproc))) $(TESTS)

SOAK ?= 10
soak: ## Run the tests of real processes with their faults repeated SOAK=10 times as often
	HALINIT_TEST_SOAK=$(SOAK) go test -count=1 -timeout=4h ./test/...

generate: ## Regenerate the proxies, the stubs and the reference pages
	go generate ./...

clean: ## Remove build/ and dist/
	rm -rf build dist

include $(wildcard mk/*.mk)
