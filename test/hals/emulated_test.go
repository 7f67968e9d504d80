package hals

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/halinit/halinit/internal/testkit"
)

const (
	cName   = "android.hardware.freg@1.0::IFreg/c"
	cXML    = "vendor/etc/vintf/manifest/android.hardware.freg@1.0-service-c.xml"
	cClient = "system/bin/freg_c_test"
)

// bootWithC is boot for the tests of the programs in C, which use the emulated device.
func bootWithC(t *testing.T, idleMillis int, changes testkit.Files) device {
	t.Helper()
	d := boot(t, idleMillis, changes)
	if _, err := os.Stat(d.path(cClient)); errors.Is(err, fs.ErrNotExist) {
		testkit.Missing(t, "needs a C compiler and a static C library (Debian: gcc, libc6-dev)")
	}
	return d
}

func TestClientInCStartsLazyHALsAndKeepsThemUntilItDies(t *testing.T) {
	t.Parallel()
	d := bootWithC(t, 1, nil)
	// It holds both while it waits for a third, which never comes.
	var out testkit.Buffer
	client := d.Command(d.Binary, "exec", "--", "sh", "-c", `echo $$; exec "$0" c default absent`, d.path(cClient))
	client.Stdout = &out
	testkit.Must(t, client.Start())
	d.WaitOutput("IFreg/absent")
	pid, err := strconv.ParseInt(strings.TrimSpace(out.String()), 10, 32)
	testkit.Must(t, err)
	for _, name := range []string{cName, fregName} {
		if h := d.hal(name); h.State != "running" || !slices.Equal(h.ClientPIDs, []int32{int32(pid)}) {
			t.Errorf("while %d holds it: %+v", pid, h)
		}
	}
	testkit.Contains(t, d.Do("why", cName), "vendor.freg-c", fmt.Sprint(d.hal(cName).PID))

	testkit.Must(t, client.Process.Kill())
	_ = client.Wait() // It was killed.
	d.waitState(fregName, "lazy")
	testkit.Eventually(t, "the HAL in C to have no client", func() bool { return len(d.hal(cName).ClientPIDs) == 0 })
}

func TestPolicyKnowsTheUserOfAProgramInC(t *testing.T) {
	t.Parallel()
	testkit.NeedRoot(t)
	const service = "service %s /%s %s\n user %d\n emulate_binder\n oneshot\n disabled\n"
	d := bootWithC(t, 0, testkit.Files{
		"vendor/etc/init/others.rc": fmt.Sprintf(service+service+service,
			"allowed", cClient, "c", 4001, "denied", cClient, "c", 4002, "impostor", fregProgram+"-c", "", 4003),
		"vendor/etc/init/policy.hcl": "policy {\n deny {\n users = [\"4002\"]\n find = [\"android.hardware.freg*\"]\n }\n}\n",
	})
	d.Do("start", "denied", "impostor")
	d.WaitOutput("uid 4002 may not find")
	d.WaitOutput("uid 4003 may not register " + cName)
	if h := d.hal(cName); h.State != "lazy" {
		t.Errorf("before an allowed client: %+v", h)
	}
	d.Do("start", "allowed")
	d.WaitOutput("c: val = 1\n")
}

// "make soak" runs 10,000.
func TestShortLivedClientsLeaveNothingBehind(t *testing.T) {
	t.Parallel()
	d := bootWithC(t, 600_000, nil)
	runClients := func(n int) {
		d.Do("exec", "--", "sh", "-ec", `i=0; while [ $((i += 1)) -le $1 ]; do "$0" c default >/dev/null; done`, d.path(cClient), strconv.Itoa(n))
	}
	held := func(pid int) int {
		fds, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", pid))
		maps, err := os.ReadFile(fmt.Sprintf("/proc/%d/maps", pid))
		testkit.Must(t, err)
		return len(fds) + strings.Count(string(maps), "/memfd:")
	}
	runClients(1)
	d.waitState(irName, "running")
	pids := []int{d.Process.Pid, d.hal(fregName).PID, d.hal(cName).PID}
	before := []int{held(pids[0]), held(pids[1]), held(pids[2])}
	runClients(testkit.Rounds(1000))
	for i, pid := range pids {
		testkit.Eventually(t, fmt.Sprintf("process %d to be back at %d descriptors and mappings", pid, before[i]), func() bool { return held(pid) <= before[i] })
	}
}

func TestBelowAnotherListenerOneMessageSaysSoAndGoStillWorks(t *testing.T) {
	t.Parallel()
	d := bootWithC(t, 0, nil)
	got := d.Try("exec", "--", "env", "HALINIT_RUNTIME_DIR="+filepath.Join(testkit.TempDir(t), "inner"),
		d.Binary, "run", "--root", testkit.ExampleRoot(t), "--emulate-binder", "all", "--", d.path("system/bin/freg_test"))
	if all := got.Stdout + got.Stderr; got.Status != 0 || !strings.Contains(all, "val = 97\n") || strings.Count(all, "another seccomp listener") != 1 {
		t.Errorf("%+v", got)
	}
}
