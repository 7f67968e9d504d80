# Some tests of services want pure cgroup v2, or a kernel of their own. The others
# in their packages want tools that the VM lacks.

.PHONY: test-kernel-process
test-kernel-process:
	tools/test-kernel ./test/process ./test/faults -- -test.run='Cgroup|KernelWide|OutOfPids' $(TESTFLAGS)

ifneq ($(origin KERNEL_TESTS),command line)
test-kernel: test-kernel-process
endif
