package process

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/halinit/halinit/internal/testkit"
)

// The tests with Cgroup in their names also run on pure cgroup v2, in "make test-kernel".

// cgroupOf returns the folder of a process's cgroup for a v1 controller, or else in v2.
func cgroupOf(t *testing.T, pid int, controller string) (dir string, v1 bool) {
	t.Helper()
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/cgroup", pid))
	testkit.Must(t, err)
	if m := regexp.MustCompile(`(?m)[:,]` + controller + `(?:,\S+?)?:(/.*)$`).FindSubmatch(text); controller != "" && m != nil {
		return filepath.Join("/sys/fs/cgroup", controller, string(m[1])), true
	}
	_, path, _ := strings.Cut(string(text), "0::")
	mount := "/sys/fs/cgroup/unified"
	if _, err := os.Stat(mount); err != nil {
		mount = "/sys/fs/cgroup"
	}
	return filepath.Join(mount, strings.TrimSpace(path)), false
}

// inOwnCgroup starts halinit alone in a new v2 cgroup, as a container engine would,
// and checks at the end that it left nothing there.
func inOwnCgroup(t *testing.T, setup testkit.Setup) (_ testkit.Setup, dir string) {
	t.Helper()
	testkit.NeedRoot(t)
	parent, _ := cgroupOf(t, os.Getpid(), "")
	dir, err := os.MkdirTemp(parent, "test")
	if err != nil {
		testkit.Missing(t, "needs writable cgroups: "+err.Error())
	}
	t.Cleanup(func() { testkit.Must(t, syscall.Rmdir(dir)) })
	setup.Prepare = func(cmd *exec.Cmd) { wrap(cmd, "sh", "-c", `echo 0 >$0/cgroup.procs && exec "$@"`, dir) }
	return setup, dir
}

// limited is inOwnCgroup for a test that needs a controller.
func limited(t *testing.T, controller string, setup testkit.Setup) testkit.Setup {
	t.Helper()
	setup, dir := inOwnCgroup(t, setup)
	if _, v1 := cgroupOf(t, os.Getpid(), controller); v1 {
		return setup
	}
	if offered, _ := os.ReadFile(dir + "/cgroup.controllers"); !strings.Contains(string(offered), controller) {
		t.Skipf("the %s controller is not delegated here; make test-kernel covers it", controller)
	}
	return setup
}

const escape = `setsid sh -c 'sleep 1000 & echo $!' & exec sleep 1000`

func TestCgroupEndsDoubleForkedChildren(t *testing.T) {
	setup, _ := inOwnCgroup(t, scripted(t, "", escape))
	in := testkit.Boot(t, setup)
	escapee := printedPID(t, in)
	dir, _ := cgroupOf(t, escapee, "")
	testkit.Eventually(t, "usage to count both", func() bool {
		usage := describe(t, in, "it").Usage
		return usage != nil && usage.Tasks == 2 && usage.MemoryBytes > 0 && usage.CPUSeconds > 0
	})
	in.Do("stop", "it")
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("its cgroup is still there: %v", err)
	}
	testkit.Eventually(t, "the escapee to be reaped", func() bool { return processState(escapee) == "" })
	in.Do("start", "it")
}

func TestCgroupOfAKilledInstanceIsCleanedUp(t *testing.T) {
	setup, dir := inOwnCgroup(t, scripted(t, "", "echo $$; exec sleep 1000"))
	first := testkit.Boot(t, setup)
	service := printedPID(t, first)
	stale, _ := cgroupOf(t, service, "")
	testkit.Must(t, first.Process.Kill())
	first.Wait()
	testkit.Eventually(t, "the service to die with halinit", func() bool {
		events, _ := os.ReadFile(dir + "/cgroup.events")
		return strings.Contains(string(events), "populated 0")
	})
	// An engine would make the container's cgroup anew; a v2 one with controllers on takes no process.
	for _, inner := range []string{filepath.Dir(stale), dir} {
		_ = os.WriteFile(inner+"/cgroup.subtree_control", []byte("-memory -pids"), 0)
	}
	testkit.Boot(t, setup)
	if _, err := os.Stat(filepath.Dir(stale)); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the stale subtree is still there: %v", err)
	}
}

func TestCgroupPidsMax(t *testing.T) {
	testkit.NeedVM(t)
	// One is too few for the threads of a launcher, which must not count.
	in := testkit.Boot(t, limited(t, "pids", scripted(t, "pids.max 1", "echo alone; sleep 0; echo forked")))
	finished(t, in)
	if got := printed(in); !strings.HasPrefix(got, "alone") || !strings.Contains(got, "t fork") || strings.Contains(got, "forked") {
		t.Errorf("it printed %q", got)
	}
}

