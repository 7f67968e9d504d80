package spawn

import (
	"slices"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/sys/procfs"
)

// maxDeparted is how many reaped children are remembered, as their last words may still be on their way.
const maxDeparted = 64

type departed struct {
	pid  int
	name string
}

// noteDeparture is called with the lock held.
func (s *Spawner) noteDeparture(p *Process) {
	s.departed = append(s.departed[max(len(s.departed)-maxDeparted+1, 0):], departed{p.PID, p.name})
}

// Owner returns the name of the service that a process belongs to. It knows a main
// process, also shortly after its end, and the descendants that still exist.
func (s *Spawner) Owner(pid int) (name string, ok bool) {
	const maxDepth = 64
	for ancestor, depth := pid, 0; ancestor > 0 && depth < maxDepth; depth++ {
		session, _ := unix.Getsid(ancestor)
		if name, ok := s.childNamed(ancestor, session); ok {
			return name, true
		}
		ancestor = procfs.Parent(ancestor)
	}

	group := s.cgroups.NameOf(procfs.Cgroups(pid))
	s.mu.Lock()
	defer s.mu.Unlock()
	if group != "" {
		for _, p := range s.children {
			if p.group != nil && p.group.Name() == group {
				return p.name, true
			}
		}
	}
	if pid > 0 && unix.Kill(pid, 0) == unix.ESRCH {
		for _, d := range slices.Backward(s.departed) {
			if d.pid == pid {
				return d.name, true
			}
		}
	}
	return "", false
}

func (s *Spawner) childNamed(pids ...int) (name string, ok bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, pid := range pids {
		if p := s.children[pid]; p != nil {
			return p.name, true
		}
	}
	return "", false
}
