package user

// This file serves oneway calls.

import (
	"context"
	"fmt"

	"github.com/halinit/halinit/internal/binder/brokerproto"
	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/binder/shm"
)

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
			return fmt.Errorf("%w: a oneway call came without its descriptors", brokerproto.ErrProtocol)
		}
		call.fds, l.files = l.files[0], l.files[1:]
	}
	l.busy.Add(1)

	d := l.driver
	d.mu.Lock()
	e := l.onewayTarget(h.Target)
	if e == nil && !l.caughtUp { // Once is enough for all that was in the ring.
		d.mu.Unlock()
		l.client.catchUp(d)
		d.mu.Lock()
		e, l.caughtUp = l.onewayTarget(h.Target), true
	}
	if e != nil {
		e.queue = append(e.queue, call)
		if !e.working {
			e.working = true
			e.pins++
			go d.work(e, nil)
		}
	}
	d.mu.Unlock()
	if e == nil {
		call.run(nil)
	}
	return nil
}

// work runs a batch of an object's oneway calls, and then the rest of its queue.
func (d *Driver) work(e *export, batch []onewayCall) {
	next := 0
	defer func() {
		if batch != nil { // A handler has called runtime.Goexit.
			go d.work(e, batch[next+1:])
		}
	}()
	for {
		for next = range batch {
			batch[next].run(e.object)
			batch[next] = onewayCall{}
		}
		if batch = d.nextBatch(e, batch[:0]); batch == nil {
			return
		}
	}
}

// nextBatch exchanges the object's queue for an empty one. If there is nothing in
// it, the work is over and the result is nil.
func (d *Driver) nextBatch(e *export, empty []onewayCall) []onewayCall {
	d.mu.Lock()
	defer d.mu.Unlock()
	batch := e.queue
	if len(batch) > 0 {
		e.queue = empty
		return batch
	}
	e.queue, e.working = nil, false
	d.unpin(e, 1)
	return nil
}

// run serves the call, or for a nil object only clears it away.
func (c *onewayCall) run(object driver.Local) {
	l, d := c.link, c.link.driver
	x := newExchange()
	defer c.finish(x)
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
}

func (c *onewayCall) finish(x *exchange) {
	l := c.link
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
		return brokerproto.ErrFDsLost
	}
	slot, ok := d.pool.acquire(d.ctx, 0, nil)
	if !ok {
		return errClosed
	}
	defer d.pool.release(slot)
	c.header.Unpack(c.body, request)
	if err := d.claim(context.Background(), l.id, c.header.Ticket, request); err != nil {
		return err
	}
	call := &l.newCall(&c.header).Call // Nobody waits for it, so it is in no chain.
	defer call.Finish()
	_ = d.tap.Serve(object, call, request, nil) // Nobody waits to hear.
	return nil
}
