package fmq

import (
	"context"
	"errors"
	"fmt"
	"math"
	"runtime/debug"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The bits that libfmq's readBlocking and writeBlocking use unless they are given others.
const (
	NotFull  uint32 = 1 << 0
	NotEmpty uint32 = 1 << 1
)

// Flag is libfmq's EventFlag: 32 shared bits, each of which stays set until somebody
// has waited for it. It lasts as long as its queue, and is safe for concurrent use.
type Flag struct {
	memory *memory
	word   *atomic.Uint32
}

// Wake sets bits, and wakes whoever waits for any of them.
func (f *Flag) Wake(bits uint32) (err error) {
	defer f.memory.guard(debug.SetPanicOnFault(true), &err)
	return f.set(bits)
}

// Wait waits until ctx ends for any of the bits. It clears those that were set, and returns them.
func (f *Flag) Wait(ctx context.Context, bits uint32) (set uint32, err error) {
	if bits == 0 {
		return 0, errors.New("cannot wait for none of a flag's bits")
	}
	defer f.memory.guard(debug.SetPanicOnFault(true), &err)
	for s := (sleeper{ctx: ctx, queue: f.memory}); set == 0 && err == nil; {
		set, err = f.take(&s, bits)
	}
	return set, err
}

func (f *Flag) set(bits uint32) error {
	// Bits that are still set have had their wake-up.
	if f.word.Load()&bits == bits || f.word.Or(bits)&bits == bits {
		return nil
	}
	return f.futex(futexWakeBitset, math.MaxInt32, nil, bits)
}

const (
	futexWaitBitset = 9
	futexWakeBitset = 10

	// rouseBit wakes this package's sleepers without setting anything, and without
	// disturbing a peer that waits for the usual, low bits.
	rouseBit = 1 << 31

	// napTime bounds a first sleep, which a context cannot cut short, since to arrange that allocates.
	napTime = 10 * time.Millisecond
	// unsureTime bounds a sleep whose wake-up can get lost.
	unsureTime = 100 * time.Millisecond
)

// sleeper is a call that waits.
type sleeper struct {
	ctx    context.Context
	queue  *memory // which need not be the flag's
	unsure bool
	napped bool
}

// take clears the bits and returns those that were set. If none were, it sleeps until
// some may be, and returns 0.
func (f *Flag) take(s *sleeper, bits uint32) (uint32, error) {
	// The memory must stay until the sleep is over, or nothing could end that.
	f.memory.sleepers.RLock()
	defer f.memory.sleepers.RUnlock()
	if err := s.ctx.Err(); err != nil {
		return 0, err
	}
	if f.memory.life.Err() != nil || s.queue.life.Err() != nil {
		return 0, ErrClosed
	}
	word := f.word.And(^bits)
	if word&bits != 0 {
		return word & bits, nil
	}

	limit := napTime
	if s.napped {
		defer f.rouseAfter(s.ctx, s.queue.life, f.memory.life)()
		if limit = 0; s.unsure || f.memory.mayShrink {
			limit = unsureTime
		}
	} else if deadline, ok := s.ctx.Deadline(); ok {
		limit = max(min(limit, time.Until(deadline)), 1)
	}
	var until *unix.Timespec
	if limit > 0 {
		until = new(unix.Timespec)
		_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, until) // Linux always has that clock.
		*until = unix.NsecToTimespec(until.Nano() + int64(limit))
	}
	err := f.futex(futexWaitBitset, word, until, bits|rouseBit)
	if errors.Is(err, errSleptOut) {
		s.napped, err = true, nil
	}
	return 0, err
}

// rouseAfter wakes the sleepers once any of the contexts has ended. Since the caller
// may not be asleep yet, it goes on doing so until it is stopped.
func (f *Flag) rouseAfter(contexts ...context.Context) (stop func()) {
	awake := make(chan struct{})
	rouse := func() {
		for {
			_ = f.futex(futexWakeBitset, math.MaxInt32, nil, rouseBit) // Where it can fail, sleeps have a limit.
			select {
			case <-awake:
				return
			case <-time.After(time.Millisecond):
			}
		}
	}
	var stops []func() bool
	for _, ctx := range contexts {
		stops = append(stops, context.AfterFunc(ctx, rouse))
	}
	return func() {
		close(awake)
		for _, stop := range stops {
			stop()
		}
	}
}

var errSleptOut = errors.New("the time is up")

func (f *Flag) futex(op uintptr, value uint32, until *unix.Timespec, bits uint32) error {
	_, _, errno := unix.Syscall6(unix.SYS_FUTEX, uintptr(unsafe.Pointer(f.word)), op, uintptr(value), uintptr(unsafe.Pointer(until)), 0, uintptr(bits))
	switch errno {
	case 0, unix.EAGAIN, unix.EINTR:
		return nil
	case unix.ETIMEDOUT:
		return errSleptOut
	case unix.EFAULT:
		return f.memory.lost()
	}
	return fmt.Errorf("cannot use the event flag: %w", errno)
}
