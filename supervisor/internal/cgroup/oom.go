package cgroup

import (
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// The files in which the two versions count the OOM killer's victims.
const v1OOMFile, v2OOMFile = "/memory.oom_control", "/memory.events"

// OOMKilled reports whether lack of memory explains a SIGKILL that halinit did not send.
func (g *Group) OOMKilled() bool {
	shared := g.tree.claimOOMKill()
	switch {
	case g.v1Memory != "":
		return oomKills(g.v1Memory+v1OOMFile) > 0
	case g.v2Memory:
		return oomKills(g.dirs[0]+v2OOMFile) > 0
	}
	return shared
}

// claimOOMKill reports whether the kernel has killed for lack of memory in halinit's
// own cgroup since the last call. That is all that can be known about a service
// that has no memory cgroup to itself.
func (t *Tree) claimOOMKill() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.homeOOMKills() <= t.oomsSeen {
		return false
	}
	t.oomsSeen++
	return true
}

func (t *Tree) homeOOMKills() uint64 {
	if home := t.homes[memory]; home != "" {
		return oomKills(home + v1OOMFile)
	}
	if home := t.homes[unified]; home != "" {
		return oomKills(home + v2OOMFile)
	}
	return 0
}

// oomKills returns 0 if the count cannot be read. A restart waits for it, and the
// library would read half a dozen files.
func oomKills(file string) uint64 {
	fd, err := unix.Open(file, unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return 0
	}
	defer unix.Close(fd)
	var text [512]byte
	n, _ := unix.Read(fd, text[:])
	_, line, _ := strings.Cut(string(text[:max(n, 0)]), "\noom_kill ")
	number, _, _ := strings.Cut(line, "\n")
	count, _ := strconv.ParseUint(number, 10, 64)
	return count
}
