package area

import (
	"context"
	"math"
	"math/rand/v2"
	"runtime"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"
)

const (
	futexWake       = 1
	futexWaitBitset = 9
	futexWakeBitset = 10
)

// Serial returns a number that grows by one with each change.
func (a *Area) Serial() uint32 {
	defer runtime.KeepAlive(a)
	return a.headerWord(headerSerial).Load()
}

// Await sleeps until the serial is no longer the given one, or ctx ends. It
// occupies a thread meanwhile.
func (a *Area) Await(ctx context.Context, serial uint32) {
	defer runtime.KeepAlive(a)
	word := a.headerWord(headerSerial)
	// The bit spares most other processes' sleepers when this one is cancelled.
	bit := uint32(1) << rand.IntN(32)
	awake := make(chan struct{})
	defer close(awake)
	defer context.AfterFunc(ctx, func() {
		// A reader cannot change the word, so a wake that comes just before the
		// sleep is lost. Repeat it until it has worked.
		for {
			futex(a.headerWord(headerSerial), futexWakeBitset, math.MaxInt32, bit)
			select {
			case <-awake:
				return
			case <-time.After(time.Millisecond):
			}
		}
	})()
	for word.Load() == serial && ctx.Err() == nil {
		futex(word, futexWaitBitset, serial, bit)
	}
}

func wakeAll(word *atomic.Uint32) { futex(word, futexWake, math.MaxInt32, 0) }

// futex ignores the result: callers look at the word, whatever ended the call.
func futex(word *atomic.Uint32, op int, value, bits uint32) {
	_, _, _ = syscall.Syscall6(syscall.SYS_FUTEX, uintptr(unsafe.Pointer(word)), uintptr(op), uintptr(value), 0, 0, uintptr(bits))
}
