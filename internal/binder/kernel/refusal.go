package kernel

import (
	"fmt"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/binder/abi"
	"github.com/halinit/halinit/internal/binder/driver"
)

const (
	noRoom = "a process has room for 1 MiB of unfinished transactions, half of that for oneway calls"
	// An object asks with FLAT_BINDER_FLAG_TXN_SECURITY_CTX, as after libhidl's setRequestingSid.
	noContext = "the object asks for its callers' security context, and no security module gives one; " +
		"halinit's emulated device does, with --transport user"
)

// whyRefused explains the failure of the thread's last transaction.
func (t *thread) whyRefused() error {
	var last abi.ExtendedError
	_ = t.driver.device.ioctl(abi.IoctlExtendedError, unsafe.Pointer(&last)) // Before Linux 5.19 the cause stays 0.
	var reason string
	switch cause := unix.Errno(-last.Cause); cause {
	case 0:
		reason = "either " + noRoom + ", or the receiver is out of descriptors, or " + noContext
	case unix.ENOSPC:
		reason = noRoom
	case unix.EOPNOTSUPP, unix.ENOPROTOOPT:
		reason = noContext
	case unix.EPERM, unix.EACCES:
		reason = "the object takes no descriptors, or a security module forbids the call"
	default:
		reason = cause.Error()
	}
	return fmt.Errorf("%w: the kernel refused it: %s", driver.FailedTransaction, reason)
}
