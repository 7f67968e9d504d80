package cgroup

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/testkit"
)

// privateHomes returns a new cgroup in each of the hierarchies that the machine has.
func privateHomes(t *testing.T, controllers ...controller) map[controller]string {
	t.Helper()
	testkit.NeedRoot(t)
	homes, mounted := map[controller]string{}, locateHomes()
	for _, c := range controllers {
		if mounted[c] == "" {
			continue
		}
		dir, err := os.MkdirTemp(mounted[c], "test")
		if err != nil {
			testkit.Missing(t, "needs writable cgroups: "+err.Error())
		}
		t.Cleanup(func() { testkit.Must(t, unix.Rmdir(dir)) }) // It fails if anything was left.
		homes[c] = dir
	}
	if len(homes) == 0 {
		t.Skipf("this machine mounts none of the hierarchies %q", controllers)
	}
	return homes
}

func openTree(homes map[controller]string) (*Tree, *testkit.Buffer) {
	log := new(testkit.Buffer)
	return open(slog.New(slog.NewTextHandler(log, nil)), homes), log
}

// inhabit starts a process in the group, and returns a function that waits for it.
func inhabit(t *testing.T, g *Group) (wait func()) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "sleep", "1000")
	testkit.Must(t, cmd.Start())
	_, files := g.Entrances(false)
	for _, file := range files {
		testkit.Must(t, os.WriteFile(file, fmt.Append(nil, cmd.Process.Pid), 0))
	}
	return func() { _ = cmd.Wait() }
}

func TestLifeOfAGroup(t *testing.T) {
	for name, c := range map[string]controller{"v2": unified, "v1": pids} {
		t.Run(name, func(t *testing.T) {
			tree, _ := openTree(privateHomes(t, c))
			g, err := tree.NewGroup("exec 1 (/bin/x)", Limits{})
			testkit.Must(t, err)
			wait := inhabit(t, g)
			testkit.Must(t, os.Mkdir(filepath.Join(g.dirs[0], "made by the service"), 0o755))

			if usage := g.Usage(0); usage.Tasks != 1 {
				t.Errorf("usage: %+v", usage)
			}
			if err := g.Remove(); !errors.Is(err, unix.EBUSY) {
				t.Errorf("removing an inhabited group: %v", err)
			}
			g.Kill()
			wait()
			testkit.Eventually(t, "the group to empty", func() bool { return g.Remove() == nil })
			testkit.Must(t, tree.Close())
		})
	}
}

func TestV1Limits(t *testing.T) {
	homes := privateHomes(t, memory, pids, cpu)
	tree, log := openTree(homes)
	g, err := tree.NewGroup("web", Limits{Memory: 32 << 20, SoftMemory: 16 << 20, Swappiness: new(uint64(0)), Pids: 7, Cores: 0.25})
	testkit.Must(t, err)
	for file, want := range map[string]string{
		"memory.limit_in_bytes": "33554432", "memory.soft_limit_in_bytes": "16777216", "memory.swappiness": "0",
		"pids.max": "7", "cpu.cfs_quota_us": "25000", "cpu.cfs_period_us": "100000",
	} {
		c, _, _ := strings.Cut(file, ".")
		got, err := os.ReadFile(filepath.Join(tree.subtrees[homes[controller(c)]].dir, "web@1", file))
		named := strings.Contains(file, "soft") && strings.Contains(log.String(), "ignores soft limits")
		if inForce := strings.TrimSpace(string(got)) == want; err != nil || inForce == named {
			t.Errorf("%s is %q (%v), want %s; log: %s", file, got, err, want, log)
		}
	}
	testkit.Must(t, errors.Join(g.Remove(), tree.Close()))
}

func TestOnlyUnlockedEmptySubtreesAreStale(t *testing.T) {
	homes := privateHomes(t, unified, pids)
	newInstance := func() (*Tree, *Group) {
		tree, _ := openTree(homes)
		g, err := tree.NewGroup("web", Limits{})
		testkit.Must(t, err)
		return tree, g
	}
	live, liveGroup := newInstance()
	dead, _ := newInstance()
	survived, survivors := newInstance()
	wait := inhabit(t, survivors)
	foreign := filepath.Join(filepath.Dir(live.tracker.dir), "foreign")
	testkit.Must(t, errors.Join(os.Mkdir(foreign, 0o755), unix.Close(dead.tracker.lock), unix.Close(survived.tracker.lock)))

	next, _ := openTree(homes)
	for dir, want := range map[string]bool{liveGroup.dirs[0]: true, dead.tracker.dir: false, survivors.dirs[0]: true, foreign: true} {
		if _, err := os.Stat(dir); (err == nil) != want {
			t.Errorf("%s: kept is %v, want %v", dir, err == nil, want)
		}
	}

	survivors.Kill()
	wait()
	testkit.Eventually(t, "the survivor's group to empty", func() bool { return removeAll(survived.tracker.dir) == nil })
	testkit.Must(t, errors.Join(unix.Rmdir(foreign), live.Close(), next.Close()))
}

func TestWithoutCgroupsEachLimitIsNamedOnce(t *testing.T) {
	tree, log := openTree(nil)
	for range 3 {
		g, err := tree.NewGroup("web", Limits{Pids: 5, Cores: 1})
		testkit.Must(t, err)
		if dir, files := g.Entrances(true); dir != "" || files != nil {
			t.Errorf("entrances %q, %q", dir, files)
		}
		if usage := g.Usage(os.Getpid()); usage.Memory == 0 {
			t.Errorf("usage: %+v", usage)
		}
	}
	for _, text := range []string{"tracked by process group", `not in force" limits="pids.max, cpu.max"`} {
		if n := strings.Count(log.String(), text); n != 1 {
			t.Errorf("%q is said %d times in:\n%s", text, n, log)
		}
	}
}
