package sm

import (
	"cmp"
	"errors"
	"iter"
	"maps"
	"slices"
	"sort"

	"golang.org/x/sys/unix"

	registry "github.com/halinit/halinit/internal/manager/halinit.registry/v1_0"
	"github.com/halinit/halinit/internal/sys/peer"
	"github.com/halinit/halinit/internal/text/fqname"
)

// catalog is the names that are registered, declared, provided or loaded as a
// library at one moment. It never changes.
type catalog struct {
	names    []listed       // sorted by text
	services map[int]string // by pid
	loaders  map[fqname.Name][]int
}

type listed struct {
	text string
	name fqname.Name
}

func (m *Manager) newCatalog() *catalog {
	c := &catalog{services: map[int]string{}}
	var known []fqname.Name
	m.locked(func() {
		for _, p := range m.providers.byService {
			c.services[p.PID] = p.Name
		}
		delete(c.services, 0)
		c.loaders = m.passthroughPIDs()
		known = slices.AppendSeq(m.knownNames(), maps.Keys(c.loaders))
	})
	for _, name := range known {
		c.names = append(c.names, listed{name.String(), name})
	}
	slices.SortFunc(c.names, func(a, b listed) int { return cmp.Compare(a.text, b.text) })
	c.names = slices.Compact(c.names)
	return c
}

// describe yields an entry for each name of the catalog that sorts after the given
// one. It takes the lock anew for each, so that a long listing holds up no other request.
func (m *Manager) describe(c *catalog, after string) iter.Seq2[fqname.Name, registry.Entry] {
	return func(yield func(fqname.Name, registry.Entry) bool) {
		first := sort.Search(len(c.names), func(i int) bool { return c.names[i].text > after })
		for _, l := range c.names[first:] {
			if e, ok := m.entry(l.name, c.services, c.loaders[l.name]); ok && !yield(l.name, e) {
				return
			}
		}
	}
}

// knownNames returns the names that are registered, declared or provided, with repeats.
func (m *Manager) knownNames() []fqname.Name {
	known := slices.Collect(maps.Keys(m.providers.byName))
	for name := range m.all() {
		known = append(known, name)
	}
	for _, d := range m.manifest.Declarations() {
		known = append(known, d.Name)
	}
	return known
}

// entry describes one name, given the services by pid and who has loaded it as a
// library. It reports false if nothing is known of the name any more.
func (m *Manager) entry(name fqname.Name, services map[int]string, clients []int) (registry.Entry, bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	e := registry.Entry{Name: name.String(), Clients: uint32(len(clients))}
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
		e.Clients, clients = uint32(holders.Count), holders.PIDs
		e.Service = cmp.Or(services[r.owner.PID], e.Service)
	case d.Passthrough, p == nil && len(clients) > 0:
		e.State = registry.StatePassthrough
	case p == nil && !declared:
		return e, false
	case p == nil:
		e.State = registry.StateDeclared
	case !declared && m.enforced && !name.IsHIDL():
		e.State = registry.StateUndeclared
	case p.Active:
		e.State = registry.StateStarting
	default:
		e.State = registry.StateLazy
	}
	e.ClientPids = pidList(clients)
	return e, true
}

// pidList sorts pids, and leaves out those that are not known.
func pidList(pids []int) (list []int32) {
	for _, pid := range slices.Sorted(slices.Values(pids)) {
		if pid != 0 {
			list = append(list, int32(pid))
		}
	}
	return list
}

// passthroughClient is a process that said it has loaded a HAL as a library. It
// leaves the manager no object, so no notice comes when it dies.
type passthroughClient struct {
	name fqname.Name
	pid  int
}

// passthroughClients holds the uid of each.
type passthroughClients map[passthroughClient]uint32

func (m *Manager) addPassthroughClient(caller peer.Cred, name fqname.Name) *refusal {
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
