// Package cgroup gives each run of a service a cgroup: to limit it, to measure it,
// and to find the processes that left its process group.
//
//	the cgroup that halinit was started in
//	└── halinit.3f9c01ab    locked while this instance lives
//	    ├── init            halinit itself, where v2 wants its parent empty
//	    ├── web@1
//	    └── worker@2
//
// Services are tracked in v2 if that is writable, and else in one v1 hierarchy.
// They join other v1 hierarchies only for the limits that they ask for.
package cgroup

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"

	"golang.org/x/sys/unix"
)

// Tree is one instance's cgroups. It works, doing nothing, where none can be made.
type Tree struct {
	log     *slog.Logger
	homes   map[controller]string
	tracker *subtree // nil if there are no cgroups
	v2      bool     // whether tracker is in the unified hierarchy
	cause   error    // why there is no tracker

	mu       sync.Mutex
	subtrees map[string]*subtree // by home, as v1 controllers can share a hierarchy
	enabled  map[controller]bool // for services in v2
	borrowed []string            // controllers that halinit turned on in its home
	movedOut bool
	runs     int
	said     map[string]bool
	oomsSeen uint64
}

// Open removes stale subtrees and claims one for this instance.
func Open(log *slog.Logger) *Tree { return open(log, locateHomes()) }

func open(log *slog.Logger, homes map[controller]string) *Tree {
	t := &Tree{
		log:      log,
		homes:    homes,
		cause:    errors.New("no cgroup file system is mounted"),
		subtrees: map[string]*subtree{},
		enabled:  map[controller]bool{},
		said:     map[string]bool{},
	}
	t.oomsSeen = t.homeOOMKills()
	for _, home := range homes {
		removeStale(home)
	}
	for _, c := range []controller{unified, pids, freezer, memory} {
		if homes[c] == "" {
			continue
		}
		if t.tracker, t.cause = t.subtree(c); t.cause == nil {
			t.v2 = c == unified
			break
		}
	}
	switch {
	case t.tracker == nil:
		log.Info("no writable cgroups, so services are tracked by process group", "cause", t.cause)
	case t.v2:
		// These two make usage exact. The cpu controller changes how services are
		// scheduled, so it waits until one asks for it.
		_, _ = t.enable(memory), t.enable(pids)
	}
	return t
}

// subtree returns this instance's folder in a hierarchy, claiming it at first use.
func (t *Tree) subtree(c controller) (*subtree, error) {
	home := t.homes[c]
	if s := t.subtrees[home]; s != nil {
		return s, nil
	}
	if c == unified {
		// Moving a process takes the right to write here, whatever its destination.
		if err := unix.Access(filepath.Join(home, "cgroup.procs"), unix.W_OK); err != nil {
			return nil, fmt.Errorf("%s: %w", home, err)
		}
		if kind := typeOf(home); kind != "" && kind != "domain" {
			return nil, fmt.Errorf("%s is of type %q", home, kind)
		}
	}
	s, err := claimSubtree(home)
	if err == nil {
		t.subtrees[home] = s
	}
	return s, err
}

// enable makes a v2 controller available to services.
func (t *Tree) enable(c controller) error {
	if t.enabled[c] {
		return nil
	}
	home, name := t.homes[unified], string(c)
	if !offers(home, name) {
		return fmt.Errorf("the %s controller is not delegated to %s", c, home)
	}
	if !offers(t.tracker.dir, name) {
		if err := t.leaveHome(); err != nil {
			return err
		}
		if err := toggle(home, "+", name); errors.Is(err, unix.EBUSY) {
			return fmt.Errorf("other processes share %s with halinit", home)
		} else if err != nil {
			return err
		}
		t.borrowed = append(t.borrowed, name)
	}
	err := toggle(t.tracker.dir, "+", name)
	t.enabled[c] = err == nil
	return err
}

// leaveHome moves halinit into its subtree, since a v2 cgroup may hold processes
// or hand controllers down but not both. The machine's root cgroup is exempt.
func (t *Tree) leaveHome() error {
	if t.movedOut || typeOf(t.homes[unified]) == "" {
		return nil
	}
	leaf := t.tracker.dir + "/init"
	err := os.MkdirAll(leaf, 0o755)
	if err == nil {
		err = moveTo(leaf)
	}
	t.movedOut = err == nil
	return err
}

// returnHome undoes leaveHome, so that the subtree can go.
func (t *Tree) returnHome() error {
	if len(t.borrowed) > 0 {
		if err := errors.Join(
			toggle(t.tracker.dir, "-", t.borrowed...),
			toggle(t.homes[unified], "-", t.borrowed...),
		); err != nil {
			return err
		}
	}
	return moveTo(t.homes[unified])
}

// typeOf returns the type of a v2 cgroup. The machine's root has none.
func typeOf(dir string) string { return read(dir + "/cgroup.type") }

func offers(dir, controller string) bool {
	return slices.Contains(strings.Fields(read(dir+"/cgroup.controllers")), controller)
}

// toggle turns controllers on, with the sign "+", or off for the children of dir.
func toggle(dir, sign string, controllers ...string) error {
	return write(dir+"/cgroup.subtree_control", sign+strings.Join(controllers, " "+sign))
}

func moveTo(dir string) error { return write(dir+"/cgroup.procs", strconv.Itoa(os.Getpid())) }

// Dir returns the folder of the v2 subtree, or "" if services are not tracked in v2.
func (t *Tree) Dir() string {
	if !t.v2 {
		return ""
	}
	return t.tracker.dir
}

// FreePids returns how many more tasks the cgroup that halinit was started in allows.
func (t *Tree) FreePids() int {
	if home := cmp.Or(t.homes[pids], t.homes[unified]); home != "" {
		if limit := count(home + "/pids.max"); limit > 0 {
			return int(limit) - int(count(home+"/pids.current"))
		}
	}
	return math.MaxInt32
}

// Close removes the instance's cgroups, which must be empty by now.
func (t *Tree) Close() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	var errs []error
	if t.movedOut {
		errs = append(errs, t.returnHome())
	}
	for _, s := range t.subtrees {
		errs = append(errs, s.release())
	}
	clear(t.subtrees)
	return errors.Join(errs...)
}
