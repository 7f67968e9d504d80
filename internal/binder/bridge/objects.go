package bridge

import (
	"context"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/binder/brokerproto"
	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/binder/rules"
	"github.com/halinit/halinit/internal/binder/user"
)

// export is one of a program's objects as a [driver.Local]. It pins the node for
// as long as it has a count, which the driver keeps while anybody holds it.
type export struct {
	envoy *Envoy
	node  *rules.Node
	count atomic.Int64 // rises from zero only under the lock
}

func (x *export) Acquire() { x.count.Add(1) }

// Release is called with the domain's lock held, and with the driver's.
func (x *export) Release() {
	if x.count.Add(-1) > 0 {
		return
	}
	go x.envoy.bridge.Locked(func() {
		if x.count.Load() == 0 && x.current() {
			delete(x.envoy.exports, x.node)
			x.node.Unpin()
		}
	})
}

func (x *export) current() bool { return x.envoy.exports[x.node] == x }

// hold is an envoy's reference to an object that its program holds.
type hold struct {
	object  driver.Object
	address brokerproto.Address
	unwatch func() bool
}

// Hold implements [rules.Envoy].
func (e *Envoy) Hold(n *rules.Node, giver rules.Envoy) {
	b, h := e.bridge, new(hold)
	if n == b.manager {
		return // Everybody holds it, always.
	}
	if from, ok := giver.(*Envoy); ok && from != e {
		object := from.objectFor(n)
		h.object = from.member.Hand(object, e.member)
		object.Release()
	} else {
		h.object = e.arriving[n]
		h.object.Acquire()
	}
	h.address, _ = user.AddressOf(h.object)
	if b.known[h.address] == nil {
		b.known[h.address] = &known{node: n}
	}
	b.known[h.address].holders++
	e.held[n] = h
	if remote, ok := h.object.(driver.Remote); ok && n.Owner() == nil {
		h.unwatch = context.AfterFunc(remote.Lifetime(), func() {
			b.Locked(func() {
				if e.held[n] == h { // Letting go ends a lifetime too.
					n.Die()
				}
			})
		})
	}
}

// Drop implements [rules.Envoy].
func (e *Envoy) Drop(n *rules.Node) {
	b, h := e.bridge, e.held[n]
	if h == nil {
		return
	}
	delete(e.held, n)
	if h.unwatch != nil {
		h.unwatch()
	}
	h.object.Release()
	if b.known[h.address].holders--; b.known[h.address].holders == 0 {
		delete(b.known, h.address)
	}
}

// objectFor returns a counted object for a node that the program serves or holds.
// It is nil only for handle 0, once the domain has closed.
func (e *Envoy) objectFor(n *rules.Node) driver.Object {
	if n == e.bridge.manager {
		manager, _ := e.member.ContextObject()
		return manager
	}
	if h := e.held[n]; h != nil {
		h.object.Acquire()
		return h.object
	}
	x := e.exports[n]
	if x == nil {
		x = &export{envoy: e, node: n}
		e.exports[n] = x
		n.Pin()
	}
	x.Acquire()
	return x
}

// nodeFor returns the node for an object that has come from Go, or nil if it is new.
func (e *Envoy) nodeFor(object driver.Object) *rules.Node {
	b := e.bridge
	if address, isRemote := user.AddressOf(object); isRemote {
		if address == brokerproto.ContextAddress {
			return b.manager
		}
		if k := b.known[address]; k != nil {
			return k.node
		}
		if owner := b.envoys[address.Owner]; owner != nil {
			object = owner.member.Served(address.Key)
		}
	}
	if x, ok := object.(*export); ok {
		return x.node
	}
	return nil
}

// inward shows place a parcel from Go in the domain's terms. Descriptors that
// place takes over leave the parcel.
func (e *Envoy) inward(from *driver.Parcel, place func(*rules.Parcel)) {
	p := &rules.Parcel{Data: from.Data, Offsets: from.Offsets, Buffers: from.Buffers, FDs: from.FDs}
	defer clear(e.arriving)
	nodes := map[driver.Object]*rules.Node{}
	for _, object := range from.Objects {
		n := nodes[object]
		if n == nil {
			if n = e.nodeFor(object); n == nil {
				n = rules.NewOutsider()
			}
			nodes[object], e.arriving[n] = n, object
		}
		p.Nodes = append(p.Nodes, n)
	}
	place(p)
	from.FDs = from.FDs[:len(p.FDs)]
}

// outward fills an empty parcel for Go, which must be reset even after an error.
func (e *Envoy) outward(from *rules.Parcel, to *driver.Parcel) error {
	if !from.IsHIDL() {
		return unix.EINVAL
	}
	to.Data, to.Offsets, to.Buffers = from.Data, from.Offsets, from.Buffers
	for _, n := range from.Nodes {
		object := e.objectFor(n)
		if object == nil {
			return rules.ErrDead
		}
		to.Objects = append(to.Objects, object)
	}
	for _, fd := range from.FDs {
		if _, err := to.AddFD(fd); err != nil {
			return unix.EMFILE
		}
	}
	return nil
}
