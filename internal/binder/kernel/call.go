package kernel

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/halinit/halinit/internal/binder/abi"
	"github.com/halinit/halinit/internal/binder/driver"
)

var (
	errFrozen  = fmt.Errorf("%w: the object's process is frozen", driver.FailedTransaction)
	errEvicted = errors.New("too many calls have been abandoned")
)

// outgoing is a call, shared by its caller and the thread that makes it.
//
// The kernel cannot take a call back, so when the caller gives up, the thread
// goes on waiting and drops the reply. Past [maxAbandoned] it is evicted instead.
// That is a last resort: it also fails the calls that the thread is serving, and
// a reply that arrives at that very moment is never freed.
type outgoing struct {
	request *message
	reply   *driver.Parcel // nil for a oneway call
	err     error

	sent    chan struct{} // closed once the request's parcel is no longer needed
	done    chan struct{} // closed once reply and err are final
	decided atomic.Bool   // set first by the thread that delivers, or the caller that gives up
	evicted atomic.Bool
}

// Transact implements [driver.Remote].
func (r *remote) Transact(ctx context.Context, code uint32, request, reply *driver.Parcel) error {
	d := r.driver
	flags := uint32(abi.FlagAcceptFDs)
	if r.handle == 0 {
		d.config.Observer.SentToManager(code, request)
	}
	if reply == nil {
		flags |= abi.FlagOneway
	}
	m, err := d.encode(request, flags)
	if err != nil {
		return err
	}
	m.Target, m.Code = uint64(r.handle), code
	m.homeward = reply == nil && driver.IsHomeward(ctx)
	call := &outgoing{request: m, reply: reply, sent: make(chan struct{}), done: make(chan struct{})}
	if err := d.start(ctx, call); err != nil {
		d.settle(m)
		return err
	}
	select {
	case <-call.done:
	case <-ctx.Done():
		if <-call.sent; d.abandon(call) {
			return ctx.Err()
		}
		<-call.done
	}
	return call.err
}

// start finds a thread for a call.
func (d *Driver) start(ctx context.Context, call *outgoing) error {
	if call.reply == nil {
		d.runAlone(call) // The kernel answers at once.
		return nil
	}
	if in := d.chainOf(ctx); in != nil && in.offer(call) {
		return nil
	}
	select {
	case d.calls <- struct{}{}:
	case <-ctx.Done():
		return ctx.Err()
	}
	go func() {
		defer func() { <-d.calls }()
		d.runAlone(call)
	}()
	return nil
}

// runAlone makes a call that continues no chain.
func (d *Driver) runAlone(call *outgoing) {
	if !d.onThread(func(t *thread) { t.call(call) }) {
		close(call.sent)
		d.conclude(call, func() error { return driver.DeadObject })
	}
	close(call.done)
}

// abandon reports false if it is too late, because the result is being delivered.
func (d *Driver) abandon(call *outgoing) bool {
	if !call.decided.CompareAndSwap(false, true) {
		return false
	}
	if d.abandoned.Add(1) > maxAbandoned && d.device.enter() {
		defer d.device.leave()
		call.evicted.Store(true)
		d.device.wake()
	}
	return true
}

// conclude has deliver produce the call's result, if the caller still wants it.
func (d *Driver) conclude(call *outgoing, deliver func() error) (wanted bool) {
	d.settle(call.request)
	if wanted = call.decided.CompareAndSwap(false, true); wanted {
		call.err = deliver()
	} else {
		d.abandoned.Add(-1)
	}
	return wanted
}

// call makes a call on this thread. Closing call.done is left to its user.
func (t *thread) call(call *outgoing) {
	d := t.driver
	err := t.send(abi.BCTransactionSG, call.request)
	close(call.sent)
	var reply *abi.Transaction
	if err == nil {
		reply, err = t.await(call)
	}
	if reply == nil {
		d.conclude(call, func() error { return err })
		return
	}
	if !d.conclude(call, func() error { return d.decodeReply(reply, call.reply) }) {
		d.discard(reply)
	}
	t.out = t.out.Pointers(abi.BCFreeBuffer, reply.Data)
	t.flush()
}

// await returns the reply to a call, or nil for a oneway call. Meanwhile it
// serves the calls that lead back here.
func (t *thread) await(call *outgoing) (*abi.Transaction, error) {
	accepted, resets := false, t.resets
	giveUp := func() error {
		switch {
		case !call.evicted.Load():
		case accepted:
			t.flush()
			t.reset()
			return errEvicted
		default:
			// The kernel holds back its acceptance until the thread wakes, and with
			// it the news that the request's objects are in use.
			t.driver.device.wake()
		}
		return nil
	}
	for t.resets == resets {
		e, err := t.next(giveUp)
		if err != nil {
			return nil, err
		}
		switch e.command {
		case abi.BRTransactionComplete:
			if accepted = true; call.reply == nil {
				return nil, nil
			}
			t.driver.settle(call.request)
		case abi.BRTransaction:
			t.serve(&e.tx, nil)
		case abi.BRReply:
			return &e.tx, nil
		case abi.BRDeadReply:
			return nil, driver.DeadObject
		case abi.BRFrozenReply:
			return nil, errFrozen
		default:
			return nil, t.whyRefused()
		}
	}
	return nil, fmt.Errorf("%w: a call nested in this one was abandoned", driver.FailedTransaction)
}

func (d *Driver) decodeReply(tx *abi.Transaction, reply *driver.Parcel) error {
	err := d.decode(tx, reply)
	if err != nil || tx.Flags&abi.FlagStatusCode == 0 {
		return err
	}
	defer reply.Reset()
	if len(reply.Data) < 4 {
		return driver.NotEnoughData
	}
	if status := driver.Status(le.Uint32(reply.Data)); status != driver.OK {
		return status
	}
	return nil
}

// discard closes whatever an unwanted transaction has left open.
func (d *Driver) discard(tx *abi.Transaction) {
	var unwanted driver.Parcel
	_ = d.decode(tx, &unwanted) // Nobody is left to tell.
	unwanted.Reset()
}
