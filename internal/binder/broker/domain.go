package broker

import (
	"fmt"
	"log/slog"

	"github.com/halinit/halinit/internal/binder/brokerproto"
	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/sys/peer"
)

// domain is the broker's state, and the rules by which messages change it.
type domain struct {
	log      *slog.Logger
	limits   [resources]int
	lastID   uint64
	manager  *process
	accounts map[uint32]*account
	nodes    map[brokerproto.Address]*node
}

// mailbox is where the messages for a process go. Posting never waits.
type mailbox interface {
	Post(brokerproto.Message)
	QueuedFDs() int
}

// process is one connection.
type process struct {
	id      brokerproto.ProcessID
	cred    peer.Cred
	account *account
	mailbox mailbox
	greeted bool
	dead    bool
	owned   map[*node]struct{}
	held    map[*node]struct{}
	links   map[brokerproto.LinkID]*linkEnd // that it has not hung up
	clients map[*process]int                // how many of those each has dialled
}

func newDomain(log *slog.Logger, limits [resources]int) domain {
	return domain{log: log, limits: limits, accounts: map[uint32]*account{}, nodes: map[brokerproto.Address]*node{}}
}

func (d *domain) nextID() uint64 {
	d.lastID++
	return d.lastID
}

func (p *process) post(m brokerproto.Message) {
	if p.dead {
		brokerproto.CloseFDs(m.FDs...)
		return
	}
	p.mailbox.Post(m)
}

// join returns a new process, or nil and the reason. The first is the manager.
func (d *domain) join(cred peer.Cred, box mailbox) (*process, brokerproto.Message) {
	p := &process{
		id: brokerproto.ProcessID(d.nextID()), cred: cred, account: d.accountOf(cred.UID), mailbox: box,
		owned: map[*node]struct{}{}, held: map[*node]struct{}{},
		links: map[brokerproto.LinkID]*linkEnd{}, clients: map[*process]int{},
	}
	if p.id == brokerproto.Manager {
		d.manager, p.account = p, &account{unlimited: true}
	}
	if refusal, ok := d.afford(p, connections, 1); !ok {
		return nil, refusal
	}
	p.account.used[connections]++
	return p, brokerproto.Message{}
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
		mourner.post(brokerproto.Message{Kind: brokerproto.Died, Process: p.id})
	}
	for n := range p.held {
		d.adjust(n, p, hold{claimed: -n.holds[p].claimed})
	}
}

// handle acts on one message. An error ends the connection.
func (d *domain) handle(p *process, m brokerproto.Message) error {
	if p.greeted == (m.Kind == brokerproto.Hello) {
		return fmt.Errorf("%w: a connection starts with one hello", brokerproto.ErrProtocol)
	}
	var subject brokerproto.Address
	if len(m.Objects) > 0 {
		subject = m.Objects[0]
	}
	reply := func(answer brokerproto.Message) {
		answer.Kind, answer.Serial = brokerproto.Reply, m.Serial
		p.post(answer)
	}
	switch m.Kind {
	case brokerproto.Hello:
		answer := greet(p, m.Count)
		reply(answer)
		return answer.Err()
	case brokerproto.Dial:
		reply(d.dial(p, subject))
	case brokerproto.Offer:
		reply(d.offer(p, m.Link, m.Objects))
	case brokerproto.Claim:
		d.claim(p, m.Link, m.Ticket, reply)
	case brokerproto.ListHolders:
		reply(d.listHolders(p, subject))
	case brokerproto.CatchUp:
		reply(brokerproto.Message{})
	case brokerproto.Release:
		return d.release(p, subject, m.Count)
	case brokerproto.Discard:
		if end := p.links[m.Link]; end != nil {
			d.void(end, m.Ticket)
			d.void(end.other, m.Ticket)
		}
	case brokerproto.HangUp:
		if end := p.links[m.Link]; end != nil {
			d.hangUp(end)
			if end.serves {
				end.other.process.post(brokerproto.Message{Kind: brokerproto.HangUp, Link: end.id, Process: p.id})
			}
		}
	default:
		return fmt.Errorf("%w: a message of kind %d", brokerproto.ErrProtocol, m.Kind)
	}
	return nil
}

func greet(p *process, version uint64) brokerproto.Message {
	if version != brokerproto.Version {
		return brokerproto.Refusal(driver.BadType,
			"the program speaks version %d of the binder protocol and halinit version %d; build both from one release",
			version, brokerproto.Version)
	}
	p.greeted = true
	return brokerproto.Message{Process: p.id}
}
