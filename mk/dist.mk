DIST ?= dist
ARCHES ?= amd64 arm64

.PHONY: dist
dist: ## Build tarballs, Debian packages and OCI images into dist/
	packaging/dist.sh $(DIST) $(ARCHES)

# npm works on a copy, so that the checkout stays free of its modules.
.PHONY: vsix
vsix: ## Build the VS Code extension into dist/; needs npm
	rm -rf build/vscode && mkdir -p build $(DIST) && cp -R packaging/vscode build/
	cd build/vscode && npm install --no-audit --no-fund --ignore-scripts && \
		npx --yes @vscode/vsce@3 package --allow-missing-repository --skip-license --out $(abspath $(DIST))/
