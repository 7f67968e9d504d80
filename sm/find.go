package sm

import (
	"context"
	"fmt"
	"maps"
	"time"

	"github.com/halinit/halinit/hwbinder"
	base "github.com/halinit/halinit/interfaces/base/v1_0"
	"github.com/halinit/halinit/internal/log/throttle"
	registry "github.com/halinit/halinit/internal/manager/halinit.registry/v1_0"
	"github.com/halinit/halinit/internal/sys/peer"
	"github.com/halinit/halinit/internal/text/fqname"
)

// patience is how long a get that leaves no waiter counts as a client. Those who
// want the HAL for longer ask again, as libhidl does every second.
const patience = 10 * time.Second

// comeBackTime is how long a HAL that has just registered is kept for such a client,
// however short the idle time. maxPollers bounds how many are remembered for one name.
const comeBackTime, maxPollers = 3 * time.Second, 64

// want is a name that was asked for and is not registered. It lasts until that
// changes, or until a run of its provider ends that began after it arose. A run that
// began earlier proves nothing by ending: it may have been a lazy HAL on its way
// out, which a request to start does not touch, so the provider is started again.
type want struct {
	name    fqname.Name
	asker   peer.Cred
	waiters map[hwbinder.ID]*subscriber
	// askedAt is the time of the last query that left no waiter.
	askedAt time.Time
	// pollers has that time for each recent caller.
	pollers map[peer.Cred]time.Time
	// freshRun is set once a run has begun since the want arose.
	freshRun bool
	// starting is set while Options.Start runs, and again if it must then run once more.
	starting, again bool
}

// query is a request for a HAL.
type query struct {
	fqName, instance string
	dead             hwbinder.ID      // an object that will not do
	waiter           *hwbinder.Binder // hears how a pending query ends; may be nil
}

// find returns the HAL for the handler of ctx to reply with. If that is not
// registered but could be, find has it started and returns OutcomePending.
func (m *Manager) find(ctx context.Context, q query) (*hwbinder.Binder, *refusal) {
	caller := callerOf(ctx)
	var object *hwbinder.Binder
	var done func()
	name, refused := m.vetQuery(caller, q)
	if refused == nil {
		m.locked(func() {
			if refused = m.checkServed(name); refused != nil {
				return
			}
			if r := m.lookup(name); r != nil && r.node.object.ID() != q.dead {
				object, done = m.handOut(r.node)
				r.node.arrived(caller)
			} else {
				refused = m.miss(caller, name, q)
			}
		})
	}
	switch {
	case refused == nil:
		hwbinder.AfterReply(ctx, done)
	case refused.outcome == registry.OutcomePending, refused.outcome == registry.OutcomePassthrough:
	default:
		m.accept(caller, toFind, q.fqName, q.instance, refused)
	}
	return object, refused
}

func (m *Manager) vetQuery(caller peer.Cred, q query) (fqname.Name, *refusal) {
	name, refused := parseInstance(q.fqName, q.instance)
	if refused != nil {
		return name, refused
	}
	if may := m.options.MayFindAny; isBase(name) && (may == nil || !may(caller.UID)) {
		return name, refuse(registry.OutcomeDenied, "every HAL is an IBase; ask for the interface that you mean")
	}
	return name, m.authorize(caller, toFind, name)
}

// miss records that a client wants name, and has its provider started.
func (m *Manager) miss(caller peer.Cred, name fqname.Name, q query) *refusal {
	w, known := m.wants[name]
	if !known {
		w = &want{name: name, waiters: map[hwbinder.ID]*subscriber{}, pollers: map[peer.Cred]time.Time{}}
		m.wants[name] = w
	}
	w.asker = caller
	defer m.dropIfMoot(w)
	if id := q.waiter.ID(); q.waiter == nil {
		w.notePoller(caller)
	} else if w.waiters[id] == nil {
		s, refused := m.subscribe(caller, q.waiter, func() {
			delete(w.waiters, id)
			m.dropIfMoot(w)
		})
		if refused != nil {
			return refused
		}
		w.waiters[id] = s
	}
	reason := m.whyMissing(name)
	p := m.providers.byName[name]
	if p != nil && (!known || !p.Active && !w.starting) {
		m.start(w)
	}
	if p == nil {
		m.warn("a client wants a HAL that nothing can start", name.String(), reason, caller)
	} else {
		m.log.Note(caller, throttle.Event{Message: "a client is waiting for service " + p.Name, HAL: name.String()})
	}
	return &refusal{registry.OutcomePending, reason}
}

func (w *want) notePoller(caller peer.Cred) {
	w.askedAt = time.Now()
	maps.DeleteFunc(w.pollers, func(_ peer.Cred, at time.Time) bool {
		return w.askedAt.Sub(at) > comeBackTime || len(w.pollers) >= maxPollers
	})
	w.pollers[caller] = w.askedAt
}

// dropIfMoot forgets a want that has neither a provider to watch nor a client to tell.
func (m *Manager) dropIfMoot(w *want) {
	if m.wants[w.name] == w && len(w.waiters) == 0 && m.providers.byName[w.name] == nil {
		delete(m.wants, w.name)
	}
}

// start has the host start the provider, with one request under way at a time.
func (m *Manager) start(w *want) {
	if m.options.Start == nil {
		return
	}
	if w.starting {
		w.again = true
		return
	}
	w.starting, w.again = true, false
	go func() {
		err := m.options.Start(m.ctx, w.name.String())
		m.mu.Lock()
		defer m.mu.Unlock()
		w.starting = false
		switch {
		case m.wants[w.name] != w:
		case w.again:
			m.start(w)
		case err != nil:
			m.giveUp(w, err.Error())
		}
	}()
}

// providerChanged follows the provider's runs. The failure is how one ended, if it did.
func (m *Manager) providerChanged(w *want, ended, began bool, failure string) {
	switch {
	case ended && len(w.waiters) == 0 && time.Since(w.askedAt) > patience:
		delete(m.wants, w.name) // Its clients are gone, so a service that was stopped stays so.
	case ended && w.freshRun:
		m.giveUp(w, failure)
	case began:
		w.freshRun = true
	case ended:
		m.start(w)
	}
}

func (m *Manager) giveUp(w *want, reason string) {
	if m.ctx.Err() == nil {
		m.warn("a HAL did not come up for its client", w.name.String(), reason, w.asker)
	}
	m.settle(w, nil, reason)
}

// settle ends a want by giving its waiters the object, or else the reason.
func (m *Manager) settle(w *want, n *node, reason string) {
	delete(m.wants, w.name)
	for _, s := range w.waiters {
		var service *base.IBaseProxy
		done := func() {}
		if n != nil {
			var object *hwbinder.Binder
			object, done = m.handOut(n)
			service = base.AsIBase(object)
		}
		s.send(func(ctx context.Context, to *hwbinder.Binder) error {
			defer done()
			return registry.AsIWaiter(to).OnResolved(ctx, service, reason)
		})
		s.end()
	}
}

// whyMissing says what keeps a name that may be served from being registered.
func (m *Manager) whyMissing(name fqname.Name) string {
	p := m.providers.serving(name)
	switch {
	case p == nil:
		return "nothing has registered it, and no service has an interface line for it"
	case p.PID != 0:
		return fmt.Sprintf("service %s is running (pid %d) but has not registered it", p.Name, p.PID)
	case m.providers.byName[name] == nil && !p.Active:
		return fmt.Sprintf("service %s has an interface line only for a later version; add \"interface %s %s\"",
			p.Name, interfaceOf(name), name.Instance)
	}
	return fmt.Sprintf("service %s has not started yet", p.Name)
}
