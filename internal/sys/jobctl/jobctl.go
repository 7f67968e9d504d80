// Package jobctl lets halinit use its terminal while another process group has
// the foreground.
package jobctl

import (
	"runtime"

	"golang.org/x/sys/unix"
)

// InForeground reports whether fd is this process's controlling terminal, and
// this process's group has its foreground.
func InForeground(fd int) bool {
	group, err := unix.IoctlGetUint32(fd, unix.TIOCGPGRP)
	return err == nil && int(group) == unix.Getpgrp()
}

// SetForeground gives the terminal's foreground to a process group.
func SetForeground(fd, group int) (err error) {
	FromBackground(func() { err = unix.IoctlSetPointerInt(fd, unix.TIOCSPGRP, group) })
	return err
}

// FromBackground calls use with SIGTTOU blocked, so that the terminal does not stop
// this process. Ignoring the signal would do too, but children would inherit that.
func FromBackground(use func()) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var ttou, before unix.Sigset_t
	ttou.Val[0] = 1 << (unix.SIGTTOU - 1)
	if unix.PthreadSigmask(unix.SIG_BLOCK, &ttou, &before) == nil {
		defer unix.PthreadSigmask(unix.SIG_SETMASK, &before, nil) //nolint:errcheck // It has just worked.
	}
	use()
}
