package spawn

import (
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/sys/procfs"
)

// recentOrphan is how young an orphan must be to be blamed, with no cgroup to tell, on a service that has just exited.
const recentOrphan = 5 * time.Second

// leftBehind reports whether a process that has exited by itself has left a living
// one, as a program does that puts itself into the background. What it left are
// halinit's children by now. The caller holds the lock, and has killed nothing yet.
func (r *reaper) leftBehind(p *Process) bool {
	tracked, populated := p.group.Populated()
	switch {
	case tracked:
		return populated
	case p.oneshot && unix.Kill(-p.PID, 0) != nil:
		return false // A boot may have thousands, so for them /proc is read only on suspicion.
	}
	young := min(recentOrphan, time.Since(p.forkedAt))
	return slices.ContainsFunc(procfs.ChildrenUnder(young), func(orphan procfs.Child) bool {
		return r.children[orphan.PID] == nil && r.children[orphan.Session] == nil && !slices.Contains(r.inherited, orphan.PID)
	})
}
