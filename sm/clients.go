package sm

import (
	"context"
	"time"

	"github.com/halinit/halinit/hwbinder"
	base "github.com/halinit/halinit/interfaces/base/v1_0"
	manager12 "github.com/halinit/halinit/interfaces/manager/v1_2"
	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/sys/peer"
	"github.com/halinit/halinit/internal/text/fqname"
)

// use is what an object's server has been told of its clients.
//
//	           a client: true
//	unused ─────────────────────► inUse ◄──────────┐
//	   │                            │              │ a client: true
//	   │ idle time: true, false     │ idle time:   │
//	   │                            ▼ false        │
//	   └─────────────────────────► idle ───────────┘
//
// libhidl aborts on a notice that changes nothing, so a HAL that never had a
// client is told that one came and went.
type use int

const (
	unused use = iota
	inUse
	idle
)

// clients tracks whether an object is in use, for a lazy HAL to know when to exit.
type clients struct {
	use       use
	callbacks index[fqname.Name, hwbinder.ID]
	// inTransit counts the references that are on their way to a client, where the
	// driver cannot see them yet. It is why a get that races the idle exit either
	// keeps the HAL alive or misses it, however short the idle time.
	inTransit int
	// expected has the clients that were given nothing, and have yet to ask again.
	expected map[peer.Cred]*time.Timer
	timer    *time.Timer // runs while there are callbacks but no clients
	unwatch  func()      // set while there are callbacks
}

func (n *node) holders() driver.Holders {
	remote, ok := driver.ObjectOf(n.object).(driver.Remote)
	if !ok {
		return driver.Holders{}
	}
	// This fails only for a dead object, which is about to be removed.
	holders, _ := remote.Holders()
	return holders
}

// handOut returns a reference for a client. Call done, without the lock, once that
// has been sent or never will be.
func (m *Manager) handOut(n *node) (object *hwbinder.Binder, done func()) {
	object = n.object.Clone()
	n.clients.inTransit++
	n.noticeClients()
	return object, func() {
		object.Release()
		m.locked(func() { n.clients.inTransit-- })
		m.review(n)
	}
}

// expect counts those who have asked for a HAL in vain among its clients, until
// they are back for it or have had time to be.
func (m *Manager) expect(n *node, w *want) {
	c := &n.clients
	for asker, at := range w.pollers {
		left := time.Until(at.Add(comeBackTime))
		if left <= 0 || c.expected[asker] != nil {
			continue
		}
		if c.expected == nil {
			c.expected = map[peer.Cred]*time.Timer{}
		}
		c.expected[asker] = time.AfterFunc(left, func() {
			m.locked(func() { n.arrived(asker) })
			m.review(n)
		})
	}
}

func (n *node) arrived(asker peer.Cred) {
	if timer := n.clients.expected[asker]; timer != nil {
		timer.Stop()
		delete(n.clients.expected, asker)
	}
}

// review takes stock of an object's clients. The lock must not be held.
func (m *Manager) review(n *node) {
	idleTime := m.idleTime()
	m.mu.Lock()
	defer m.mu.Unlock()
	c := &n.clients
	if len(c.callbacks) == 0 || n.noticeClients() || c.use == idle || c.timer != nil {
		return
	}
	var timer *time.Timer
	timer = time.AfterFunc(idleTime, func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		if c.timer == timer && !n.noticeClients() {
			c.timer = nil
			n.tell(inUse)
			n.tell(idle)
		}
	})
	c.timer = timer
}

// noticeClients reports whether the object has clients, and records it if so. The
// driver reports their leaving, which brings a review.
func (n *node) noticeClients() bool {
	if n.clients.inTransit == 0 && len(n.clients.expected) == 0 && n.holders().Count == 0 {
		return false
	}
	n.stopTimer()
	n.tell(inUse)
	return true
}

func (m *Manager) idleTime() time.Duration {
	if m.options.IdleTime != nil {
		if d := m.options.IdleTime(); d > 0 {
			return d
		}
	}
	return defaultIdleTime
}

func (n *node) stopTimer() {
	if n.clients.timer != nil {
		n.clients.timer.Stop()
		n.clients.timer = nil
	}
}

// tell records a change of use and reports it to the callbacks.
func (n *node) tell(now use) {
	if n.clients.use == now {
		return
	}
	n.clients.use = now
	for _, callbacks := range n.clients.callbacks {
		for _, s := range callbacks {
			s.send(onClients(n, now == inUse))
		}
	}
}

func onClients(n *node, hasClients bool) notice {
	object := n.object.Clone()
	return func(ctx context.Context, to *hwbinder.Binder) error {
		defer object.Release()
		return manager12.AsIClientCallback(to).OnClients(driver.Homeward(ctx), base.AsIBase(object), hasClients)
	}
}

// watchClients is registerClientCallback, short of the review that must follow.
func (m *Manager) watchClients(caller peer.Cred, name fqname.Name, n *node, callback *hwbinder.Binder) *refusal {
	c, id := &n.clients, callback.ID()
	if c.callbacks[name][id] != nil {
		return nil
	}
	s, refused := m.subscribe(caller, callback, func() {
		if c.callbacks.drop(name, id); len(c.callbacks) == 0 {
			n.stopTimer()
			c.unwatch()
			m.dropIfUnused(n)
		}
	})
	if refused != nil {
		return refused
	}
	if len(c.callbacks) == 0 {
		c.callbacks, c.unwatch = index[fqname.Name, hwbinder.ID]{}, func() {}
		if remote, ok := driver.ObjectOf(n.object).(driver.Remote); ok {
			c.unwatch = remote.WatchHolders(func() { m.review(n) })
		}
	}
	c.callbacks.put(name, id, s)
	if c.use == inUse {
		s.send(onClients(n, true))
	} else {
		c.use = unused // The newcomer has yet to hear that it is idle.
	}
	return nil
}

// unwatchClients is unregisterClientCallback.
func (n *node) unwatchClients(callback hwbinder.ID) bool {
	found := false
	for _, callbacks := range n.clients.callbacks {
		if s := callbacks[callback]; s != nil {
			s.end()
			found = true
		}
	}
	return found
}

func (n *node) unwatchName(name fqname.Name) {
	for _, callback := range n.clients.callbacks[name] {
		callback.end()
	}
}

func (n *node) watchedBy(caller peer.Cred, name fqname.Name) bool {
	for _, callback := range n.clients.callbacks[name] {
		if sameProcess(callback.owner, caller) {
			return true
		}
	}
	return false
}

// mayRetire reports whether an object can be unregistered with no client the worse for it.
func (n *node) mayRetire() bool {
	return !n.noticeClients() && (n.clients.use != inUse || len(n.clients.callbacks) == 0)
}
