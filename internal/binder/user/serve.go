package user

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"sync"

	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/binder/shm"
	"github.com/halinit/halinit/internal/binder/wire"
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
		Call:     driver.Call{Context: d.ctx, Code: h.Code, Caller: l.caller, Logger: d.log},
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

// serveLane runs each call on the goroutine that saw it arrive.
func (l *inLink) serveLane(lane *shm.Lane) error {
	var h shm.Header
	var replied wire.Ticket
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
func (l *inLink) serveCall(lane *shm.Lane, h *shm.Header) (wire.Ticket, error) {
	d := l.driver
	// Until it has a slot, a call takes up no memory or descriptors here.
	slot, ok := d.pool.acquire(d.ctx, h.Chain)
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
func (l *inLink) dispatch(call *driver.Call, h *shm.Header, x *exchange) (wire.Ticket, error) {
	d := l.driver
	object := d.lookUp(h.Target)
	if object == nil {
		return 0, driver.FailedTransaction
	}
	if err := d.claim(context.Background(), l.id, h.Ticket, &x.request); err != nil {
		return 0, err
	}
	if status := object.Serve(call, &x.request, &x.reply); status != driver.OK {
		return 0, status
	}
	ticket, err := d.offer(context.Background(), l.id, &x.reply)
	if err != nil && statusOf(err) != driver.DeadObject {
		d.log.Error("cannot send a binder call's results", "code", call.Code, "error", err)
	}
	return ticket, err
}

// onewayCall is a frame that waits for its object's earlier ones.
type onewayCall struct {
	link   *inLink
	header shm.Header
	body   []byte
	fds    []int
}

// queueOneway takes a frame from the ring. As under the kernel's driver, an
// object has one queue for all its callers.
func (l *inLink) queueOneway(h shm.Header, body []byte) error {
	call := onewayCall{link: l, header: h, body: body}
	if h.FDs() > 0 {
		if len(l.files) == 0 {
			l.readSocket()
		}
		if len(l.files) == 0 {
			return fmt.Errorf("%w: a oneway call came without its descriptors", wire.ErrProtocol)
		}
		call.fds, l.files = l.files[0], l.files[1:]
	}
	l.busy.Add(1)

	d := l.driver
	d.mu.Lock()
	e := d.exports[h.Target]
	if e != nil {
		e.queue = append(e.queue, call)
		if !e.working {
			e.working = true
			e.pins++
			go d.work(e)
		}
	}
	d.mu.Unlock()
	if e == nil {
		call.run(nil)
	}
	return nil
}

// work runs an object's oneway calls until there are none.
func (d *Driver) work(e *export) {
	var batch []onewayCall
	for {
		d.mu.Lock()
		batch, e.queue = e.queue, batch[:0]
		if len(batch) == 0 {
			e.working = false
			d.unpin(e, 1)
			d.mu.Unlock()
			return
		}
		d.mu.Unlock()
		for i := range batch {
			batch[i].run(e.object)
			batch[i] = onewayCall{}
		}
	}
}

// run serves the call, or for a nil object only clears it away.
func (c *onewayCall) run(object driver.Local) {
	l, d := c.link, c.link.driver
	x := newExchange()
	x.request.FDs = append(x.request.FDs, c.fds...)
	if object == nil {
		d.discard(l.id, c.header.Ticket)
	} else if err := c.serve(object, &x.request); err != nil && d.ctx.Err() == nil {
		d.discard(l.id, c.header.Ticket)
		l.warnOnce.Do(func() {
			d.log.Warn("dropped a oneway call, and will not report this caller's next",
				"code", c.header.Code, "caller", l.caller.String(), "error", err)
		})
	}
	x.release()
	l.letGo(len(c.fds))
	if l.ring.Handled(&c.header) {
		_ = l.socket.TrySend([]byte{linkBell}) // The client's wait has an end of its own.
	}
	l.busy.Done()
}

func (c *onewayCall) serve(object driver.Local, request *driver.Parcel) error {
	l, d := c.link, c.link.driver
	if len(c.fds) != c.header.FDs() {
		return wire.ErrFDsLost
	}
	slot, ok := d.pool.acquire(d.ctx, 0)
	if !ok {
		return errClosed
	}
	defer d.pool.release(slot)
	c.header.Unpack(c.body, request)
	if err := d.claim(context.Background(), l.id, c.header.Ticket, request); err != nil {
		return err
	}
	call := &l.newCall(&c.header).Call // Nobody waits for it, so it is in no chain.
	_ = object.Serve(call, request, nil) // Nobody waits to hear.
	call.Finish()
	return nil
}
