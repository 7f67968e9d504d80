package user

import (
	"context"
	"io"
	"math/rand/v2"
	"sync"

	"github.com/halinit/halinit/internal/binder/brokerproto"
	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/binder/shm"
)

// incoming is a call and its place in a chain, in one allocation.
type incoming struct {
	driver.Call
	receiver *Driver
	chain    uint64
}

func (in *incoming) Driver() driver.Driver { return in.receiver }

func (l *inLink) newCall(h *shm.Header) *incoming {
	d := l.driver
	return &incoming{
		Call:     driver.Call{Context: d.ctx, Code: h.Code, Caller: l.caller, Logger: d.log, Target: numberOf(h.Target)},
		receiver: d,
		chain:    h.Chain,
	}
}

// chainOf returns the chain that ctx belongs to, or else a new one.
func (d *Driver) chainOf(ctx context.Context) (chain uint64, nested bool) {
	if call := driver.CallOf(ctx); call != nil {
		if in, ok := call.Chain.(*incoming); ok {
			return in.chain, true
		}
	}
	return rand.Uint64() | 1, false
}

// exchange is the storage for one call. It is pooled, so an idle lane has none.
type exchange struct{ request, reply driver.Parcel }

var exchanges = sync.Pool{New: func() any { return new(exchange) }}

func newExchange() *exchange {
	return exchanges.Get().(*exchange) //nolint:forcetypeassert // The pool holds nothing else.
}

func (x *exchange) release() {
	x.request.Reset()
	x.reply.Reset()
	exchanges.Put(x)
}

// runLane outlasts a handler that calls runtime.Goexit, as t.Fatal does.
func (l *inLink) runLane(lane *shm.Lane) {
	exited := true
	defer func() {
		if exited && lane.Send(&shm.Header{Status: driver.UnknownError}, new(driver.Parcel)) == nil {
			l.busy.Go(func() { l.runLane(lane) })
		} else {
			l.dropLane(lane)
		}
	}()
	l.report(l.serveLane(lane))
	exited = false
}

// serveLane runs each call on the goroutine that saw it arrive.
func (l *inLink) serveLane(lane *shm.Lane) error {
	var h shm.Header
	var replied brokerproto.Ticket
	// The client may have given up on the last reply.
	defer func() { l.driver.discard(l.id, replied) }()
	for {
		err := lane.Wait(context.Background(), &h)
		if err == nil {
			replied, err = l.serveCall(lane, &h)
		}
		if err != nil {
			return err
		}
	}
}

// serveCall returns the ticket of its reply.
func (l *inLink) serveCall(lane *shm.Lane, h *shm.Header) (brokerproto.Ticket, error) {
	d := l.driver
	// Until it has a slot, a call takes up no memory or descriptors here.
	slot, ok := d.pool.acquire(d.ctx, h.Chain, lane)
	if !ok {
		return 0, io.EOF
	}
	defer d.pool.release(slot)
	if lane.Abandoned() {
		return 0, io.EOF
	}
	in := l.newCall(h)
	in.Chain = in
	defer in.Finish()
	x := newExchange()
	defer x.release()

	var answer shm.Header
	err := lane.Receive(h, &x.request)
	if err == nil {
		answer.Ticket, err = l.dispatch(&in.Call, h, x)
	}
	if err == nil {
		err = lane.Send(&answer, &x.reply)
	}
	if err == nil {
		return answer.Ticket, nil
	}
	if status := statusOf(err); status != driver.OK {
		d.discard(l.id, answer.Ticket)
		return 0, lane.Send(&shm.Header{Status: status}, new(driver.Parcel))
	}
	return answer.Ticket, err
}

// dispatch runs the handler, and returns the ticket for its reply.
func (l *inLink) dispatch(call *driver.Call, h *shm.Header, x *exchange) (brokerproto.Ticket, error) {
	d := l.driver
	object := l.target(h.Target)
	switch {
	case object == nil && d.ctx.Err() != nil: // The driver has been closed since the call came.
		return 0, driver.DeadObject
	case object == nil:
		return 0, driver.FailedTransaction
	}
	if err := d.claim(context.Background(), l.id, h.Ticket, &x.request); err != nil {
		return 0, err
	}
	if status := d.tap.Serve(object, call, &x.request, &x.reply); status != driver.OK {
		return 0, status
	}
	ticket, err := d.offer(context.Background(), l.id, &x.reply)
	if err != nil && statusOf(err) != driver.DeadObject {
		d.log.Error("cannot send a binder call's results", "code", call.Code, "error", err)
	}
	return ticket, err
}
