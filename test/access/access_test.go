// Package access_test tries each cell of the access table with real uids, over
// the kernel's binder driver where there is one and the userspace one elsewhere.
package access_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/halinit/halinit/internal/testkit"
)

// The users. In the example tree, the ir and freg services run as system.
const root, system, radio, stranger = 0, 1000, 1001, 4242

const (
	ir        = "android.hardware.ir@1.0::IConsumerIr/default"
	irService = "vendor/bin/hw/android.hardware.ir@1.0-service"
	irRC      = "vendor/etc/init/android.hardware.ir@1.0-service.rc"
	allowed   = ""
)

type device struct {
	*testkit.Instance
	root string
}

// boot starts the example tree with a service that runs as radio, and with the
// ir HAL left for a test to register.
func boot(t *testing.T, files testkit.Files) device {
	t.Helper()
	testkit.NeedRoot(t)
	binder := os.Getenv("HALINIT_TEST_BINDER")
	if binder == "" { // The kernel's device takes one manager at a time.
		t.Parallel()
	}
	tree := testkit.ExampleRoot(t)
	testkit.Files{
		"etc/init/modem.rc": "service modem /system/bin/halinit watchprops\n user radio\n",
		irRC:                "service ir /" + irService + "\n user system\n disabled\n interface " + strings.Replace(ir, "/", " ", 1),
	}.Write(t, tree)
	files.Write(t, tree)
	setup := testkit.Setup{Root: tree}
	if binder != "" {
		setup.Args = []string{"--transport", "kernel", "--binder-device", binder}
	}
	return device{testkit.Boot(t, setup), tree}
}

func (d device) as(uid uint32, program string, args ...string) *exec.Cmd {
	return testkit.AsUser(d.Command(filepath.Join(d.root, program), args...), uid)
}

// try runs a command of /system/bin, which must succeed or be refused for that reason.
func (d device) try(t *testing.T, uid uint32, command, reason string) {
	t.Helper()
	words := strings.Fields(command)
	d.expect(t, testkit.Run(t, d.as(uid, "system/bin/"+words[0], words[1:]...)), command, reason)
}

func (d device) expect(t *testing.T, result testkit.Result, what, reason string) {
	t.Helper()
	switch {
	case reason == allowed && result.Status != 0:
		t.Errorf("%s failed: %s", what, result.Stderr)
	case reason != allowed && (result.Status == 0 || !strings.Contains(result.Stderr, reason)):
		t.Errorf("%s gave %+v, want a refusal with %q", what, result, reason)
	case reason != allowed:
		d.WaitOutput(reason)
	}
}

// register runs the ir HAL by hand.
func (d device) register(t *testing.T, uid uint32, reason string) {
	t.Helper()
	server := d.as(uid, irService)
	if reason != allowed {
		d.expect(t, testkit.Run(t, server), "registering", reason)
		return
	}
	registered := func() bool {
		return strings.Contains(d.Do("lshal", "--json"), `"pid": `+strconv.Itoa(server.Process.Pid)+",")
	}
	testkit.Must(t, server.Start())
	testkit.Eventually(t, "the HAL to be registered", registered)
	testkit.Must(t, server.Process.Kill())
	_ = server.Wait() // It reports the kill.
}

var (
	looking     = []string{"getprop", "halinit status", "halinit timeline", "lshal", "freg_test"}
	controlling = []string{
		"setprop ctl.restart modem", "stop modem", "start modem", "halinit restart modem",
		"halinit reload", "halinit logs", "halinit logs modem",
		"setprop ctl.interface_stop " + ir,
	}
)

func TestDefaults(t *testing.T) {
	d := boot(t, nil)
	const notPrivileged, notAService = "only root and halinit's own user control services", "the users of services may"
	for _, row := range []struct {
		name                   string
		uid                    uint32
		set, register, control string
	}{
		{"root", root, allowed, allowed, allowed},
		{"the HAL's own user", system, allowed, allowed, notPrivileged},
		{"another service's user", radio, allowed, "service ir, which runs as system (uid 1000), claims it", notPrivileged},
		{"anyone else", stranger, notAService, "uid 4242 may not register " + ir, notPrivileged},
	} {
		t.Run(row.name, func(t *testing.T) {
			for _, command := range looking {
				d.try(t, row.uid, command, allowed)
			}
			for _, command := range controlling {
				d.try(t, row.uid, command, row.control)
			}
			d.try(t, row.uid, "setprop set.by "+strconv.Itoa(int(row.uid)), row.set)
			d.try(t, row.uid, "setprop init.svc.modem stopped", "only halinit sets init.svc.*")
			d.register(t, row.uid, row.register)
			if row.control != allowed {
				d.try(t, row.uid, "setprop sys.powerctl shutdown", row.control)
			}
		})
	}
	if got := d.Do("getprop", "set.by"); got != strconv.Itoa(radio) {
		t.Errorf("set.by = %q; the stranger's set must not have counted", got)
	}
	d.try(t, root, "setprop sys.powerctl shutdown", allowed)
	if status := d.Wait(); status != 0 {
		t.Errorf("status %d after sys.powerctl, want 0", status)
	}
}

func TestServiceUserMayRegisterWhatNoOneClaims(t *testing.T) {
	d := boot(t, testkit.Files{irRC: ""})
	d.register(t, radio, allowed)
	d.register(t, stranger, "the users of services may")
}

func TestPolicyWidensAndNarrows(t *testing.T) {
	d := boot(t, testkit.Files{"etc/init/policy.hcl": `policy {
  allow {
    users    = ["4242"]
    set      = ["guest."]
    control  = ["modem"]
    register = ["android.hardware.ir@*"]
  }
  deny {
    groups = ["radio"]
    set    = ["guest."]
    find   = ["android.hardware.freg@*"]
  }
}
`})
	d.try(t, stranger, "setprop guest.name x", allowed)
	d.try(t, stranger, "setprop host.name x", "uid 4242 may not set host.name")
	d.try(t, stranger, "halinit restart modem", allowed)
	d.try(t, stranger, "start ir", "uid 4242 may not start ir")
	d.register(t, stranger, allowed)

	d.try(t, radio, "setprop guest.name x", "policy.hcl:8")
	d.try(t, radio, "freg_test", "radio (uid 1001) may not find android.hardware.freg@1.0::IFreg")
	d.try(t, system, "freg_test", allowed)

	testkit.Must(t, os.Remove(filepath.Join(d.root, "etc/init/policy.hcl")))
	d.Do("reload")
	d.try(t, stranger, "setprop guest.name y", "uid 4242 may not set guest.name")
	d.try(t, radio, "freg_test", allowed)
}

func TestOtherUsersCannotChangeTheRuntimeFolder(t *testing.T) {
	d := boot(t, nil)
	entries, err := os.ReadDir(string(d.Runtime))
	testkit.Must(t, err)
	targets := []string{d.Runtime.Path("planted")}
	for _, entry := range entries {
		if entry.Type().IsRegular() {
			targets = append(targets, d.Runtime.Path(entry.Name()))
		}
	}
	for _, target := range targets {
		result := testkit.Run(t, testkit.AsUser(d.Command("sh", "-c", `echo >>"$0"`, target), system))
		testkit.Contains(t, result.Stderr, "Permission denied")
	}
}
