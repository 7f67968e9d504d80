package broker

import (
	"errors"
	"log/slog"
	"slices"
	"strings"
	"testing"

	"github.com/halinit/halinit/internal/binder/brokerproto"
	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/sys/peer"
	"github.com/halinit/halinit/internal/testkit"
)

// member is a process whose messages a test writes and reads.
type member struct {
	*process
	t         testing.TB
	domain    *domain
	inbox     []brokerproto.Message
	queuedFDs int
}

func (m *member) QueuedFDs() int { return m.queuedFDs }

func (m *member) Post(message brokerproto.Message) {
	brokerproto.CloseFDs(message.FDs...)
	m.inbox = append(m.inbox, message)
}

// newManager returns the manager of a new domain, and the domain's log.
func newManager(t testing.TB, limits [resources]int) (*member, *testkit.Buffer) {
	log := new(testkit.Buffer)
	d := newDomain(slog.New(slog.NewTextHandler(log, nil)), limits)
	return (&member{t: t, domain: &d}).another(0), log
}

// another joins a process with that uid. Its process is nil if it is refused.
func (m *member) another(uid uint32) *member {
	other := &member{t: m.t, domain: m.domain}
	if other.process, _ = m.domain.join(peer.Cred{UID: uid, PID: int(uid)}, other); other.process != nil {
		other.must(brokerproto.Message{Kind: brokerproto.Hello, Count: brokerproto.Version})
	}
	return other
}

// take removes and returns the messages of one kind.
func (m *member) take(kind brokerproto.Kind) (taken []brokerproto.Message) {
	m.inbox = slices.DeleteFunc(m.inbox, func(message brokerproto.Message) bool {
		if message.Kind == kind {
			taken = append(taken, message)
		}
		return message.Kind == kind
	})
	return taken
}

func (m *member) ask(request brokerproto.Message) brokerproto.Message {
	m.t.Helper()
	testkit.Must(m.t, m.domain.handle(m.process, request))
	return recent(m.take(brokerproto.Reply), 0)
}

func (m *member) must(request brokerproto.Message) brokerproto.Message {
	m.t.Helper()
	reply := m.ask(request)
	testkit.Must(m.t, reply.Err())
	return reply
}

func (m *member) refused(request brokerproto.Message, text string) {
	m.t.Helper()
	if reply := m.ask(request); reply.Status == driver.OK || !strings.Contains(reply.Text, text) {
		m.t.Errorf("got %v, want a refusal with %q", reply.Err(), text)
	}
}

func (m *member) object(n byte) brokerproto.Address {
	return brokerproto.Address{Owner: m.id, Key: brokerproto.Key{n}}
}

func dial(address brokerproto.Address) brokerproto.Message {
	return brokerproto.Message{Kind: brokerproto.Dial, Objects: []brokerproto.Address{address}}
}

func offer(link brokerproto.LinkID, objects ...brokerproto.Address) brokerproto.Message {
	return brokerproto.Message{Kind: brokerproto.Offer, Link: link, Objects: objects}
}

func claim(link brokerproto.LinkID, ticket brokerproto.Ticket) brokerproto.Message {
	return brokerproto.Message{Kind: brokerproto.Claim, Link: link, Ticket: ticket}
}

func release(address brokerproto.Address, count uint64) brokerproto.Message {
	return brokerproto.Message{Kind: brokerproto.Release, Objects: []brokerproto.Address{address}, Count: count}
}

func (m *member) linkToManager() brokerproto.LinkID {
	return m.must(dial(brokerproto.ContextAddress)).Link
}

func (m *member) hand(to *member, link brokerproto.LinkID, objects ...brokerproto.Address) {
	m.t.Helper()
	to.must(claim(link, m.must(offer(link, objects...)).Ticket))
}

