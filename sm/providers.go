package sm

import (
	"cmp"

	"github.com/halinit/halinit/internal/text/fqname"
)

// Service is one of the host's services, which the manager can ask it to start.
type Service struct {
	Name string
	// Interfaces holds its interface lines, each as "pkg@1.0::IFoo/instance".
	Interfaces []string
	// Active is set from when the host sets about starting it until its process has ended.
	Active bool
	// PID is 0 while it has no process.
	PID int
	// LastExit says how its last run ended, as in "exited with status 1".
	LastExit string
}

// provider is a service and the names in its interface lines.
type provider struct {
	Service
	names []fqname.Name
}

type providers struct {
	byService  map[string]*provider
	byName     map[fqname.Name]*provider
	byAnyMinor map[fqname.Name][]fqname.Name
}

// serving returns the service whose interface line has name, or a later minor version of it.
func (p providers) serving(name fqname.Name) *provider {
	if exact := p.byName[name]; exact != nil {
		return exact
	}
	for _, line := range p.byAnyMinor[name.AnyMinor()] {
		if line.Serves(name) {
			return p.byName[line]
		}
	}
	return nil
}

func (m *Manager) setProviders(services []Service) {
	old := m.providers
	m.providers = providers{map[string]*provider{}, map[fqname.Name]*provider{}, map[fqname.Name][]fqname.Name{}}
	for _, service := range services {
		p := &provider{Service: service}
		if known := old.byService[service.Name]; known != nil {
			// ServiceChanged comes in order, so what it said is at least as new.
			p.Active, p.PID = known.Active, known.PID
		}
		m.providers.byService[service.Name] = p
		for _, line := range service.Interfaces {
			// What does not parse is an AIDL interface, or has been reported with its rc file.
			if name, err := fqname.ParseInstance(line); err == nil && m.providers.byName[name] == nil {
				p.names = append(p.names, name)
				m.providers.byName[name] = p
				m.providers.byAnyMinor[name.AnyMinor()] = append(m.providers.byAnyMinor[name.AnyMinor()], name)
			}
		}
	}
	for name, w := range m.wants {
		if m.providers.byName[name] != nil && old.byName[name] == nil {
			m.start(w)
		}
		m.dropIfMoot(w)
	}
}

// ServiceChanged tells the manager of a change in the state of a service that
// [Manager.Configure] named. Call it for every change, in order. It ignores Interfaces.
func (m *Manager) ServiceChanged(service Service) {
	m.mu.Lock()
	defer m.mu.Unlock()
	p := m.providers.byService[service.Name]
	if p == nil {
		return
	}
	// A restart may go from one process to the next without a pause.
	ended := p.Active && (!service.Active || p.PID != 0 && service.PID != p.PID)
	began := service.Active && (!p.Active || ended)
	failure := "service " + p.Name + " " + cmp.Or(service.LastExit, "was stopped")
	if p.PID != 0 {
		failure += ", without registering it"
	}
	p.Active, p.PID = service.Active, service.PID
	for _, name := range p.names {
		if w := m.wants[name]; w != nil {
			m.providerChanged(w, ended, began, failure)
		}
	}
}
