// Package hals tests the service manager and the ir and freg examples in a real halinit.
package hals

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/halinit/halinit/internal/instance/lshal"
	"github.com/halinit/halinit/internal/sys/rundir"
	"github.com/halinit/halinit/internal/testkit"
)

const (
	fregName    = "android.hardware.freg@1.0::IFreg/default"
	fregService = "vendor.freg-1-0"
	fregProgram = "vendor/bin/hw/android.hardware.freg@1.0-service"
	fregRC      = "vendor/etc/init/android.hardware.freg@1.0-service.rc"
	fregHeader  = "service " + fregService + " /" + fregProgram + "\n interface android.hardware.freg@1.0::IFreg default\n"
	fregValue   = "sys/class/freg/freg/val"
	fregXML     = "vendor/etc/vintf/manifest/android.hardware.freg@1.0-service.xml"
	irName      = "android.hardware.ir@1.0::IConsumerIr/default"
	irProgram   = "vendor/bin/hw/android.hardware.ir@1.0-service"
)

// device is a halinit that has booted the example tree.
type device struct {
	*testkit.Instance
	t    *testing.T
	root string
}

// boot starts the example tree with some files replaced. An empty one is removed.
func boot(t *testing.T, idleMillis int, changes testkit.Files) device {
	t.Helper()
	root := testkit.ExampleRoot(t)
	for name, content := range changes {
		testkit.Must(t, os.RemoveAll(filepath.Join(root, name)))
		if content != "" {
			testkit.Files{name: content}.Write(t, root)
		}
	}
	args := []string{"--prop", fmt.Sprint("ro.halinit.lazy_idle_ms=", idleMillis)}
	return device{testkit.Boot(t, testkit.Setup{Root: root, Args: args}), t, root}
}

// join makes the test itself a client of the device, and so cannot be parallel.
func (d device) join() { d.t.Setenv(rundir.EnvVar, string(d.Runtime)) }

func (d device) path(name string) string { return filepath.Join(d.root, name) }

func (d device) run(program string) testkit.Result {
	return testkit.Run(d.t, d.Command(d.path(program)))
}

func (d device) expectValue(want string) {
	d.t.Helper()
	if got := d.run("system/bin/freg_test"); got != (testkit.Result{Stdout: "val = " + want + "\n"}) {
		d.t.Fatalf("freg_test: %+v, want %s", got, want)
	}
}

func (d device) hal(name string) lshal.HAL {
	d.t.Helper()
	var listing struct{ HALs []lshal.HAL }
	testkit.Must(d.t, json.Unmarshal([]byte(d.Do("lshal", "--json")), &listing))
	i := slices.IndexFunc(listing.HALs, func(h lshal.HAL) bool { return h.Name == name })
	if i < 0 {
		d.t.Fatalf("lshal lacks %s: %+v", name, listing)
	}
	return listing.HALs[i]
}

func (d device) waitState(name, state string) lshal.HAL {
	d.t.Helper()
	var h lshal.HAL
	testkit.Eventually(d.t, name+" to be "+state, func() bool {
		h = d.hal(name)
		return h.State == state
	})
	return h
}

func TestFregStartsOnFirstUse(t *testing.T) {
	t.Parallel()
	d := boot(t, 600_000, nil)
	if ready := d.Do("getprop", "hwservicemanager.ready"); ready != "true" {
		t.Errorf("hwservicemanager.ready = %q", ready)
	}
	if h := d.hal(fregName); h.State != "lazy" || h.Service != fregService || h.Manifest != d.path(fregXML)+":5" {
		t.Errorf("before its first client: %+v", h)
	}
	d.expectValue("97")
	pid := d.hal(fregName).PID

	testkit.Files{fregValue: "18446744073709551615\n"}.Write(t, d.root)
	d.expectValue("18446744073709551615")
	testkit.Files{fregValue: "ninety"}.Write(t, d.root)
	if got := d.run("system/bin/freg_test"); got.Status == 0 || !strings.Contains(got.Stderr, `holds "ninety"`) {
		t.Errorf("with a bad register: %+v", got)
	}
	if h := d.hal(fregName); pid == 0 || h.PID != pid {
		t.Errorf("one process should have served all calls: pid %d, then %+v", pid, h)
	}
}

