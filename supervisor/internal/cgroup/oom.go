package cgroup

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

func oomKills(file string) uint64 { return countOf(file, "oom_kill") }