func TestOnlyWhatWasHandedCanBeUsed(t *testing.T) {
	manager, _ := newManager(t, defaultLimits)
	server, stranger := manager.another(1), manager.another(2)
	serverLink, strangerLink, secret := server.linkToManager(), stranger.linkToManager(), server.object(1)
	ticket := server.must(offer(serverLink, secret)).Ticket

	stranger.refused(dial(secret), "not handed")
	stranger.refused(offer(strangerLink, secret), "not handed")
	stranger.refused(offer(serverLink, stranger.object(1)), "has gone")
	stranger.refused(claim(serverLink, ticket), "never sent")
	stranger.refused(claim(strangerLink, ticket), "never sent")
	stranger.refused(brokerproto.Message{Kind: brokerproto.ListHolders, Objects: []brokerproto.Address{secret}}, "only the context manager")
	stranger.must(brokerproto.Message{Kind: brokerproto.Discard, Link: serverLink, Ticket: ticket})
	stranger.must(brokerproto.Message{Kind: brokerproto.HangUp, Link: serverLink})
	if err := stranger.domain.handle(stranger.process, release(secret, 1)); !errors.Is(err, brokerproto.ErrProtocol) {
		t.Errorf("releasing another's reference gave %v", err)
	}

	manager.must(claim(serverLink, ticket))
	manager.refused(claim(serverLink, ticket), "never sent")
}

func TestObjectInTransitOutlivesItsSender(t *testing.T) {
	manager, _ := newManager(t, defaultLimits)
	owner, courier := manager.another(1), manager.another(2)
	ownerLink, courierLink, object := owner.linkToManager(), courier.linkToManager(), owner.object(1)
	owner.hand(manager, ownerLink, object, object)
	manager.hand(courier, courierLink, object)
	manager.must(release(object, 2))

	ticket := courier.must(offer(courierLink, object)).Ticket
	manager.domain.leave(courier.process)
	if early := owner.take(brokerproto.Unreferenced); early != nil {
		t.Fatalf("the owner heard %+v", early)
	}
	manager.must(claim(courierLink, ticket))
	manager.must(release(object, 1))
	if got := owner.take(brokerproto.Unreferenced); len(got) != 1 || got[0].Count != 2 {
		t.Errorf("the owner heard %+v, want both offers written off", got)
	}
}

func TestDeathInTransitIsReported(t *testing.T) {
	manager, _ := newManager(t, defaultLimits)
	owner := manager.another(1)
	link := owner.linkToManager()
	ticket := owner.must(offer(link, owner.object(1))).Ticket
	manager.domain.leave(owner.process)
	manager.inbox = nil
	manager.must(claim(link, ticket))
	if got := manager.take(brokerproto.Died); len(got) != 1 || got[0].Process != owner.id {
		t.Errorf("the claimant heard %+v", got)
	}
	manager.refused(dial(owner.object(1)), "has gone")
}

func TestLimitsBindOneUIDAndThenLift(t *testing.T) {
	manager, log := newManager(t, [resources]int{connections: 2, links: 2, objects: 3, references: 1})
	greedy, sibling, other := manager.another(1), manager.another(1), manager.another(2)
	if manager.another(1).process != nil {
		t.Error("a third connection was admitted")
	}
	link, siblingLink := greedy.linkToManager(), sibling.linkToManager()
	greedy.hand(manager, link, greedy.object(1))
	sibling.hand(manager, siblingLink, sibling.object(1))
	manager.hand(greedy, link, manager.object(1))
	for range 2 {
		greedy.refused(dial(brokerproto.ContextAddress), "uid 1 has reached halinit's limit of 2 binder links")
		greedy.refused(offer(link, greedy.object(2)), "limit of 3 binder objects")
		greedy.refused(claim(link, manager.must(offer(link, manager.object(2))).Ticket), "limit of 1 binder references")
	}
	if got := strings.Count(log.String(), "\n"); got != int(resources) {
		t.Errorf("want one line for each limit:\n%s", log)
	}
	other.hand(manager, other.linkToManager(), other.object(1))

	manager.domain.leave(sibling.process)
	manager.must(brokerproto.Message{Kind: brokerproto.HangUp, Link: siblingLink})
	manager.must(release(sibling.object(1), 1))
	successor := manager.another(1)
	successor.hand(manager, successor.linkToManager(), successor.object(1))
}

