package user

import (
	"context"
	"fmt"
	"sync/atomic"

	"github.com/halinit/halinit/internal/binder/brokerproto"
	"github.com/halinit/halinit/internal/binder/driver"
)

var errDead = fmt.Errorf("%w: the object's process has gone", driver.DeadObject)

// owner is another process, whose objects this one holds or has called. The
// broker reports its death in just those cases.
type owner struct {
	id      brokerproto.ProcessID
	ctx     context.Context // ends with the process
	cancel  context.CancelFunc
	dialing chan struct{}           // holds a token while the broker is being asked
	link    atomic.Pointer[outLink] // kept for the process's life, so oneway calls keep their order
	remotes int                     // guarded by Driver.mu
}

// ownerOf is called with d.mu held.
func (d *Driver) ownerOf(address brokerproto.Address) *owner {
	o := d.owners[address.Owner]
	if o == nil {
		o = &owner{id: address.Owner, dialing: make(chan struct{}, 1)}
		o.ctx, o.cancel = context.WithCancel(d.ctx)
		d.owners[o.id] = o
	}
	return o
}

// forgetIfUnused is called with d.mu held.
func (d *Driver) forgetIfUnused(o *owner) {
	if o.remotes == 0 && o.link.Load() == nil && d.owners[o.id] == o {
		delete(d.owners, o.id)
		o.cancel()
	}
}

func (d *Driver) bury(id brokerproto.ProcessID) {
	d.mu.Lock()
	o := d.owners[id]
	delete(d.owners, id)
	d.mu.Unlock()
	if o != nil {
		o.die()
	}
}

func (d *Driver) closeLink(server brokerproto.ProcessID, id brokerproto.LinkID) {
	d.mu.Lock()
	o := d.owners[server]
	d.mu.Unlock()
	if o == nil {
		return
	}
	if link := o.openLink(); link != nil && link.id == id {
		link.close()
	}
}

func (o *owner) die() {
	o.cancel()
	if link := o.link.Load(); link != nil {
		link.close()
	}
}

// link returns an open link to the object's owner.
func (r *remote) link(ctx context.Context) (*outLink, error) {
	for {
		if r.driver.ctx.Err() != nil {
			return nil, errClosed
		}
		if r.owner.ctx.Err() != nil {
			return nil, errDead
		}
		if link := r.owner.openLink(); link != nil {
			return link, nil
		}
		if err := r.dial(ctx); err != nil {
			return nil, err
		}
	}
}

func (o *owner) openLink() *outLink {
	if link := o.link.Load(); link != nil && !link.closed.Load() {
		return link
	}
	return nil
}

func (r *remote) dial(ctx context.Context) error {
	d, o := r.driver, r.owner
	select {
	case o.dialing <- struct{}{}:
	case <-d.ctx.Done():
		return errClosed
	case <-ctx.Done():
		return ctx.Err()
	}
	if o.openLink() != nil {
		<-o.dialing
		return nil
	}
	// The link is worth having even if this call has given up by then.
	r.Acquire()
	accept := func(reply brokerproto.Message) (*outLink, error) {
		defer func() { <-o.dialing }()
		defer r.Release()
		if err := reply.Err(); err != nil {
			return nil, err
		}
		link, err := newOutLink(d, reply)
		if err == nil {
			o.link.Store(link)
		}
		return link, err
	}
	_, err := ask(ctx, d, brokerproto.Message{Kind: brokerproto.Dial, Objects: []brokerproto.Address{r.address}}, accept, func(*outLink) {})
	return err
}
