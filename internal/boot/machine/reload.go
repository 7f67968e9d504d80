package machine

import (
	"slices"

	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/boot/status"
)

// Reload replaces the configuration, and answers once the services that it
// affects have been stopped or launched. Services whose definition means the same
// are left alone. New actions apply to events from now on; none is run again.
func (m *Machine) Reload(config *rcload.Config, answer func(status.Changes, error)) {
	defer m.settle()
	if m.shutdown != nil {
		answer(status.Changes{}, ErrShuttingDown)
		return
	}
	var changes status.Changes
	var affected []*service
	for _, s := range m.services {
		if config.Service(s.config.Name) == nil {
			changes.Removed, affected = append(changes.Removed, s.config.Name), append(affected, s)
			s.removed, m.retired = true, append(m.retired, s)
			m.takeDown(s)
		}
	}
	var renewed []string
	for _, definition := range config.Services {
		switch s := m.byName[definition.Name]; {
		case s == nil:
			changes.Added = append(changes.Added, definition.Name)
		case s.removed:
			changes.Added = append(changes.Added, definition.Name)
			s.removed, s.dismissed = false, false
			m.redefine(s, definition)
		case !s.config.SameAs(definition):
			changes.Changed = append(changes.Changed, definition.Name)
			m.redefine(s, definition)
		default:
			continue
		}
		renewed = append(renewed, definition.Name)
	}
	m.retired = slices.DeleteFunc(m.retired, func(s *service) bool { return !s.removed || m.byName[s.config.Name] != s })
	m.adopt(config)
	clear(m.failures)
	clear(m.warned)
	clear(m.paces)

	for _, name := range renewed {
		affected = append(affected, m.byName[name])
		m.resume(m.byName[name])
	}
	m.touch(m.services...) // What they were waiting for may no longer matter.
	m.awaitAll(affected, settled, func() { answer(changes, nil) })
}

// redefine gives a service a new definition, and ends the process of the old one.
func (m *Machine) redefine(s *service, definition *rcload.Service) {
	switchedOff := definition.Disabled && !s.config.Disabled
	switchedOn := !definition.Disabled && s.config.Disabled
	enabled, wasDisabled := s.config.Disabled && !s.disabledByFile, s.disabled
	s.configure(definition)
	s.completed, s.crashes, s.backoff, s.streak, s.tardy = false, 0, 0, streak{}, false
	m.timers.cancel(s.alarm)
	switch {
	case switchedOff:
		s.dismissed = true
		m.takeDown(s)
	case switchedOn:
		s.dismissed = false
	case enabled:
		s.disabled, s.disabledByFile = false, false
	}
	s.disabled = s.disabled || s.dismissed && wasDisabled
	if s.run != nil {
		s.run.superseded = true
		m.endRun(s)
	}
}

// resume starts a new or changed service if it was up, or if the boot would have
// started it with its class. One that was stopped on purpose stays so.
func (m *Machine) resume(s *service) {
	const reason = "a reload"
	switch {
	case s.wanted && s.config.Schedule != nil:
		m.takeDown(s) // Any run has been cut short, and the next is for the clock to start.
	case s.wanted:
		m.start(s, reason)
	case !s.dismissed && slices.ContainsFunc(s.config.Classes, func(class string) bool { return m.startedClasses[class] }):
		if m.joinsClass(s) {
			m.start(s, reason)
		}
	}
}
