# The rules for each larger job are in mk/.

GO_BUILD := CGO_ENABLED=0 go build -trimpath -ldflags='-s -w'

.PHONY: all halinit test soak generate clean
all: root

# Go knows best what is out of date, so its targets are phony.
halinit:
	$(GO_BUILD) -o build/bin/ ./cmd/...

test:
	go test -race -count=1 -timeout=30m ./...

# The tests of real processes again, with their faults repeated SOAK times as often.
SOAK ?= 10
soak:
	HALINIT_TEST_SOAK=$(SOAK) go test -count=1 -timeout=4h ./test/...

generate:
	go generate ./...

clean:
	rm -rf build dist

include $(wildcard mk/*.mk)
