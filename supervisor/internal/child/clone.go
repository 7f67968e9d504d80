package child

import (
	"runtime"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// cloneArgs is the kernel's struct clone_args.
type cloneArgs struct {
	flags, _, childPID, _, exitSignal uintptr
	_                                 [5]uintptr
	cgroup                            uintptr
}

// clone makes the system call clone or clone3, and returns its result in the parent. The child
// takes the steps until one fails, writes that one's outcome to report, and exits.
//
//go:noescape
func clone(trap, arg1, arg2 uintptr, childPID *int32, steps *step, report int) int

// run makes a child that follows the script.
func (s *script) run(attr *Attr, report int) (pid int, err error) {
	// Go's signal handlers must not run in the child, which keeps this mask until it has reset them.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var usual unix.Sigset_t
	all := unix.Sigset_t{Val: [16]uint64{^uint64(0)}}
	if err := unix.PthreadSigmask(unix.SIG_SETMASK, &all, &usual); err != nil {
		return 0, err
	}
	defer unix.PthreadSigmask(unix.SIG_SETMASK, &usual, nil) //nolint:errcheck // It has just worked.
	syscall.ForkLock.Lock()
	defer syscall.ForkLock.Unlock()

	// An emulator such as QEMU shares memory only among threads. A copy is slower, and as good.
	for _, sharing := range [...]uintptr{unix.CLONE_VM, 0} {
		if pid = s.clone(sharing|attr.Namespaces, attr.Cgroup, report); pid != -int(unix.EINVAL) {
			break
		}
	}
	if pid < 0 {
		return 0, syscall.Errno(-pid)
	}
	return pid, nil
}

// clone does without clone3 where it can, since container engines refuse that.
func (s *script) clone(flags uintptr, cgroup *int, report int) int {
	flags |= unix.CLONE_CHILD_SETTID
	if cgroup == nil {
		return clone(unix.SYS_CLONE, flags|uintptr(unix.SIGCHLD), 0, &s.pid, &s.steps[0], report)
	}
	args := &cloneArgs{flags: flags | unix.CLONE_INTO_CGROUP, childPID: address(s, &s.pid), exitSignal: uintptr(unix.SIGCHLD), cgroup: uintptr(*cgroup)}
	return clone(unix.SYS_CLONE3, address(s, args), unsafe.Sizeof(*args), nil, &s.steps[0], report)
}