func TestStalledServerCollectsNoMoreLinks(t *testing.T) {
	manager, _ := newManager(t, defaultLimits)
	server := manager.another(1)
	server.hand(manager, server.linkToManager(), server.object(1))
	server.queuedFDs = maxQueuedLinks * brokerproto.LinkFDs
	manager.refused(dial(server.object(1)), "stopped taking clients")
}

// FuzzDomain plays any sequence of messages and deaths. Whatever it is, the
// owners hear back about every offer, and nothing is left once all have gone.
func FuzzDomain(f *testing.F) {
	f.Add([]byte{1, 0, 0, 1, 1, 1, 0, 2, 0, 2, 0, 0, 0, 1, 1, 2, 2, 0, 2, 0, 1, 2, 1, 1, 0, 3, 1, 1, 6, 0, 2, 4, 0, 2, 5, 0})
	f.Fuzz(func(t *testing.T, script []byte) {
		manager, _ := newManager(t, [resources]int{connections: 4, links: 4, objects: 6, references: 3})
		g := game{members: []*member{manager, manager.another(1), manager.another(1), manager.another(2)}}
		g.claims = append(g.claims, claim(0, 0))
		for step := range slices.Chunk(script, 3) {
			if len(step) == 3 {
				g.play(g.members[step[0]%4], step[1], step[2])
			}
		}
		g.finish(t)
	})
}

type game struct {
	members []*member
	links   []brokerproto.LinkID
	claims  []brokerproto.Message
	offers  [4]uint64 // by each member, of its own objects
}

func recent[T any](values []T, back byte) (value T) {
	if len(values) > 0 {
		value = values[len(values)-1-int(back)%len(values)]
	}
	return value
}

func (g *game) play(m *member, action, choice byte) {
	if m.dead {
		return
	}
	object, link, ticket := g.members[choice%4].object(choice>>2&1), recent(g.links, choice>>3), recent(g.claims, choice)
	switch action % 7 {
	case 0:
		g.links = append(g.links, m.ask(dial(object)).Link)
	case 1:
		reply := m.ask(offer(link, object))
		g.claims = append(g.claims, claim(link, reply.Ticket))
		if reply.Status == driver.OK && object.Owner == m.id && object != brokerproto.ContextAddress {
			g.offers[choice%4]++
		}
	case 2:
		m.ask(ticket)
	case 3:
		if m.domain.handle(m.process, release(object, uint64(choice>>6))) != nil {
			m.domain.leave(m.process)
		}
	case 4:
		ticket.Kind = brokerproto.Discard
		m.ask(ticket)
	case 5:
		m.ask(brokerproto.Message{Kind: brokerproto.HangUp, Link: link})
	case 6:
		m.domain.leave(m.process)
	}
}

func (g *game) finish(t *testing.T) {
	for i, m := range slices.Backward(g.members) {
		if m.dead {
			continue
		}
		for _, notice := range m.take(brokerproto.Unreferenced) {
			g.offers[i] -= notice.Count
		}
		for n := range m.owned {
			g.offers[i] -= n.offers
		}
		if g.offers[i] != 0 {
			t.Errorf("member %d has %d offers unaccounted for", i, int64(g.offers[i]))
		}
		m.domain.leave(m.process)
	}
	for i, m := range g.members {
		if m.account.used != [resources]int{} || len(m.domain.nodes)+len(m.owned)+len(m.held)+len(m.links)+len(m.clients) > 0 {
			t.Errorf("member %d leaves %v and %d nodes", i, m.account.used, len(m.domain.nodes))
		}
	}
}
