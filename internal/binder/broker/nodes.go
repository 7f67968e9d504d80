package broker

import (
	"fmt"
	"slices"

	"github.com/halinit/halinit/internal/binder/brokerproto"
	"github.com/halinit/halinit/internal/binder/driver"
)

// node is an object that some process holds. It outlives its owner while any does.
// Handle 0 has none: everybody holds it, always.
type node struct {
	address brokerproto.Address
	owner   *process
	// offers counts the times that the owner has sent it, so that the owner can
	// tell an Unreferenced that crossed a new offer from one that is final.
	offers uint64
	holds  map[*process]hold
}

// hold is one process's interest in a node.
type hold struct {
	claimed int // and not yet released
	coming  int // in tickets that it has yet to claim
}

// heldBy returns the node at address if p has claimed it, and otherwise nil.
func (d *domain) heldBy(p *process, address brokerproto.Address) *node {
	if n := d.nodes[address]; n != nil && n.holds[p].claimed > 0 {
		return n
	}
	return nil
}

// heldOf returns the objects of one owner that p has claimed.
func (p *process) heldOf(owner *process) (addresses []brokerproto.Address) {
	fewer := p.held
	if len(owner.owned) < len(fewer) {
		fewer = owner.owned
	}
	for n := range fewer {
		if n.owner == owner && n.holds[p].claimed > 0 {
			addresses = append(addresses, n.address)
		}
	}
	return addresses
}

var notHeld = brokerproto.Refusal(driver.FailedTransaction, "the process was not handed that object")

// nodeToOffer returns the node at an address that p owns or holds.
func (d *domain) nodeToOffer(p *process, address brokerproto.Address) *node {
	n := d.nodes[address]
	if n == nil {
		n = &node{address: address, owner: p, holds: map[*process]hold{}}
		d.nodes[address], p.owned[n] = n, struct{}{}
		p.account.used[objects]++
	}
	if n.owner == p {
		n.offers++
	}
	return n
}

// adjust changes p's hold on n, and tells those whom that concerns.
func (d *domain) adjust(n *node, p *process, by hold) {
	before := n.holds[p]
	after := hold{before.claimed + by.claimed, before.coming + by.coming}
	if had, has := min(before.claimed, 1), min(after.claimed, 1); had != has {
		p.account.used[references] += has - had
		if n.owner.clients[p] > 0 {
			n.owner.post(brokerproto.Message{Kind: brokerproto.Holding, Process: p.id, Objects: []brokerproto.Address{n.address}, Count: uint64(has)})
		}
	}
	if after == (hold{}) {
		delete(n.holds, p)
		delete(p.held, n)
	} else {
		n.holds[p], p.held[n] = after, struct{}{}
	}

	switch {
	case len(n.holds) == 0:
		delete(d.nodes, n.address)
		delete(n.owner.owned, n)
		n.owner.account.used[objects]--
		n.owner.post(brokerproto.Message{Kind: brokerproto.Unreferenced, Objects: []brokerproto.Address{n.address}, Count: n.offers})
	case (before == hold{}) != (after == hold{}) && d.isClient(n, p) && n.holds[d.manager].claimed > 0:
		d.manager.post(brokerproto.Message{Kind: brokerproto.HoldersChanged, Objects: []brokerproto.Address{n.address}})
	}
}

func (d *domain) isClient(n *node, p *process) bool { return p != n.owner && p != d.manager }

func (d *domain) release(p *process, address brokerproto.Address, claims uint64) error {
	n := d.heldBy(p, address)
	if n == nil || claims > uint64(n.holds[p].claimed) {
		return fmt.Errorf("%w: it released more than it held", brokerproto.ErrProtocol)
	}
	d.adjust(n, p, hold{claimed: -int(claims)})
	return nil
}

func (d *domain) listHolders(p *process, address brokerproto.Address) brokerproto.Message {
	if p != d.manager {
		return brokerproto.Refusal(driver.PermissionDenied, "only the context manager may ask who holds an object")
	}
	n := d.heldBy(p, address)
	if n == nil {
		return notHeld
	}
	var pids []int
	for holder := range n.holds {
		if d.isClient(n, holder) {
			pids = append(pids, holder.cred.PID)
		}
	}
	slices.Sort(pids)
	return brokerproto.Message{Count: uint64(len(pids)), PIDs: pids[:min(len(pids), brokerproto.MaxPIDs)]}
}
