package trap

import (
	"runtime"
	"slices"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Listener hears the trapped calls of a program and of its descendants. It is
// readable when there is one, and hangs up when they have all gone.
type Listener int

// Call is a trapped system call. Its thread waits until it is answered, or until a
// signal comes: then the call is cancelled without notice, and usually made again.
type Call struct {
	listener Listener
	id       uint64
	// TID is the calling thread, in the listener's PID namespace.
	TID  int
	Kind Kind
	// FD is what an [Ioctl] or an [EpollAdd] is about.
	FD      int32
	Request uint32
	// Argument is an Ioctl's, or where the ResultSize bytes of a [Statfs] of Path go.
	Argument, Path uint64
	ResultSize     int
}

// Kind says which system call a Call is.
type Kind uint8

// These are the calls that are trapped.
const (
	Ioctl Kind = iota
	EpollAdd
	Statfs
)

// These restate <linux/seccomp.h>.
type (
	notification struct {
		id           uint64
		tid, _       uint32
		number, arch uint32
		_            uint64
		arguments    [6]uint64
	}
	response struct {
		id    uint64
		value int64
		errno int32
		flags uint32
	}
	fdAddition struct {
		id                         uint64
		flags, fd, number, fdFlags uint32
	}
)

// Hurry has the kernel switch straight between a caller and the listener's thread,
// on one CPU. Before Linux 6.6 it does nothing.
func (l Listener) Hurry() {
	_ = unix.IoctlSetInt(int(l), unix.SECCOMP_IOCTL_NOTIF_SET_FLAGS, unix.SECCOMP_USER_NOTIF_FD_SYNC_WAKE_UP)
}

// quick makes an ioctl that does not wait.
func (l Listener) quick(request uintptr, argument unsafe.Pointer) bool {
	for {
		if _, _, errno := unix.RawSyscall(unix.SYS_IOCTL, uintptr(l), request, uintptr(argument)); errno != unix.EINTR {
			return errno == 0
		}
	}
}

// Receive takes a call from a readable listener. It reports false if that has been cancelled since.
func (l Listener) Receive() (Call, bool) {
	var n notification
	if !l.quick(unix.SECCOMP_IOCTL_NOTIF_RECV, unsafe.Pointer(&n)) {
		return Call{}, false
	}
	const wide, statfsSize, statfs64Size = 1 << 31, 120, 84 // wide is __AUDIT_ARCH_64BIT
	c, a := Call{listener: l, id: n.id, TID: int(n.tid)}, &n.arguments
	convention := conventions[slices.IndexFunc(conventions[:], func(c callingConvention) bool { return c.arch == n.arch })]
	switch {
	case n.number == convention.ioctl:
		c.FD, c.Request, c.Argument = int32(a[0]), uint32(a[1]), a[2]
	case n.number == convention.epollCtl:
		c.Kind, c.FD = EpollAdd, int32(a[2])
	case n.arch&wide != 0:
		c.Kind, c.Path, c.Argument, c.ResultSize = Statfs, a[0], a[1], statfsSize
	default:
		c.Kind, c.Path, c.Argument, c.ResultSize = Statfs, a[0], a[2], statfs64Size
	}
	return c, true
}

// Waiting reports whether the thread still waits for an answer.
func (c *Call) Waiting() bool {
	return c.listener.quick(unix.SECCOMP_IOCTL_NOTIF_ID_VALID, unsafe.Pointer(&c.id))
}

// Answer ends the call with 0, or with an error.
func (c *Call) Answer(errno unix.Errno) {
	c.listener.quick(unix.SECCOMP_IOCTL_NOTIF_SEND, unsafe.Pointer(&response{id: c.id, errno: -int32(errno)}))
}

// Continue lets the kernel carry out the call.
func (c *Call) Continue() {
	c.listener.quick(unix.SECCOMP_IOCTL_NOTIF_SEND, unsafe.Pointer(&response{id: c.id, flags: unix.SECCOMP_USER_NOTIF_FLAG_CONTINUE}))
}

// AddFD copies a descriptor into the caller, to be closed on exec. The error is
// [unix.EINTR] if the call has been cancelled.
func (c *Call) AddFD(fd int) (number int32, err error) {
	return c.addFD(fdAddition{id: c.id, fd: uint32(fd), fdFlags: unix.O_CLOEXEC})
}

// SetFD is AddFD in place of one of the caller's own, as by dup3.
func (c *Call) SetFD(number int32, fd, flags int) error {
	_, err := c.addFD(fdAddition{id: c.id, flags: unix.SECCOMP_ADDFD_FLAG_SETFD, fd: uint32(fd), number: uint32(number), fdFlags: uint32(flags)})
	return err
}

// addFD waits for the calling thread to be scheduled, which does the work.
func (c *Call) addFD(addition fdAddition) (int32, error) {
	for {
		number, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(c.listener), unix.SECCOMP_IOCTL_NOTIF_ADDFD, uintptr(unsafe.Pointer(&addition)))
		switch errno {
		case 0:
			return int32(number), nil
		case unix.EINTR:
		case unix.ENOENT, unix.ESRCH:
			return -1, unix.EINTR
		default:
			return -1, errno
		}
	}
}

// untagged drops the top byte of an address, which arm64 ignores and Android's allocator uses.
func untagged(address uint64) uint64 {
	if runtime.GOARCH == "arm64" {
		return address &^ (0xff << 56)
	}
	return address
}
