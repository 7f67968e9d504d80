package rules

// This file is how a domain joins another, whose processes do not use the device.

import (
	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/binder/abi"
)

// Envoy stands for one process outside the domain. Its methods may use [Node.Pin],
// and nothing else of the domain.
type Envoy interface {
	// Hold says that the process has its first strong count on n, from giver's
	// process. giver is the envoy itself for handle 0 and for what came from outside.
	Hold(n *Node, giver Envoy)
	// Drop says that it has let go of its last.
	Drop(n *Node)
	// Send makes a call to an object outside, and takes over what it needs of the
	// parcel. Unless it fails, [Call.Answer] or [Call.Fail] must follow later.
	Send(c *Call, target *Node, request *Parcel) error
	// MadeRoom says that the process has freed a buffer.
	MadeRoom()
	// Watch is shown each call to the process that stays inside the domain. Unless
	// the result is nil, it hears how the call ends: for a oneway call, on its being queued.
	Watch(c *Call, target *Node, request *Parcel) Watcher
}

// Watcher looks at a reply, or at the failure in its place.
type Watcher func(reply *Parcel, flags uint32, failure error)

// NewOutsider returns a node for an object outside the domain.
func NewOutsider() *Node { return new(Node) }

// Owner returns the envoy of the process that serves n, or nil for an outsider.
func (n *Node) Owner() Envoy {
	if n.owner == nil {
		return nil
	}
	return n.owner.envoy
}

// Pin adds a strong count on behalf of the outside. It is for a node in a parcel on its way there.
func (n *Node) Pin() { n.strong++ }

// Unpin undoes Pin.
func (n *Node) Unpin() {
	n.strong--
	n.Review(nil)
}

// Deliver queues a call from outside to one of the domain's own objects. parent is
// the latest unanswered call to outside in the same chain, if there is one. Only if
// it succeeds does it take over the parcel's descriptors, and does OnEnd follow.
func (n *Node) Deliver(c *Call, parent *Call, request *Parcel) error {
	if n.dead {
		return ErrDead
	}
	if err := request.parse(); err != nil {
		return err
	}
	// It is no use waiting for room that there will never be.
	const slack = onewayOverhead + 64
	if p := n.owner; c.Oneway() && (request.Size()+slack > len(p.memory)/2 || len(request.FDs) > p.domain.maxFDs/2) {
		return unix.EMSGSIZE
	}
	c.parent = parent
	return n.owner.receive(c, n, request, n.owner.envoy)
}

// Answer ends a call to outside. A oneway call has a nil reply. Descriptors that
// it has not taken over stay in the parcel.
func (c *Call) Answer(reply *Parcel, flags uint32) {
	if c.Oneway() {
		c.end(word(abi.BRTransactionComplete))
		return
	}
	var outcome work
	err := error(ErrDead)
	if c.from != nil {
		if err = reply.parse(); err == nil {
			outcome, err = c.placeReply(reply, 0, flags, Identity{}, c.from.process.envoy)
		}
	}
	if err != nil {
		c.Fail(err)
		return
	}
	c.end(outcome)
}
