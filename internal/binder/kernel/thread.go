package kernel

import (
	"fmt"
	"runtime"
	"unsafe"

	"github.com/halinit/halinit/internal/binder/driver"
)

// thread is one OS thread's conversation with the kernel. Calls nest on it, and
// one read can bring the commands of several levels, so they share its streams.
type thread struct {
	driver *Driver
	out    commands // yet to be written
	in     []byte   // read, and yet to be looked at
	buffer [256]byte
	// resets counts the times that the kernel was told to forget the thread's calls.
	resets int
}

// event is a command that ends someone's wait.
type event struct {
	command command
	tx      transaction // of brTransaction and brReply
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
func (t *thread) send(cmd command, m *message) (err error) {
	t.out = t.out.withBytes(cmd, bytesOf(&m.transactionSG))
	t.driver.handOn(m, func() { _, err = t.exchange(nil) })
	runtime.KeepAlive(m.parcel)
	return err
}

// reset has the kernel forget every call that the thread is making or serving.
// Those who wait for its replies are told that it died.
func (t *thread) reset() {
	_ = t.driver.device.ioctl(ioctlThreadExit, unsafe.Pointer(new(int32))) // There is no other way out.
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
			cmd := command(le.Uint32(t.in))
			argument := t.in[4:][:cmd.argumentSize()]
			t.in = t.in[4+len(argument):]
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

func (t *thread) dispatch(cmd command, argument []byte) (e event, isEvent bool) {
	switch cmd {
	case brTransaction, brReply:
		e.command = cmd
		copy(bytesOf(&e.tx), argument)
		return e, true
	case brTransactionComplete, brPendingFrozen:
		return event{command: brTransactionComplete}, true
	case brDeadReply, brFailedReply, brFrozenReply:
		return event{command: cmd}, true
	case brIncRefs:
		t.out = t.out.withBytes(bcIncRefsDone, argument)
	case brAcquire:
		t.driver.nodes.add(le.Uint64(argument), +1)
		t.out = t.out.withBytes(bcAcquireDone, argument)
	case brRelease:
		t.driver.nodes.add(le.Uint64(argument), -1)
	case brDeadBinder:
		t.driver.remotes.died(le.Uint64(argument))
		t.out = t.out.withBytes(bcDeadBinderDone, argument)
	default: // No-ops, and news of weak references and cleared death notices.
	}
	return e, false
}
