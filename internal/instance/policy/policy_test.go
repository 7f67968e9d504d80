package policy_test

import (
	"path/filepath"
	"testing"

	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/instance/policy"
	"github.com/halinit/halinit/internal/sys/rootfs"
	"github.com/halinit/halinit/internal/testkit"
)

const (
	root, system, radio, stranger = 0, 1000, 1001, 4242

	ir, light = "android.hardware.ir@1.0::IConsumerIr", "android.hardware.light@2.0::ILight"

	services = `
service ir /bin/ir
    user system
    group system audio
    interface ` + ir + ` default
service modem /bin/modem
    user radio
`
	allowed = ""
)

func load(t *testing.T, self uint32, blocks string) *policy.Policy {
	t.Helper()
	dir := testkit.Files{"a.rc": services, "policy.hcl": "policy {\n" + blocks + "}\n"}.Tree(t)
	noPasswd, err := rootfs.New(dir)
	testkit.Must(t, err)
	config, problems, err := rcload.Load(rcload.Options{
		Root:     noPasswd,
		Paths:    []string{filepath.Join(dir, "a.rc"), filepath.Join(dir, "policy.hcl")},
		Property: func(string) string { return "" },
	})
	testkit.Must(t, err)
	testkit.Must(t, problems.Err())
	return policy.New(config, self)
}

// want checks that a request is allowed, or refused with that reason.
func want(t *testing.T, err error, reason string) {
	t.Helper()
	switch {
	case reason == allowed && err != nil:
		t.Errorf("refused: %v", err)
	case reason != allowed && err == nil:
		t.Errorf("allowed; want a refusal with %q", reason)
	case err != nil:
		testkit.Contains(t, err.Error(), reason)
	}
}

func TestDefaults(t *testing.T) {
	p := load(t, root, "")
	want(t, p.Set(root, "sys.powerctl", "shutdown"), allowed)
	want(t, p.Register(root, ir, "default"), allowed)
	want(t, p.Set(root, "init.svc.ir", "running"), "only halinit sets init.svc.*")

	want(t, p.Set(radio, "a.b", "1"), allowed)
	want(t, p.Set(radio, "ctl.stop", "ir"), "radio (uid 1001) may not set ctl.stop to ir")
	want(t, p.Set(radio, "sys.powerctl", "shutdown"), "only root")
	want(t, p.Register(system, ir, "default"), allowed)
	want(t, p.Register(radio, ir, "default"), "service ir, which runs as system (uid 1000), claims it at")
	want(t, p.Register(radio, ir, "other"), allowed)

	want(t, p.Find(stranger, ir, "default"), allowed)
	want(t, p.Set(stranger, "a.b", "1"), "uid 4242 may not set a.b")
	want(t, p.Register(stranger, light, "default"), "users of services")
}

func TestUserLinesMeanNothingWithoutRoot(t *testing.T) {
	p := load(t, stranger, "")
	want(t, p.Register(stranger, ir, "default"), allowed)
	want(t, p.Set(stranger, "ctl.stop", "ir"), allowed)
	want(t, p.Set(system, "a.b", "1"), "users of services")
}

func TestAllowWidensOnlyWhatItNames(t *testing.T) {
	p := load(t, root, `allow {
		users    = ["4242"]
		set      = ["sys.", "init."]
		control  = ["ir"]
		register = ["android.hardware.light*"]
	}
	`)
	want(t, p.Set(stranger, "sys.usb", "1"), allowed)
	want(t, p.Set(stranger, "other", "1"), "by default")
	want(t, p.Set(stranger, "sys.powerctl", "shutdown"), "by default")
	want(t, p.Set(stranger, "init.svc.ir", "stopped"), "only halinit")
	want(t, p.Set(stranger, "ctl.interface_restart", ir+"/default"), allowed)
	want(t, p.Set(stranger, "ctl.stop", "modem"), "by default")
	want(t, p.Control(stranger, "reload", policy.Everything), "by default")
	want(t, p.Register(stranger, light, "default"), allowed)
	want(t, p.Register(stranger, ir, "default"), "claims it")
	want(t, p.Set(stranger+1, "sys.usb", "1"), "by default")
}

func TestRuleThatNamesTheCallerBeatsOneForEveryone(t *testing.T) {
	p := load(t, root, `deny {
		find = ["`+ir+`"]
	}
	allow {
		groups = ["audio"]
		find   = ["`+ir+`/default"]
	}
	`)
	want(t, p.Find(system, ir, "default"), allowed)
	want(t, p.Find(system, ir, "other"), "policy.hcl:2")
	want(t, p.Find(radio, ir, "default"), "policy.hcl:2")
	want(t, p.Find(radio, light, "default"), allowed)
	want(t, p.Find(root, ir, "default"), allowed)
}

func TestDenyBeatsAllowAndCanNameRoot(t *testing.T) {
	p := load(t, root, `allow {
		users   = ["radio"]
		control = ["*"]
	}
	deny {
		users   = ["radio", "root"]
		control = ["ir"]
	}
	`)
	want(t, p.Control(radio, "stop modem", "modem"), allowed)
	want(t, p.Control(radio, "stop ir", "ir"), "policy.hcl:6")
	want(t, p.Control(radio, "read every log", policy.Everything), "policy.hcl:6")
	want(t, p.Control(root, "stop ir", "ir"), "policy.hcl:6")
}

func TestFindingAnyHALIsForRootWithNoDenial(t *testing.T) {
	for _, c := range []struct {
		uid    uint32
		blocks string
		want   bool
	}{
		{root, "", true},
		{system, "", false},
		{root, "deny {\n find = [\"" + ir + "\"]\n}\n", true},
		{root, "deny {\n users = [\"root\"]\n find = [\"" + ir + "\"]\n}\n", false},
	} {
		if got := load(t, root, c.blocks).FindsAny(c.uid); got != c.want {
			t.Errorf("%+v: got %t", c, got)
		}
	}
}
