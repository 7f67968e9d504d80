package sm

import (
	"errors"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/fqname"
	registry "github.com/halinit/halinit/internal/halinit.registry/v1_0"
)

// row is all that the manager knows of one name.
type row struct {
	name fqname.Name
	registry.Entry
}

// describe returns a row for each name that is registered, declared, provided or
// loaded as a library, sorted by text.
func (m *Manager) describe(withBase bool) []row {
	var rows []row
	m.locked(func() {
		services := map[int]string{}
		for _, p := range m.providers.byService {
			services[p.PID] = p.Name
		}
		delete(services, 0)
		loaders := m.passthroughPIDs()
		for name := range m.knownNames(loaders) {
			if withBase || !isBase(name) {
				rows = append(rows, row{name, m.entry(name, services, loaders[name])})
			}
		}
	})
	slices.SortFunc(rows, func(a, b row) int { return strings.Compare(a.Name, b.Name) })
	return rows
}

func (m *Manager) knownNames(loaders map[fqname.Name][]int) map[fqname.Name]bool {
	known := map[fqname.Name]bool{}
	for name := range m.all() {
		known[name] = true
	}
	for _, d := range m.manifest.Declarations() {
		known[d.Name] = true
	}
	for name := range m.providers.byName {
		known[name] = true
	}
	for name := range loaders {
		known[name] = true
	}
	return known
}

// entry describes one name, given the services by pid and who has loaded it as a library.
func (m *Manager) entry(name fqname.Name, services map[int]string, loaders []int) registry.Entry {
	e := registry.Entry{Name: name.String(), Clients: uint32(len(loaders))}
	d, declared := m.manifest.Lookup(name)
	if declared {
		e.Manifest = d.Position.FileLine()
	}
	p := m.providers.byName[name]
	if p != nil {
		e.Service = p.Name
	}
	switch r := m.lookup(name); {
	case r != nil:
		holders := r.node.holders()
		e.State, e.Pid = registry.StateRunning, int32(r.owner.PID)
		e.Clients, loaders = uint32(holders.Count), holders.PIDs
		if service, ok := services[r.owner.PID]; ok {
			e.Service = service
		}
	case d.Passthrough, !declared && p == nil:
		e.State = registry.StatePassthrough
	case !declared && m.enforced && !exempt(name):
		e.State = registry.StateUndeclared
	case p == nil:
		e.State = registry.StateDeclared
	case p.Active:
		e.State = registry.StateStarting
	default:
		e.State = registry.StateLazy
	}
	for _, pid := range slices.Sorted(slices.Values(loaders)) {
		if pid != 0 {
			e.ClientPids = append(e.ClientPids, int32(pid))
		}
	}
	return e
}

// passthroughClient is a process that said it has loaded a HAL as a library. It
// leaves the manager no object, so no notice comes when it dies.
type passthroughClient struct {
	name fqname.Name
	pid  int
}

// passthroughClients holds the uid of each.
type passthroughClients map[passthroughClient]uint32

func (m *Manager) addPassthroughClient(caller Caller, name fqname.Name) *refusal {
	client := passthroughClient{name, caller.PID}
	if _, known := m.passthrough[client]; known || caller.PID == 0 {
		return nil
	}
	if m.usage.check(libraries, caller.UID, 1) != nil {
		m.prunePassthrough()
	}
	refused := m.usage.take(libraries, caller.UID)
	if refused == nil {
		m.passthrough[client] = caller.UID
	}
	return refused
}

func (m *Manager) prunePassthrough() {
	alive := map[int]bool{}
	for client, uid := range m.passthrough {
		if _, probed := alive[client.pid]; !probed {
			_, err := unix.Getpgid(client.pid)
			alive[client.pid] = !errors.Is(err, unix.ESRCH)
		}
		if !alive[client.pid] {
			delete(m.passthrough, client)
			m.usage.add(libraries, uid, -1)
		}
	}
}

func (m *Manager) passthroughPIDs() map[fqname.Name][]int {
	m.prunePassthrough()
	pids := map[fqname.Name][]int{}
	for client := range m.passthrough {
		pids[client.name] = append(pids[client.name], client.pid)
	}
	return pids
}