func TestFregExitsWhenIdleAndStartsAgain(t *testing.T) {
	t.Parallel()
	d := boot(t, 20, nil)
	for range 3 {
		d.expectValue("97")
		d.waitState(fregName, "lazy")
	}
	d.Do("start", fregService) // It gets no client this time.
	d.WaitProp("init.svc."+fregService, "stopped")
}

func TestIRRunsFromBootAsSystem(t *testing.T) {
	t.Parallel()
	d := boot(t, 0, nil)
	h := d.waitState(irName, "running")
	if os.Geteuid() == 0 {
		status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", h.PID))
		testkit.Must(t, err)
		testkit.Contains(t, string(status), "Uid:\t1000\t1000")
	}
	testkit.Contains(t, d.run("system/bin/ir_test").Stdout, "carrier 36000-40000 Hz\n", "sent [9000 4500 560] at 38000 Hz\n")
	testkit.Contains(t, d.Do("lshal", "debug", irName), "last transmission: 38000 [9000 4500 560]")

	for line := range strings.Lines(d.Do("lshal")) {
		if fields := strings.Fields(line); fields[0] == irName {
			if want := []string{irName, "running", "vendor.ir-hal-1-0", strconv.Itoa(h.PID)}; !slices.Equal(fields[:4], want) {
				t.Errorf("lshal shows %q, want %q", fields, want)
			}
			return
		}
	}
	t.Error("lshal's table lacks ir")
}

func TestLshalDebugMistakes(t *testing.T) {
	t.Parallel()
	d := boot(t, 0, nil)
	if got := d.Try("lshal", "debug", "IFreg"); got.Status != 2 {
		t.Errorf("a malformed name: %+v", got)
	}
	got := d.Try("lshal", "debug", "android.hardware.freg@1.0::IFreg/other")
	if got.Status != 1 || !strings.Contains(got.Stderr, "declared instead: ") || !strings.Contains(got.Stderr, fregName+" at ") {
		t.Errorf("an undeclared name: %+v", got)
	}
}

func TestWhoMayRegister(t *testing.T) {
	t.Parallel()
	testkit.NeedRoot(t)
	d := boot(t, 0, testkit.Files{
		"vendor/etc/init/other.rc": "service other /bin/none\n user 4000\n disabled\n",
		"vendor/etc/init/policy.hcl": `policy {
  deny {
    users = ["4002"]
    find  = ["android.hardware.freg*"]
  }
}
`,
	})
	before := d.waitState(irName, "running")
	as := func(uid uint32, program string) testkit.Result {
		return testkit.Run(t, testkit.AsUser(d.Command(d.path(program)), uid))
	}
	for _, uid := range []uint32{4000, 4001} { // One has a service, and the other none.
		if got := as(uid, irProgram); got.Status == 0 || !strings.Contains(got.Stderr, "vendor.ir-hal-1-0, which runs as system") {
			t.Errorf("uid %d registering ir: %+v", uid, got)
		}
		d.WaitOutput(fmt.Sprintf("uid %d may not register %s", uid, irName))
	}
	if after := d.hal(irName); after.PID != before.PID {
		t.Errorf("ir was replaced: %+v", after)
	}

	if got := as(4002, "system/bin/freg_test"); got.Status == 0 || !strings.Contains(got.Stderr, "policy.hcl:2") {
		t.Errorf("a denied client: %+v", got)
	}
	if h := d.hal(fregName); h.State != "lazy" {
		t.Errorf("a denied client started freg: %+v", h)
	}
	if got := as(4001, "system/bin/freg_test"); got.Stdout != "val = 97\n" {
		t.Errorf("anyone may find and so start a HAL, but: %+v", got)
	}
}
