DIST ?= dist
ARCHES ?= amd64 arm64

.PHONY: dist
dist:
	packaging/dist.sh $(DIST) $(ARCHES)
