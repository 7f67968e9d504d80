package cgroup

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/sys/procfs"
)

// maxLabel is how much of a service's name goes into its cgroup's.
const maxLabel = 200

// Group is the cgroup of one run of a service, in each hierarchy that it needs.
//
// No group is used twice. Its counters start at zero, a survivor of one run cannot
// be taken for the next, and some kernels kill whatever is born into a group that
// was killed before.
type Group struct {
	tree *Tree
	name string
	// dirs starts with the tracking folder. It is empty where there are no cgroups.
	dirs      []string
	v2        bool // whether dirs[0] is in the unified hierarchy
	v2Limited bool
	v2Memory  bool
	v1Memory  string
}

// NewGroup makes a group. A limit that cannot be had is logged, once, and does
// not keep the service from starting. It fails only for lack of resources.
func (t *Tree) NewGroup(service string, limits Limits) (*Group, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.runs++
	label := strings.ReplaceAll(service[:min(len(service), maxLabel)], "/", "_")
	g := &Group{tree: t, name: strings.ReplaceAll(label, "\n", "_") + "@" + strconv.Itoa(t.runs)}

	cause := t.cause
	if t.tracker != nil {
		_, cause = g.dirIn(t.tracker)
		g.v2 = t.v2 && cause == nil
		g.v2Memory = g.v2 && t.enabled[memory]
		if cause != nil && !t.said["group"] {
			t.said["group"] = true
			t.log.Warn("cannot make a cgroup, so the service is tracked by process group", "service", service, "cause", cause)
		}
	}

	var missing []string
	var why error
	for _, s := range limits.settings() {
		err := cause
		if err == nil {
			err = g.apply(s)
		}
		if errors.Is(err, unix.EMFILE) || errors.Is(err, unix.ENFILE) || errors.Is(err, unix.ENOMEM) {
			return nil, errors.Join(fmt.Errorf("%s: %w", s.option, err), g.Remove())
		}
		if err != nil && !t.said[s.option] {
			t.said[s.option] = true
			missing, why = append(missing, s.option), err
		}
	}
	if missing != nil {
		t.log.Warn("limits are not in force", "limits", strings.Join(missing, ", "), "service", service, "cause", why)
	}
	return g, nil
}

// Name returns what tells the group from the instance's others.
func (g *Group) Name() string { return g.name }

// NameOf returns the name of the group that the text of a /proc/PID/cgroup shows, or "".
func (t *Tree) NameOf(cgroups string) string {
	if t.tracker == nil {
		return ""
	}
	_, below, _ := strings.Cut(cgroups, "/"+filepath.Base(t.tracker.dir)+"/")
	return below[:max(strings.IndexAny(below, "/\n"), 0)]
}

// dirIn returns the group's folder in a subtree, making it at first use.
func (g *Group) dirIn(s *subtree) (string, error) {
	dir := s.dir + "/" + g.name
	if slices.Contains(g.dirs, dir) {
		return dir, nil
	}
	if err := os.Mkdir(dir, 0o755); err != nil {
		return "", err
	}
	g.dirs = append(g.dirs, dir)
	return dir, nil
}

func (g *Group) apply(s setting) error {
	t := g.tree
	if t.homes[s.controller] == "" {
		if !g.v2 {
			return fmt.Errorf("the %s controller is not mounted", s.controller)
		}
		if err := t.enable(s.controller); err != nil {
			return err
		}
		g.v2Limited = true
		g.v2Memory = t.enabled[memory]
		return s.applyV2(g.dirs[0])
	}
	subtree, err := t.subtree(s.controller)
	if err != nil {
		return err
	}
	dir, err := g.dirIn(subtree)
	if err != nil {
		return err
	}
	if s.controller == memory {
		g.v1Memory = dir
	}
	return s.applyV1(dir)
}

// Entrances says how a new process gets into the group: by being born in a folder
// with CLONE_INTO_CGROUP, which costs nothing, and by writing 0 to some files.
// Limits are always entered last, as they are meant for the service alone and not
// for the code that starts it.
func (g *Group) Entrances(canClone bool) (birthplace string, files []string) {
	for i, dir := range g.dirs {
		switch {
		case i > 0 || !g.v2:
			// This moves one thread, which is far quicker, and the exec ends the others.
			files = append(files, filepath.Join(dir, "tasks"))
		case canClone && !g.v2Limited:
			birthplace = dir
		default:
			files = append(files, filepath.Join(dir, "cgroup.procs"))
		}
	}
	return birthplace, files
}

// Kill sends SIGKILL to every process in the group. Before Linux 5.14, and in v1,
// one that forks meanwhile can slip through, so call it until Remove succeeds.
func (g *Group) Kill() {
	if len(g.dirs) == 0 {
		return
	}
	if g.v2 && write(g.dirs[0]+"/cgroup.kill", "1") == nil {
		return
	}
	for _, pid := range members(g.dirs[0]) {
		_ = unix.Kill(pid, unix.SIGKILL) // It may have gone.
	}
}

// Populated reports whether a living process is in the group, if there is a cgroup to tell.
func (g *Group) Populated() (known, populated bool) {
	return len(g.dirs) > 0, len(g.dirs) > 0 && len(members(g.dirs[0])) > 0
}

// Remove removes the group. It fails with EBUSY while a process is left.
func (g *Group) Remove() error {
	for _, dir := range g.dirs {
		if err := removeAll(dir); err != nil {
			return err
		}
	}
	return nil
}

// Usage returns what the group uses, or where there is no cgroup, what its leader does.
func (g *Group) Usage(leader int) procfs.Usage {
	if len(g.dirs) == 0 {
		return procfs.Sum(leader)
	}
	usage := procfs.Sum(members(g.dirs[0])...)
	if g.v2 {
		usage.CPU = time.Duration(countOf(g.dirs[0]+"/cpu.stat", "usage_usec")) * time.Microsecond
	}
	switch {
	case g.v1Memory != "":
		usage.Memory = count(g.v1Memory + "/memory.usage_in_bytes")
	case g.v2Memory:
		usage.Memory = count(g.dirs[0] + "/memory.current")
	}
	return usage
}
