# Tests that want a kernel with binder and pure cgroup v2 run in a VM.
#   make test-kernel
#   make test-kernel KERNEL_TESTS=./test/conformance TESTFLAGS='-test.v -test.run=Nested'

KERNEL_TESTS += ./test/conformance ./test/kernel ./test/access

.PHONY: test-kernel
test-kernel:
	tools/test-kernel $(KERNEL_TESTS) -- $(TESTFLAGS)
