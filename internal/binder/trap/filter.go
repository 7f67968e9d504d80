// Package trap catches a program's binder ioctls with seccomp, and gives whoever
// answers them the program's memory and descriptors. It knows nothing of binder's rules.
package trap

import (
	"errors"
	"fmt"
	"unsafe"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/binder/abi"
)

// ErrNotNeeded reports that programs reach the kernel's own binder.
var ErrNotNeeded = errors.New("the kernel's binder is in use")

// callingConvention has the numbers of the trapped system calls on one kind of CPU.
// Where pointers have 32 bits, statfs is statfs64.
type callingConvention struct{ arch, ioctl, epollCtl, statfs uint32 }

var conventions = [...]callingConvention{
	{unix.AUDIT_ARCH_X86_64, 16, 233, 137},
	{unix.AUDIT_ARCH_I386, 54, 255, 268},
	{unix.AUDIT_ARCH_AARCH64, 29, 21, 43},
	{unix.AUDIT_ARCH_ARM, 54, 251, 266},
}

// requests are matched whole, since dma-buf's share their letter.
var requests = [...]uint32{
	abi.IoctlWriteRead, abi.IoctlVersion, abi.IoctlSetMaxThreads, abi.IoctlThreadExit, abi.IoctlDetectOnewaySpam,
	abi.IoctlSetContextMgr, abi.IoctlSetContextMgrExt, abi.IoctlNodeInfo, abi.IoctlNodeDebugInfo, abi.IoctlExtendedError,
}

// filter traps binder's requests, and EPOLL_CTL_ADD: a device has to become
// pollable before it joins an epoll set, which may be the first thing done with it.
// It also traps statfs, by which a servicemanager looks for SELinux.
func filter() []bpf.Instruction {
	const atNumber, atArch, atSecondArgument = 0, 4, 24 // in struct seccomp_data; of an argument, the low half
	load := func(at uint32) bpf.Instruction { return bpf.LoadAbsolute{Off: at, Size: 4} }
	allow, notify := bpf.RetConstant{Val: unix.SECCOMP_RET_ALLOW}, bpf.RetConstant{Val: unix.SECCOMP_RET_USER_NOTIF}
	// when runs a body that ends in a return, if the loaded word has that value.
	when := func(value uint32, body ...bpf.Instruction) []bpf.Instruction {
		return append([]bpf.Instruction{bpf.JumpIf{Cond: bpf.JumpEqual, Val: value, SkipFalse: uint8(len(body))}}, body...)
	}
	ifSecondArgumentIn := func(values ...uint32) []bpf.Instruction {
		body := []bpf.Instruction{load(atSecondArgument)}
		for _, value := range values {
			body = append(body, when(value, notify)...)
		}
		return append(body, allow)
	}

	program := []bpf.Instruction{load(atArch)}
	for _, c := range conventions {
		body := []bpf.Instruction{load(atNumber)}
		body = append(body, when(c.ioctl, ifSecondArgumentIn(requests[:]...)...)...)
		body = append(body, when(c.epollCtl, ifSecondArgumentIn(unix.EPOLL_CTL_ADD)...)...)
		body = append(body, when(c.statfs, notify)...)
		program = append(program, when(c.arch, append(body, allow)...)...)
	}
	return append(program, allow)
}

// Install traps the calling thread, and whatever it goes on to run or start. The
// goroutine must be locked to its thread, and must pass the listener on before it
// next adds a descriptor to Go's poller. The listener is closed on exec.
//
// Without CAP_SYS_ADMIN this sets no_new_privs, so set-user-ID bits lose their effect.
func Install() (listener int, err error) {
	raw, err := bpf.Assemble(filter())
	if err != nil {
		return -1, err
	}
	program := unix.SockFprog{Len: uint16(len(raw)), Filter: (*unix.SockFilter)(unsafe.Pointer(&raw[0]))}
	install := func() (int, unix.Errno) {
		fd, _, errno := unix.RawSyscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER,
			unix.SECCOMP_FILTER_FLAG_NEW_LISTENER, uintptr(unsafe.Pointer(&program)))
		return int(fd), errno
	}
	listener, errno := install()
	if errno == unix.EACCES && unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == nil {
		listener, errno = install()
	}
	const instead = "use the kernel's binder (--transport kernel)"
	switch errno {
	case 0:
		return listener, nil
	case unix.EBUSY:
		return -1, fmt.Errorf("another seccomp listener already watches halinit, and a process can have only one; "+
			"run halinit outside it (an outer halinit's --emulate-binder, WSL 2's mirrored networking), or %s", instead)
	case unix.EINVAL, unix.ENOSYS:
		return -1, fmt.Errorf("there is no seccomp user notification here (%w); "+
			"it takes Linux 5.9 or later, and neither qemu-user nor gVisor; or %s", errno, instead)
	default:
		return -1, fmt.Errorf("cannot install a seccomp filter (%w); allow seccomp(2) in the container's profile, or %s", errno, instead)
	}
}
