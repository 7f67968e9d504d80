package broker

import (
	"slices"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/binder/brokerproto"
	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/binder/shm"
)

// maxQueuedLinks bounds the links whose descriptors halinit keeps for a process
// that has stopped reading, beyond the hundreds that its socket holds.
const maxQueuedLinks = 64

// linkEnd is one process's part in a link. It outlasts the other end, since what
// a dead process sent can still be read.
type linkEnd struct {
	id      brokerproto.LinkID
	process *process
	other   *linkEnd
	serves  bool
	// tickets holds the objects on their way to this end, with nil for handle 0.
	// It is nil once the end has hung up.
	tickets map[brokerproto.Ticket][]*node
}

// dial links p to the owner of an object that it holds.
func (d *domain) dial(p *process, address brokerproto.Address) brokerproto.Message {
	server := d.manager
	if address != brokerproto.ContextAddress {
		n := d.heldBy(p, address)
		if n == nil {
			return notHeld
		}
		server = n.owner
	}
	switch {
	case server.dead:
		return brokerproto.Refusal(driver.DeadObject, "the object's process has gone")
	case server == p:
		return brokerproto.Refusal(driver.FailedTransaction, "a process needs no link to itself")
	case server != d.manager && server.mailbox.QueuedFDs() >= maxQueuedLinks*brokerproto.LinkFDs:
		return brokerproto.Refusal(driver.FailedTransaction, "the server has stopped taking clients")
	}
	if refusal, ok := d.afford(p, links, 1); !ok {
		return refusal
	}
	clientFDs, serverFDs, err := newLinkFDs()
	if err != nil {
		return brokerproto.Refusal(driver.FailedTransaction, "halinit cannot make a link: %v", err)
	}
	p.account.used[links]++
	id := brokerproto.LinkID(d.nextID())
	near := &linkEnd{id: id, process: p, tickets: map[brokerproto.Ticket][]*node{}}
	far := &linkEnd{id: id, process: server, other: near, serves: true, tickets: map[brokerproto.Ticket][]*node{}}
	near.other, p.links[id], server.links[id] = far, near, far
	server.clients[p]++
	server.post(brokerproto.Message{Kind: brokerproto.Linked, Link: id, Process: p.id, Caller: p.cred, FDs: serverFDs})
	for held := range slices.Chunk(p.heldOf(server), driver.MaxParcelObjects) {
		server.post(brokerproto.Message{Kind: brokerproto.Holding, Process: p.id, Objects: held, Count: 1})
	}
	return brokerproto.Message{Link: id, FDs: clientFDs}
}

func newLinkFDs() (client, server []int, err error) {
	ring, err := shm.NewRing()
	if err != nil {
		return nil, nil, err
	}
	sameRing, err := unix.FcntlInt(uintptr(ring), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		brokerproto.CloseFDs(ring)
		return nil, nil, err
	}
	pair, err := brokerproto.Pair(unix.SOCK_SEQPACKET)
	if err != nil {
		brokerproto.CloseFDs(ring, sameRing)
		return nil, nil, err
	}
	return []int{pair[0], ring}, []int{pair[1], sameRing}, nil
}

func (d *domain) hangUp(end *linkEnd) {
	for ticket := range end.tickets {
		d.void(end, ticket)
	}
	end.tickets = nil
	delete(end.process.links, end.id)
	if clients, client := end.process.clients, end.other.process; end.serves {
		if clients[client]--; clients[client] == 0 {
			delete(clients, client)
		}
	}
	if end.other.tickets != nil {
		return
	}
	if end.serves {
		end = end.other
	}
	end.process.account.used[links]--
}

// offer makes the other end of the link a holder of the objects, at once.
func (d *domain) offer(p *process, link brokerproto.LinkID, addresses []brokerproto.Address) brokerproto.Message {
	end := p.links[link]
	if end == nil || end.other.tickets == nil {
		return brokerproto.Refusal(driver.DeadObject, "the other process has gone")
	}
	if len(addresses) == 0 {
		return brokerproto.Refusal(driver.BadValue, "an offer of nothing")
	}
	for _, address := range addresses {
		if address.Owner != p.id && address != brokerproto.ContextAddress && d.heldBy(p, address) == nil {
			return notHeld
		}
	}
	// Each may count twice: as a new object, and as one on its way.
	if refusal, ok := d.afford(p, objects, 2*len(addresses)); !ok {
		return refusal
	}
	nodes := make([]*node, len(addresses))
	for i, address := range addresses {
		if address != brokerproto.ContextAddress {
			nodes[i] = d.nodeToOffer(p, address)
			d.adjust(nodes[i], end.other.process, hold{coming: +1})
		}
	}
	p.account.used[objects] += len(nodes)
	ticket := brokerproto.Ticket(d.nextID())
	end.other.tickets[ticket] = nodes
	return brokerproto.Message{Ticket: ticket}
}

// claim follows its reply with news of any owner that is already dead.
func (d *domain) claim(p *process, link brokerproto.LinkID, ticket brokerproto.Ticket, reply func(brokerproto.Message)) {
	end := p.links[link]
	if end == nil || end.tickets[ticket] == nil {
		reply(brokerproto.Refusal(driver.FailedTransaction, "the objects in the parcel were never sent, or were taken back"))
		return
	}
	defer d.void(end, ticket)
	nodes := end.tickets[ticket]
	if refusal, ok := d.afford(p, references, len(nodes)); !ok {
		reply(refusal)
		return
	}
	addresses := make([]brokerproto.Address, len(nodes))
	for i, n := range nodes {
		addresses[i] = brokerproto.ContextAddress
		if n != nil {
			addresses[i] = n.address
			d.adjust(n, p, hold{claimed: +1})
		}
	}
	reply(brokerproto.Message{Objects: addresses})
	for _, n := range nodes {
		if n != nil && n.owner.dead {
			p.post(brokerproto.Message{Kind: brokerproto.Died, Process: n.owner.id})
		}
	}
}

// void forgets a ticket to that end, if there is one.
func (d *domain) void(end *linkEnd, ticket brokerproto.Ticket) {
	nodes := end.tickets[ticket]
	delete(end.tickets, ticket)
	end.other.process.account.used[objects] -= len(nodes)
	for _, n := range nodes {
		if n != nil {
			d.adjust(n, end.process, hold{coming: -1})
		}
	}
}
