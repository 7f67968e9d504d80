package user

// A call names its object by a key, which a process can remember after it has let
// go. So the broker tells a server what each of its clients holds, and the server
// lets them call nothing else.

import (
	"context"

	"github.com/halinit/halinit/internal/binder/brokerproto"
	"github.com/halinit/halinit/internal/binder/driver"
)

// unnamed stands for all the clients of an older broker, which does not say who they
// are or what they hold. For them, to know a key is enough.
const unnamed brokerproto.ProcessID = 0

// client is another process that has links to this one.
type client struct {
	id brokerproto.ProcessID

	// Guarded by Driver.mu.
	links map[*inLink]struct{}
	holds map[brokerproto.Key]*export
}

// addLink is called with d.mu held.
func (d *Driver) addLink(id brokerproto.ProcessID, l *inLink) {
	c := d.clients[id]
	if c == nil {
		c = &client{id: id, links: map[*inLink]struct{}{}, holds: map[brokerproto.Key]*export{}}
		d.clients[id] = c
	}
	l.client, c.links[l] = c, struct{}{}
}

// removeLink is called with d.mu held.
func (d *Driver) removeLink(l *inLink) {
	c := l.client
	if delete(c.links, l); len(c.links) == 0 {
		delete(d.clients, c.id)
		clear(c.holds) // Nothing will keep it up to date.
	}
}

func (d *Driver) noteHolding(id brokerproto.ProcessID, objects []brokerproto.Address, held bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	c := d.clients[id]
	for _, address := range objects {
		switch e := d.exports[address.Key]; {
		case c == nil, e == nil:
		case held:
			c.holds[e.key] = e
		default:
			c.letGo(e)
		}
	}
}

// letGo ends the client's calls to e, but for the oneway calls that it has already
// sent. d.mu is held.
func (c *client) letGo(e *export) {
	delete(c.holds, e.key)
	for l := range c.links {
		if !l.ring.Pending() || l.parting.has(e) {
			continue
		}
		if l.parting == nil {
			l.parting = exportSet{}
		}
		l.parting[e] = struct{}{}
		e.pins++
		l.socket.Poke()
	}
}

// catchUp waits for the broker's notices, which a client's first call can overtake.
func (c *client) catchUp(d *Driver) {
	if c.id == unnamed {
		return
	}
	accept := func(brokerproto.Message) (struct{}, error) { return struct{}{}, nil }
	_, _ = ask(context.Background(), d, brokerproto.Message{Kind: brokerproto.CatchUp}, accept, nil) // Closed, it has no more to hear.
}

// held returns the object with that key if the client holds it. d.mu is held.
func (l *inLink) held(key brokerproto.Key) *export {
	if l.client.id == unnamed || key == brokerproto.ContextAddress.Key {
		return l.driver.exports[key]
	}
	return l.client.holds[key]
}

// target returns the object that a two-way call may reach by that key, or nil.
func (l *inLink) target(key brokerproto.Key) driver.Local {
	d := l.driver
	for caughtUp := false; ; caughtUp = true {
		d.mu.Lock()
		e := l.held(key)
		d.mu.Unlock()
		if e != nil {
			return e.object
		} else if caughtUp {
			return nil
		}
		l.client.catchUp(d)
	}
}

// onewayTarget returns the object that a call in the ring may reach by that key, or
// nil. It is for the link's goroutine, with d.mu held.
func (l *inLink) onewayTarget(key brokerproto.Key) *export {
	if e := l.held(key); e != nil {
		return e
	}
	if e := l.driver.exports[key]; l.draining.has(e) || l.parting.has(e) {
		return e
	}
	return nil
}
