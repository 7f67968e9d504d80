package sm

import (
	"context"
	"maps"
	"slices"

	"github.com/halinit/halinit/hwbinder"
	manager "github.com/halinit/halinit/interfaces/manager/v1_0"
	"github.com/halinit/halinit/internal/sys/peer"
	"github.com/halinit/halinit/internal/text/fqname"
)

// listeners holds the IServiceNotification objects. A name without an instance
// stands for all instances of the interface.
type listeners struct {
	byName   index[fqname.Name, hwbinder.ID]
	byObject index[hwbinder.ID, fqname.Name]
}

func newListeners() listeners {
	return listeners{index[fqname.Name, hwbinder.ID]{}, index[hwbinder.ID, fqname.Name]{}}
}

// listen subscribes a listener, and tells it of the matches that exist already.
func (m *Manager) listen(caller peer.Cred, name fqname.Name, listener *hwbinder.Binder) *refusal {
	id := listener.ID()
	s := m.listeners.byName[name][id]
	if s == nil {
		var refused *refusal
		s, refused = m.subscribe(caller, listener, func() {
			m.listeners.byName.drop(name, id)
			m.listeners.byObject.drop(id, name)
		})
		if refused != nil {
			return refused
		}
		m.listeners.byName.put(name, id, s)
		m.listeners.byObject.put(id, name, s)
	}
	if name.Instance == "" && len(m.entries[name]) > 0 {
		s.send(registered(name, true, slices.Sorted(maps.Keys(m.entries[name]))...))
	} else if m.lookup(name) != nil {
		s.send(registered(name, true, name.Instance))
	}
	return nil
}

// unlisten ends a listener's subscriptions that match, and reports whether it had any.
func (l listeners) unlisten(listener hwbinder.ID, matches func(fqname.Name) bool) bool {
	found := false
	for name, s := range l.byObject[listener] {
		if matches(name) {
			s.end()
			found = true
		}
	}
	return found
}

func (l listeners) announce(name fqname.Name) {
	for _, watched := range []fqname.Name{name, interfaceOf(name)} {
		for _, s := range l.byName[watched] {
			s.send(registered(name, false, name.Instance))
		}
	}
}

func registered(name fqname.Name, preexisting bool, instances ...string) notice {
	return func(ctx context.Context, to *hwbinder.Binder) error {
		listener, fqName := manager.AsIServiceNotification(to), interfaceOf(name).String()
		for _, instance := range instances {
			if err := listener.OnRegistration(ctx, fqName, instance, preexisting); err != nil {
				return err
			}
		}
		return nil
	}
}
