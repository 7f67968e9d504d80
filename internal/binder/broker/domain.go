package broker

import (
	"fmt"
	"log/slog"

	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/binder/wire"
	"github.com/halinit/halinit/internal/peer"
)

// domain is the broker's state, and the rules by which messages change it.
type domain struct {
	log      *slog.Logger
	limits   [resources]int
	lastID   uint64
	manager  *process
	accounts map[uint32]*account
	nodes    map[wire.Address]*node
}

// mailbox is where the messages for a process go. Posting never waits.
type mailbox interface {
	Post(wire.Message)
	QueuedFDs() int
}

// process is one connection.
type process struct {
	id      wire.ProcessID
	cred    peer.Cred
	account *account
	mailbox mailbox
	greeted bool
	dead    bool
	owned   map[*node]struct{}
	held    map[*node]struct{}
	links   map[wire.LinkID]*linkEnd // that it has not hung up
}

func newDomain(log *slog.Logger, limits [resources]int) domain {
	return domain{log: log, limits: limits, accounts: map[uint32]*account{}, nodes: map[wire.Address]*node{}}
}

func (d *domain) nextID() uint64 {
	d.lastID++
	return d.lastID
}

func (p *process) post(m wire.Message) {
	if p.dead {
		wire.CloseFDs(m.FDs...)
		return
	}
	p.mailbox.Post(m)
}

// join returns a new process, or nil and the reason. The first is the manager.
func (d *domain) join(cred peer.Cred, box mailbox) (*process, wire.Message) {
	p := &process{
		id: wire.ProcessID(d.nextID()), cred: cred, account: d.accountOf(cred.UID), mailbox: box,
		owned: map[*node]struct{}{}, held: map[*node]struct{}{}, links: map[wire.LinkID]*linkEnd{},
	}
	if p.id == wire.Manager {
		d.manager, p.account = p, &account{unlimited: true}
	}
	if refusal, ok := d.afford(p, connections, 1); !ok {
		return nil, refusal
	}
	p.account.used[connections]++
	return p, wire.Message{}
}

// leave tells those who hold the process's objects or have called it, and gives
// up all that it held. What it had sent stays there to be claimed.
func (d *domain) leave(p *process) {
	p.dead = true
	p.account.used[connections]--
	bereaved := map[*process]struct{}{}
	for n := range p.owned {
		for holder := range n.holds {
			bereaved[holder] = struct{}{}
		}
	}
	for _, end := range p.links {
		if end.serves {
			bereaved[end.other.process] = struct{}{}
		}
		d.hangUp(end)
	}
	for mourner := range bereaved {
		mourner.post(wire.Message{Kind: wire.Died, Process: p.id})
	}
	for n := range p.held {
		d.adjust(n, p, hold{claimed: -n.holds[p].claimed})
	}
}

// handle acts on one message. An error ends the connection.
func (d *domain) handle(p *process, m wire.Message) error {
	if p.greeted == (m.Kind == wire.Hello) {
		return fmt.Errorf("%w: a connection starts with one hello", wire.ErrProtocol)
	}
	var subject wire.Address
	if len(m.Objects) > 0 {
		subject = m.Objects[0]
	}
	reply := func(answer wire.Message) {
		answer.Kind, answer.Serial = wire.Reply, m.Serial
		p.post(answer)
	}
	switch m.Kind {
	case wire.Hello:
		answer := greet(p, m.Count)
		reply(answer)
		return answer.Err()
	case wire.Dial:
		reply(d.dial(p, subject))
	case wire.Offer:
		reply(d.offer(p, m.Link, m.Objects))
	case wire.Claim:
		d.claim(p, m.Link, m.Ticket, reply)
	case wire.ListHolders:
		reply(d.listHolders(p, subject))
	case wire.Release:
		return d.release(p, subject, m.Count)
	case wire.Discard:
		if end := p.links[m.Link]; end != nil {
			d.void(end, m.Ticket)
			d.void(end.other, m.Ticket)
		}
	case wire.HangUp:
		if end := p.links[m.Link]; end != nil {
			d.hangUp(end)
			if end.serves {
				end.other.process.post(wire.Message{Kind: wire.HangUp, Link: end.id, Process: p.id})
			}
		}
	default:
		return fmt.Errorf("%w: a message of kind %d", wire.ErrProtocol, m.Kind)
	}
	return nil
}

func greet(p *process, version uint64) wire.Message {
	if version != wire.Version {
		return wire.Refusal(driver.BadType,
			"the program speaks version %d of the binder protocol and halinit version %d; build both from one release",
			version, wire.Version)
	}
	p.greeted = true
	return wire.Message{Process: p.id}
}
