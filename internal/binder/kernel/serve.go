package kernel

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"github.com/halinit/halinit/internal/binder/abi"
	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/sys/peer"
)

// loopers are the threads that wait for work addressed to the whole process. One
// is added whenever the last idle one takes a call, up to [MaxLoopers].
type loopers struct {
	mu          sync.Mutex
	total, idle int
}

func (l *loopers) start(d *Driver) { l.changeIdle(d, 0) }

func (l *loopers) changeIdle(d *Driver, delta int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.idle += delta; l.idle == 0 && l.total < MaxLoopers(d.config.MaxHandlers) {
		l.total++
		l.idle++
		go d.onThread((*thread).loop)
	}
}

func (t *thread) loop() {
	d := t.driver
	for entered := -1; ; {
		if entered != t.resets {
			entered = t.resets
			t.out = t.out.Word(abi.BCEnterLooper)
		}
		e, err := t.next(nil)
		if err != nil {
			if d.ctx.Err() == nil {
				d.config.Logger.Error("cannot serve binder calls any more", "error", err)
				go d.Close() // It waits for this thread.
			}
			return
		}
		if e.command == abi.BRTransaction {
			d.loopers.changeIdle(d, -1)
			t.serve(&e.tx, d.handlers)
			d.loopers.changeIdle(d, +1)
		}
	}
}

// incoming is a call being served, shared by its handler's goroutine and the
// thread that received it. It is the call's [driver.Chain].
type incoming struct {
	driver         *Driver
	call           driver.Call
	request, reply driver.Parcel
	oneway         bool
	status         driver.Status

	nested   chan *outgoing // calls that the handler wants made on the thread
	busy     atomic.Bool    // with one of those
	returned chan struct{}  // closed once reply and status are final
	answered chan struct{}  // closed once the thread has no more use for them
}

// Driver implements [driver.Chain].
func (in *incoming) Driver() driver.Driver { return in.driver }

// chainOf returns the call, received by this driver, whose handler ctx descends from.
func (d *Driver) chainOf(ctx context.Context) *incoming {
	if call := driver.CallOf(ctx); call != nil {
		if in, ok := call.Chain.(*incoming); ok && in.driver == d {
			return in
		}
	}
	return nil
}

// offer has the thread make a call, which the kernel then sees as part of the
// chain. It reports false if the thread has moved on, or is making another.
func (in *incoming) offer(call *outgoing) bool {
	if !in.busy.CompareAndSwap(false, true) {
		return false
	}
	select {
	case in.nested <- call:
		return true
	case <-in.answered:
		return false
	}
}

// serve runs a transaction's handler and answers it. The handler waits for a
// place in the pool, unless that is nil.
func (t *thread) serve(tx *abi.Transaction, pool chan struct{}) {
	d, resets := t.driver, t.resets
	in := &incoming{
		driver: d,
		call: driver.Call{
			Context: d.ctx,
			Code:    tx.Code,
			Caller:  peer.Cred{PID: int(tx.SenderPID), UID: tx.SenderUID, GID: unknownGID},
			Logger:  d.config.Logger,
		},
		oneway:   tx.Flags&abi.FlagOneway != 0,
		nested:   make(chan *outgoing),
		returned: make(chan struct{}),
		answered: make(chan struct{}),
	}
	defer close(in.answered)
	if !in.oneway { // Nobody waits for a oneway call, so it starts no chain.
		in.call.Chain = in
	}
	target, err := d.nodes.find(tx.Target), d.decode(tx, &in.request)
	t.flush()
	go in.run(target, err, pool)
	open := t.attend(in)
	// Only this lets an object's next oneway call through, and closes the kernel's
	// own copies of the descriptors.
	t.out = t.out.Pointers(abi.BCFreeBuffer, tx.Data)
	if !open || in.oneway || t.resets != resets {
		t.flush()
		return
	}
	t.answer(in, tx.Flags&abi.FlagClearBuf)
}

// unknownGID stands in for the group, which the kernel does not report. Zero would be root's.
const unknownGID = ^uint32(0)

// run is the handler's goroutine.
func (in *incoming) run(target driver.Local, decodeErr error, pool chan struct{}) {
	in.status = driver.UnknownError // in case the handler ends its goroutine
	defer func() {
		close(in.returned)
		<-in.answered
		in.request.Reset()
		in.reply.Reset()
		in.call.Finish()
	}()
	if decodeErr != nil || target == nil {
		in.call.Logger.Debug("refused a binder call", "caller", in.call.Caller.String(), "error", decodeErr)
		in.status = driver.FailedTransaction
		return
	}
	if pool != nil {
		select {
		case pool <- struct{}{}:
			defer func() { <-pool }()
		case <-in.call.Done():
			return
		}
	}
	reply := &in.reply
	if in.oneway {
		reply = nil
	}
	in.status = in.driver.config.Observer.Serve(target, &in.call, &in.request, reply)
}

// attend makes the handler's calls until it returns. It reports false if the driver has closed.
func (t *thread) attend(in *incoming) bool {
	for {
		select {
		case call := <-in.nested:
			t.call(call)
			in.busy.Store(false)
			close(call.done)
		case <-in.returned:
			// A handler that Close cut short must not seem to have answered.
			return t.driver.ctx.Err() == nil
		case <-t.driver.ctx.Done():
			return false
		}
	}
}

// answer sends the reply. The caller hears if that fails, and may be gone anyway.
func (t *thread) answer(in *incoming, flags uint32) {
	m := t.driver.encodeAnswer(in, flags)
	defer t.driver.settle(m)
	if t.send(abi.BCReplySG, m) == nil {
		_, _ = t.next(nil)
	}
}

func (d *Driver) encodeAnswer(in *incoming, flags uint32) *message {
	status := in.status
	if status == driver.OK {
		m, err := d.encode(&in.reply, flags)
		if err == nil {
			return m
		}
		d.config.Logger.Error("cannot send a binder call's results", "code", in.call.Code, "error", err)
		status, _ = errors.AsType[driver.Status](err)
	}
	in.reply.Data = le.AppendUint32(in.reply.Data[:0], uint32(status))
	m := &message{parcel: &in.reply}
	m.Flags, m.Data, m.DataSize = flags|abi.FlagStatusCode, addressOf(in.reply.Data), 4
	return m
}
