// Package sigaction changes what a signal does without telling the Go runtime.
//
// [signal.Ignore] will not do for an init: children inherit it. A signal that the
// runtime believes it handles, it resets in every child, whatever has been set here.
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

var discardAddress uintptr // set in discard.s

// Discard catches a signal and does nothing. Unlike [Ignore] it does not outlast an
// exec, and unlike Go's own handler it is safe for a signal that Go does not expect.
func Discard() Action {
	a := Of(unix.SIGURG) // for the runtime's flags and its way back
	a.handler = discardAddress
	return a
}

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
