# "make root" builds build/root, an Android-shaped tree with the example HALs.
#
# An example is a folder below examples/hals. Its root/ is copied into the tree,
# and its root.mk adds to two lists:
#   ROOT_PROGRAMS  PACKAGE:PATH pairs; each is built static and installed at PATH
#   ROOT_EXTRAS    targets that install anything else; they depend on root-tree

ROOT := build/root
ROOT_PROGRAMS :=
ROOT_EXTRAS :=
include $(sort $(shell find examples/hals -name root.mk))

.PHONY: root root-tree demo $(ROOT_EXTRAS)

# Services run as several users, so the tree is readable whatever the umask.
root: root-tree $(ROOT_EXTRAS) ## Build an Android-shaped tree with the example HALs, in build/root
	@chmod -R a+rX,go-w $(ROOT)

# The programs are kept in build/programs, where Go relinks only what changed.
root-tree: halinit
	@rm -rf $(ROOT)
	@mkdir -p $(ROOT)/system/bin
	@for tree in $$(find examples/hals -type d -name root -prune); do cp -R $$tree/. $(ROOT) || exit; done
	@cp build/bin/halinit $(ROOT)/system/bin/
	@for name in getprop setprop start stop lshal; do ln -s halinit $(ROOT)/system/bin/$$name || exit; done
	@ln -s system/bin/halinit $(ROOT)/init
	@for pair in $(ROOT_PROGRAMS); do \
		path=$${pair#*:}; echo "building $(ROOT)/$$path"; \
		$(GO_BUILD) -o build/programs/$$path ./$${pair%%:*} && \
		mkdir -p $(ROOT)/$${path%/*} && cp build/programs/$$path $(ROOT)/$$path || exit; \
	done

demo: root ## Boot that tree and take a tour of it
	@sh examples/hals/demo.sh $(ROOT)
