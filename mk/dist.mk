DIST ?= dist
ARCHES ?= amd64 arm64

.PHONY: dist
dist: ## Build tarballs, Debian packages and OCI images into dist/
	packaging/dist.sh $(DIST) $(ARCHES)
