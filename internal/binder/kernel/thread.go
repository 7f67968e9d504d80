package kernel

import (
	"fmt"
	"runtime"
	"unsafe"

	"github.com/halinit/halinit/internal/binder/abi"
	"github.com/halinit/halinit/internal/binder/driver"
)

// thread is one OS thread's conversation with the kernel. Calls nest on it, and
// one read can bring the commands of several levels, so they share its streams.
type thread struct {
	driver *Driver
	out    abi.Stream // yet to be written
	in     abi.Stream // read, and yet to be looked at
	buffer [256]byte
	// resets counts the times that the kernel was told to forget the thread's calls.
	resets int
}

// event is a command that ends someone's wait.
type event struct {
	command abi.Command
	tx      abi.Transaction // of abi.BRTransaction and abi.BRReply
}

// onThread runs f with the calling goroutine locked to its OS thread. It reports
// false if the driver has closed.
func (d *Driver) onThread(f func(*thread)) bool {
	if !d.device.enter() {
		return false
	}
	defer d.device.leave()
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	t := &thread{driver: d}
	f(t)
	t.flush()
	return true
}

// exchange writes what is pending, and reads into in. What the kernel has
// consumed is never sent again, even if a signal cut the system call short.
func (t *thread) exchange(in []byte) (read int, err error) {
	written, read, err := t.driver.device.exchange(t.out, in)
	t.out = t.out[:copy(t.out, t.out[written:])]
	if err != nil {
		t.reset()
		return 0, fmt.Errorf("%w: the binder device failed: %w", driver.FailedTransaction, err)
	}
	return read, nil
}

// flush writes pending commands whose failure nobody could act on.
func (t *thread) flush() {
	if len(t.out) == 0 {
		return
	}
	if _, err := t.exchange(nil); err != nil {
		t.driver.config.Logger.Error("cannot write to the binder device", "error", err)
	}
}

// send writes a transaction. Its fate is the thread's next event.
func (t *thread) send(cmd abi.Command, m *message) (err error) {
	t.out = t.out.With(cmd, abi.Bytes(&m.TransactionSG))
	t.driver.handOn(m, func() { _, err = t.exchange(nil) })
	runtime.KeepAlive(m.parcel)
	return err
}

// reset has the kernel forget every call that the thread is making or serving.
// Those who wait for its replies are told that it died.
func (t *thread) reset() {
	_ = t.driver.device.ioctl(abi.IoctlThreadExit, unsafe.Pointer(new(int32))) // There is no other way out.
	t.out, t.in = t.out[:0], nil
	t.resets++
}

// next waits for an event, and meanwhile keeps the books on references and
// deaths. It asks giveUp, if there is one, before each read.
//
// No other ioctl may come between those checks and the read, for it would use up
// a [device.wake] that was meant to have them repeated.
func (t *thread) next(giveUp func() error) (event, error) {
	for {
		for len(t.in) > 0 {
			cmd, argument, rest, _ := t.in.Cut() // The device writes only whole commands.
			t.in = rest
			if e, ok := t.dispatch(cmd, argument); ok {
				return e, nil
			}
		}
		if t.driver.ctx.Err() != nil {
			return event{}, driver.DeadObject
		}
		if giveUp != nil {
			if err := giveUp(); err != nil {
				return event{}, err
			}
		}
		read, err := t.exchange(t.buffer[:])
		if err != nil {
			return event{}, err
		}
		t.in = t.buffer[:read]
	}
}

func (t *thread) dispatch(cmd abi.Command, argument []byte) (e event, isEvent bool) {
	switch cmd {
	case abi.BRTransaction, abi.BRReply:
		e.command = cmd
		copy(abi.Bytes(&e.tx), argument)
		return e, true
	case abi.BRTransactionComplete, abi.BRPendingFrozen:
		return event{command: abi.BRTransactionComplete}, true
	case abi.BRDeadReply, abi.BRFailedReply, abi.BRFrozenReply:
		return event{command: cmd}, true
	case abi.BRIncRefs:
		t.out = t.out.With(abi.BCIncRefsDone, argument)
	case abi.BRAcquire:
		t.driver.nodes.add(le.Uint64(argument), +1)
		t.out = t.out.With(abi.BCAcquireDone, argument)
	case abi.BRRelease:
		t.driver.nodes.add(le.Uint64(argument), -1)
	case abi.BRDeadBinder:
		t.driver.remotes.died(le.Uint64(argument))
		t.out = t.out.With(abi.BCDeadBinderDone, argument)
	default: // No-ops, and news of weak references and cleared death notices.
	}
	return e, false
}
