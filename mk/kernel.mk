# Tests run in a VM if they want a kernel with binder or pure cgroup v2, or if
# they use up something of the kernel's.
#   make test-kernel
#   make test-kernel KERNEL_TESTS=./test/conformance TESTFLAGS='-test.v -test.run=Nested'

# These packages run whole.
KERNEL_TESTS += ./test/conformance ./test/emulation ./test/kernel ./test/access ./test/chroot

# Of the others, whose tests mostly want tools that the VM lacks, only some tests
# run: those that call testkit.NeedVM, and those that CGROUP_TESTS matches.
CGROUP_TESTS := Cgroup|KernelWide
NEED_VM = $(shell grep -rl --exclude-dir=build --include='*_test.go' 'testkit\.NeedVM' .)
PICKED_PACKAGES = $(filter-out $(KERNEL_TESTS),$(sort ./test/process $(patsubst %/,%,$(dir $(NEED_VM)))))
PICKED_TESTS = $(shell awk -F'[^[:alnum:]_]' '/^func / {name = $$2} /testkit\.NeedVM/ {printf "|^%s$$", name}' $(NEED_VM))

.PHONY: test-kernel test-kernel-picked
test-kernel: ## Run the tests that need a kernel of their own, in a VM
	tools/test-kernel $(KERNEL_TESTS) -- $(TESTFLAGS)

test-kernel-picked:
	tools/test-kernel $(PICKED_PACKAGES) -- -test.run='$(CGROUP_TESTS)$(PICKED_TESTS)' $(TESTFLAGS)

ifneq ($(origin KERNEL_TESTS),command line)
test-kernel: test-kernel-picked
endif
