package sm

import (
	"context"
	"fmt"
	"iter"

	"github.com/halinit/halinit/hwbinder"
	base "github.com/halinit/halinit/interfaces/base/v1_0"
	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/sys/peer"
	"github.com/halinit/halinit/internal/text/fqname"
)

// registration is one object under one instance name. It has an entry for each
// interface of its chain, until a newcomer takes that.
type registration struct {
	node    *node
	owner   peer.Cred
	chain   []fqname.Name // most derived first
	entries int
	builtin bool
}

// node is a registered object, under however many instance names.
type node struct {
	object        *hwbinder.Binder
	registrations map[*registration]struct{}
	clients       clients
}

func (m *Manager) lookup(name fqname.Name) *registration {
	return m.entries[interfaceOf(name)][name.Instance]
}

// all yields every entry, in no order.
func (m *Manager) all() iter.Seq2[fqname.Name, *registration] {
	return func(yield func(fqname.Name, *registration) bool) {
		for iface, instances := range m.entries {
			for instance, r := range instances {
				if !yield(iface.WithInstance(instance), r) {
					return
				}
			}
		}
	}
}

// register is addWithChain. The object stays the caller's.
func (m *Manager) register(caller peer.Cred, instance string, object *hwbinder.Binder, chain []string) *refusal {
	parsed, refused := m.vetChain(caller, instance, chain)
	if refused != nil {
		return refused
	}
	m.locked(func() {
		if refused = m.checkChain(caller, parsed); refused == nil {
			m.insert(caller, object, parsed)
		}
	})
	if refused != nil {
		return refused
	}
	m.options.Log.Debug("registered a HAL", "hal", parsed[0].String(), "pid", caller.PID)
	if m.options.OnRegister != nil {
		var registered []string
		for _, name := range parsed {
			if !isBase(name) {
				registered = append(registered, name.String())
			}
		}
		m.options.OnRegister(registered)
	}
	return nil
}

// addBuiltin registers one of the manager's own objects as "default".
func (m *Manager) addBuiltin(object *hwbinder.Binder) {
	chain, err := base.AsIBase(object).InterfaceChain(context.Background())
	parsed := make([]fqname.Name, len(chain))
	for i := 0; i < len(chain) && err == nil; i++ {
		parsed[i], err = fqname.ParseInstance(chain[i] + "/default")
	}
	if err != nil {
		panic(fmt.Sprintf("a generated stub has no valid interface chain: %v", err))
	}
	m.insert(driver.Self(), object, parsed).builtin = true
}

// displacedBy returns the registration that a newcomer removes altogether.
func (m *Manager) displacedBy(chain []fqname.Name) *registration {
	if isBase(chain[0]) {
		return nil // IBase's entry merely belongs to whoever came last.
	}
	return m.lookup(chain[0])
}

// insert enters an object under every name of its chain, and tells those who wait.
func (m *Manager) insert(owner peer.Cred, object *hwbinder.Binder, chain []fqname.Name) *registration {
	r := &registration{node: m.nodeOf(object), owner: owner, chain: chain}
	r.node.registrations[r] = struct{}{}
	if old := m.displacedBy(chain); old != nil {
		m.remove(old)
	}
	for _, name := range chain {
		m.clear(name)
		iface := interfaceOf(name)
		if m.entries[iface] == nil {
			m.entries[iface] = map[string]*registration{}
		}
		m.entries[iface][name.Instance] = r
		r.entries++
	}
	m.usage.add(names, owner.UID, len(chain))
	for _, name := range chain {
		if w := m.wants[name]; w != nil {
			m.expect(r.node, w)
			m.settle(w, r.node, "")
		}
		m.listeners.announce(name)
	}
	return r
}

func (m *Manager) nodeOf(object *hwbinder.Binder) *node {
	if n := m.nodes[object.ID()]; n != nil {
		return n
	}
	n := &node{object: object.Clone(), registrations: map[*registration]struct{}{}}
	m.nodes[object.ID()] = n
	n.object.OnDeath(func() { m.locked(func() { m.removeNode(n) }) })
	return n
}

// clear empties one entry, and lets go of what nothing refers to any more.
func (m *Manager) clear(name fqname.Name) {
	r := m.lookup(name)
	if r == nil {
		return
	}
	iface := interfaceOf(name)
	if delete(m.entries[iface], name.Instance); len(m.entries[iface]) == 0 {
		delete(m.entries, iface)
	}
	if r.entries--; r.entries > 0 {
		return
	}
	m.usage.add(names, r.owner.UID, -len(r.chain))
	delete(r.node.registrations, r)
	m.dropIfUnused(r.node)
}

// dropIfUnused keeps an object whose names have all been taken over for as long as
// its server watches its clients, since that is how a lazy HAL learns that it may exit.
func (m *Manager) dropIfUnused(n *node) {
	if id := n.object.ID(); len(n.registrations) == 0 && len(n.clients.callbacks) == 0 && m.nodes[id] == n {
		delete(m.nodes, id)
		n.object.Release()
	}
}

// remove clears the entries that are still r's.
func (m *Manager) remove(r *registration) {
	for _, name := range r.chain {
		if m.lookup(name) == r {
			m.clear(name)
		}
	}
}

func (m *Manager) removeNode(n *node) {
	for r := range n.registrations {
		m.remove(r)
	}
	for name := range n.clients.callbacks {
		n.unwatchName(name)
	}
}

// retire is tryUnregister. A name that another has taken over counts as unregistered.
func (m *Manager) retire(caller peer.Cred, name fqname.Name, object *hwbinder.Binder) bool {
	n, r := m.nodes[object.ID()], m.owned(caller, name, object)
	if n == nil || r == nil && !n.watchedBy(caller, name) || !n.mayRetire() {
		return false
	}
	if r == nil {
		n.unwatchName(name)
		return true
	}
	for _, name := range r.chain {
		if m.lookup(name) == r {
			n.unwatchName(name)
		}
	}
	m.remove(r)
	return true
}

// owned returns the registration of name, if the caller made it with that object.
func (m *Manager) owned(caller peer.Cred, name fqname.Name, object *hwbinder.Binder) *registration {
	r := m.lookup(name)
	if r == nil || r.builtin || r.node.object.ID() != object.ID() || !sameProcess(r.owner, caller) {
		return nil
	}
	return r
}

func sameProcess(a, b peer.Cred) bool { return a.PID == b.PID && a.UID == b.UID }
