// Package sigaction changes what a signal does without telling the Go runtime.
//
// Package os/signal cannot touch those that Go leaves to a C library, and takes a
// round trip to another thread for each of the others.
package sigaction

import (
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Action is the kernel's struct sigaction, as on amd64 and arm64.
type Action struct {
	handler, flags, restorer uintptr
	mask                     uint64
}

// Ignore has the kernel drop a signal as it is sent, and those that are pending.
var Ignore = Action{handler: 1}

// Catches reports whether a handler gets the signal.
func (a Action) Catches() bool { return a.handler > Ignore.handler }

// Of returns a signal's action.
func Of(sig syscall.Signal) (a Action) {
	call(sig, nil, &a)
	return a
}

// Apply makes a the action of a signal that can have one.
func (a Action) Apply(sig syscall.Signal) { call(sig, &a, nil) }

func call(sig syscall.Signal, set, get *Action) {
	// It fails only for SIGKILL, SIGSTOP and what is no signal.
	_, _, _ = unix.RawSyscall6(unix.SYS_RT_SIGACTION, uintptr(sig), uintptr(unsafe.Pointer(set)), uintptr(unsafe.Pointer(get)), unsafe.Sizeof(Action{}.mask), 0, 0)
}
