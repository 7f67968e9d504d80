package user

// Objects do not travel in frames. The sender offers them to the broker, which
// holds them for the receiver, and the frame carries only the ticket to claim them
// with. So nothing that the sender does after sending, even dying, can void them.

import (
	"context"
	"fmt"

	"github.com/halinit/halinit/internal/binder/brokerproto"
	"github.com/halinit/halinit/internal/binder/driver"
)

// offer returns a ticket for the objects in p, or 0 if it has none.
func (d *Driver) offer(ctx context.Context, link brokerproto.LinkID, p *driver.Parcel) (brokerproto.Ticket, error) {
	if len(p.Objects) == 0 {
		return 0, nil
	}
	addresses, err := d.addressesOf(p.Objects)
	if err != nil {
		return 0, err
	}
	accept := func(reply brokerproto.Message) (brokerproto.Ticket, error) {
		if reply.Status != driver.OK {
			d.withdraw(addresses)
		}
		return reply.Ticket, reply.Err()
	}
	undo := func(ticket brokerproto.Ticket) { d.discard(link, ticket) }
	return ask(ctx, d, brokerproto.Message{Kind: brokerproto.Offer, Link: link, Objects: addresses}, accept, undo)
}

// addressesOf exports the local objects.
func (d *Driver) addressesOf(objects []driver.Object) ([]brokerproto.Address, error) {
	if len(objects) > driver.MaxParcelObjects {
		return nil, fmt.Errorf("%w: a parcel holds at most %d binders", driver.FailedTransaction, driver.MaxParcelObjects)
	}
	addresses := make([]brokerproto.Address, len(objects))
	for i, object := range objects {
		if r, ok := object.(*remote); ok && r.driver == d {
			addresses[i] = r.address
		} else if _, ok := object.(driver.Local); !ok {
			return nil, fmt.Errorf("%w: a binder cannot be sent by another connection than it came by", driver.BadValue)
		}
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	for i, object := range objects {
		if local, ok := object.(driver.Local); ok {
			addresses[i] = brokerproto.Address{Owner: d.id, Key: d.export(local)}
		}
	}
	return addresses, nil
}

// withdraw undoes addressesOf.
func (d *Driver) withdraw(addresses []brokerproto.Address) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, address := range addresses {
		if address.Owner == d.id {
			d.unpin(d.exports[address.Key], 1)
		}
	}
}

// discard voids a ticket that may never be claimed.
func (d *Driver) discard(link brokerproto.LinkID, ticket brokerproto.Ticket) {
	if ticket != 0 && d.ctx.Err() == nil {
		d.outbox.Post(brokerproto.Message{Kind: brokerproto.Discard, Link: link, Ticket: ticket})
	}
}

// claim puts the objects that a ticket stands for into p.
func (d *Driver) claim(ctx context.Context, link brokerproto.LinkID, ticket brokerproto.Ticket, p *driver.Parcel) error {
	if ticket == 0 {
		return nil
	}
	accept := func(reply brokerproto.Message) ([]driver.Object, error) {
		d.mu.Lock()
		defer d.mu.Unlock()
		objects := make([]driver.Object, len(reply.Objects))
		for i, address := range reply.Objects {
			objects[i] = d.resolve(address)
		}
		return objects, reply.Err()
	}
	undo := func(objects []driver.Object) { (&driver.Parcel{Objects: objects}).Reset() }
	objects, err := ask(ctx, d, brokerproto.Message{Kind: brokerproto.Claim, Link: link, Ticket: ticket}, accept, undo)
	p.Objects = append(p.Objects, objects...)
	return err
}

// resolve turns one claim on an address into a counted object. d.mu is held.
func (d *Driver) resolve(address brokerproto.Address) driver.Object {
	if address.Owner == d.id {
		// It has come home. The claim kept it exported until now.
		d.giveBack(address, 1)
		object := d.exports[address.Key].object
		object.Acquire()
		return object
	}
	r := d.remotes[address]
	if r == nil {
		r = &remote{driver: d, address: address, owner: d.ownerOf(address)}
		r.owner.remotes++
		d.remotes[address] = r
	}
	r.claims++
	r.count.Add(1)
	return r
}

// giveBack names the number of claims, because another may be on its way here.
func (d *Driver) giveBack(address brokerproto.Address, claims uint64) {
	if address != brokerproto.ContextAddress {
		d.outbox.Post(brokerproto.Message{Kind: brokerproto.Release, Objects: []brokerproto.Address{address}, Count: claims})
	}
}