func TestCgroupOOMKillIsNamed(t *testing.T) {
	testkit.NeedVM(t)
	setup := withProbe(t, scripted(t, "memcg.limit_in_bytes 16777216; memcg.swappiness 0", "exec $PROBE fill 256"))
	in := testkit.Boot(t, limited(t, "memory", setup))
	if exit := finished(t, in); exit.Signal != syscall.SIGKILL || exit.Cause != "out of memory" {
		t.Errorf("it %s", exit)
	}
	in.WaitOutput("out of memory")

	in = testkit.Boot(t, limited(t, "memory", scripted(t, "memcg.limit_in_bytes 16777216", "kill -KILL $$")))
	if exit := finished(t, in); exit.Signal != syscall.SIGKILL || exit.Cause != "" {
		t.Errorf("after a plain SIGKILL, it %s", exit)
	}
}

func TestCgroupLimitValues(t *testing.T) {
	var machine syscall.Sysinfo_t
	testkit.Must(t, syscall.Sysinfo(&machine))
	page := uint64(os.Getpagesize())
	tenth := fmt.Sprint(machine.Totalram / 100 * 10 / page * page)
	for _, c := range []struct{ option, controller, v1File, v1Value, v2File, v2Value string }{
		{"cpu.max 0.5", "cpu", "cpu.cfs_quota_us", "50000", "cpu.max", "50000 100000"},
		{"memcg.limit_percent 10", "memory", "memory.limit_in_bytes", tenth, "memory.max", tenth},
		{"memcg.limit_property it.limit", "memory", "memory.limit_in_bytes", "67108864", "memory.max", "67108864"},
		{"memcg.soft_limit_in_bytes 8388608", "memory", "memory.soft_limit_in_bytes", "8388608", "memory.low", "8388608"},
	} {
		t.Run(c.option, func(t *testing.T) {
			setup := limited(t, c.controller, scripted(t, c.option, "echo $$; exec sleep 1000"))
			setup.Args = []string{"--prop", "it.limit=67108864"}
			in := testkit.Boot(t, setup)
			dir, v1 := cgroupOf(t, printedPID(t, in), c.controller)
			file, want := c.v2File, c.v2Value
			if v1 {
				file, want = c.v1File, c.v1Value
			}
			switch got, err := os.ReadFile(dir + "/" + file); {
			case strings.TrimSpace(string(got)) == want:
			case err == nil && file == "memory.soft_limit_in_bytes":
				in.WaitOutput("this kernel ignores soft limits")
			default:
				t.Errorf("%s/%s is %q (%v), want %s", dir, file, got, err, want)
			}
			in.Stop()
			if _, err := os.Stat(filepath.Dir(dir)); !errors.Is(err, fs.ErrNotExist) {
				t.Errorf("its subtree is still there: %v", err)
			}
		})
	}
}

func TestCgroupSharedWithAnotherProcess(t *testing.T) {
	if _, v1 := cgroupOf(t, os.Getpid(), "pids"); v1 {
		t.Skip("only v2 minds that; make test-kernel covers it")
	}
	setup := limited(t, "pids", scripted(t, "pids.max 9", escape))
	alone := setup.Prepare
	// The shell stays, as the parent of halinit.
	setup.Prepare = func(cmd *exec.Cmd) {
		wrap(cmd, "sh", "-c", `"$@" & trap "kill $!" TERM; wait; wait`, "sh")
		alone(cmd)
	}
	in := testkit.Boot(t, setup)
	escapee := printedPID(t, in)
	saidOnce(t, in, "other processes share")
	in.Do("stop", "it")
	testkit.Eventually(t, "the escapee to be reaped", func() bool { return processState(escapee) == "" })
}

// afterMounts runs halinit in a mount namespace that a script has changed.
func afterMounts(t *testing.T, script string, setup testkit.Setup) testkit.Setup {
	t.Helper()
	testkit.NeedNamespaces(t)
	setup.Prepare = func(cmd *exec.Cmd) { wrap(cmd, "unshare", "--mount", "sh", "-ec", script+`; exec "$@"`, "sh") }
	return setup
}

func TestV1AloneTracksServices(t *testing.T) {
	t.Parallel()
	if _, v1 := cgroupOf(t, os.Getpid(), "pids"); !v1 {
		t.Skip("this machine has no cgroup v1")
	}
	hideV2 := "[ ! -d /sys/fs/cgroup/unified ] || mount -t tmpfs none /sys/fs/cgroup/unified"
	in := testkit.Boot(t, afterMounts(t, hideV2, scripted(t, "", escape)))
	escapee := printedPID(t, in)
	in.Do("stop", "it")
	testkit.Eventually(t, "the escapee to be reaped", func() bool { return processState(escapee) == "" })
}

func TestWithoutCgroups(t *testing.T) {
	t.Parallel()
	setup := scripted(t, "pids.max 9; cpu.max 1", escape)
	testkit.Files{"etc/init/other.rc": "service other /bin/it\n pids.max 9\n"}.Write(t, setup.Root)
	in := testkit.Boot(t, afterMounts(t, "mount -t tmpfs none /sys/fs/cgroup", setup))
	escapee := printedPID(t, in)
	in.Do("restart", "it")
	saidOnce(t, in, "tracked by process group")
	saidOnce(t, in, "pids.max")
	saidOnce(t, in, "cpu.max")
	if in.Stop(); processState(escapee) != "" {
		t.Error("the escapee outlived halinit")
	}
}
