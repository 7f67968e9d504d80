package machine

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/text/suggest"
)

// ErrUnknown is wrapped by the answer to a request that names no service.
var ErrUnknown = errors.New("no such service")

// roster holds the services of the present configuration and the ways to find them.
type roster struct {
	services []*service // in start order
	// retired holds those that a reload removed while they had a process. They
	// stay in byName until that has gone, lest the name come back and get a second.
	retired []*service

	byName      map[string]*service
	byClass     map[string][]*service
	byInterface map[string][]*service
	readyAt     map[setting][]*service

	unsettled int // how many have been touched and not yet advanced
}

// adopt makes config the present one. Services that it keeps keep their state.
func (m *Machine) adopt(config *rcload.Config) {
	m.config, m.lookUp = config, config.Lookup(m.host.Property)
	m.triggers.index(config.Actions)
	m.services = make([]*service, len(config.Services))
	m.byClass, m.byInterface, m.readyAt = map[string][]*service{}, map[string][]*service{}, map[setting][]*service{}
	for i, definition := range config.Services {
		s := m.byName[definition.Name]
		if s == nil {
			s = newService(definition)
			m.byName[definition.Name] = s
		}
		m.services[i], s.config = s, definition
		for _, class := range definition.Classes {
			m.byClass[class] = append(m.byClass[class], s)
		}
		for _, iface := range definition.Interfaces {
			m.byInterface[iface.String()] = append(m.byInterface[iface.String()], s)
		}
		if want := definition.Ready; want.Kind == rcload.ReadyProperty {
			key := setting{want.Property, want.Value}
			m.readyAt[key] = append(m.readyAt[key], s)
		}
	}
	if m.awaited != nil {
		m.awaited = &neighbours{list: m.services}
	}
	m.link()
}

// link turns the after lines into edges, both ways. A retired service keeps the
// edges that it had, so it still stops before those that it came after.
func (m *Machine) link() {
	for _, s := range m.services {
		s.after = neighbours{}
		for _, name := range s.config.After {
			s.after.list = append(s.after.list, m.byName[name])
		}
	}
	all := slices.Concat(m.services, m.retired)
	for _, s := range all {
		s.dependents = neighbours{}
	}
	for _, s := range all {
		for _, before := range s.after.list {
			before.dependents.list = append(before.dependents.list, s)
		}
	}
}

// forgetIfGone drops a service at rest if nothing can start it again.
func (m *Machine) forgetIfGone(s *service) {
	switch {
	case s.role == RoleExec:
		m.children = slices.DeleteFunc(m.children, func(child *service) bool { return child == s })
	case s.removed && m.byName[s.config.Name] == s:
		delete(m.byName, s.config.Name)
	}
}

// everything returns whatever may have a process, but for health checks.
func (m *Machine) everything() []*service {
	all := slices.Concat(m.services, m.retired, m.children)
	if m.foreground != nil {
		all = append(all, m.foreground)
	}
	return all
}

func (m *Machine) find(name string) (*service, error) {
	if s := m.byName[name]; s != nil && !s.removed {
		return s, nil
	}
	return nil, fmt.Errorf("%w%s", ErrUnknown, suggest.Hint(name, maps.Keys(m.byName)))
}

func (m *Machine) findProvider(name string) (*service, error) {
	if providers := m.byInterface[name]; len(providers) > 0 {
		return providers[0], nil
	}
	return nil, fmt.Errorf("%w: none has an interface line for it%s", ErrUnknown, suggest.Hint(name, maps.Keys(m.byInterface)))
}
