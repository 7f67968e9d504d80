package hals

import (
	"os"
	"strings"
	"testing"

	"github.com/halinit/halinit/internal/testkit"
)

func TestWhyOnARunningInstance(t *testing.T) {
	t.Parallel()
	d := boot(t, 600_000, testkit.Files{fregProgram: "#!/bin/sh\necho no such device >&2\nexit 3"})
	d.waitState(irName, "running")
	testkit.Contains(t, d.Do("why", irName), "running as pid", "registered by pid", "Nothing to fix.")
	testkit.Contains(t, d.Do("why", fregName), "the next client starts service "+fregService, "Nothing to fix.")
	if state := d.hal(fregName).State; state != "lazy" {
		t.Errorf("why left freg %s", state)
	}

	d.run("system/bin/freg_test")
	d.WaitOutput("no such device")
	for _, args := range [][]string{{fregName}, {fregService}, {"--root", d.root, fregName}} {
		testkit.Contains(t, d.Do(append([]string{"why"}, args...)...),
			"FAIL  now", "exited with status 3", "no such device", "Fix: mend what its last exit and output show")
	}
	testkit.Contains(t, d.Do("why", "--root", testkit.ExampleRoot(t), fregName), "on paper", "Nothing to fix.")

	if os.Geteuid() == 0 {
		got := testkit.Run(t, testkit.AsUser(d.Command(d.Binary, "why", fregName), 4000))
		testkit.Contains(t, got.Stdout, "exited with status 3", "its output is not shown")
	}
}

func TestWhyNoticesChangedFiles(t *testing.T) {
	t.Parallel()
	d := boot(t, 0, testkit.Files{fregXML: ""})
	testkit.Contains(t, d.Do("why", fregName), "FAIL  manifest", "<fqname>@1.0::IFreg/default</fqname>")

	declaration, err := os.ReadFile(testkit.ExampleRoot(t) + "/" + fregXML)
	testkit.Must(t, err)
	testkit.Files{fregXML: string(declaration)}.Write(t, d.root)
	testkit.Contains(t, d.Do("why", fregName), "ok    manifest", "Fix: the files have changed", "halinit reload")
	d.Do("reload")
	d.expectValue("97")

	testkit.Files{
		fregXML: strings.Replace(string(declaration), "/default", "/new", 1),
		fregRC:  strings.Replace(fregHeader, " default", " new", 1) + " disabled\n",
	}.Write(t, d.root)
	testkit.Contains(t, d.Do("why", strings.Replace(fregName, "/default", "/new", 1)), "Fix: the files have changed")

	if got := d.Try("why", "vendor.freg-1-1"); got.Status != 1 {
		t.Errorf("an unknown service: %+v", got)
	}
}

func TestWhyBlamesAServiceThatNeverRegisters(t *testing.T) {
	t.Parallel()
	d := boot(t, 0, testkit.Files{fregProgram: "#!/bin/sh\nexec sleep 600"})
	d.Do("start", fregService)
	for _, subject := range []string{fregName, fregService} {
		testkit.Contains(t, d.Do("why", subject), "has not registered it", "Fix: make /"+fregProgram+" register")
	}
}

func TestWhyShowsWhatAServiceRegisteredInstead(t *testing.T) {
	t.Parallel()
	const other = "android.hardware.freg@1.0::IFreg/other"
	d := boot(t, 600_000, testkit.Files{
		"vendor/etc/vintf": "",
		fregRC:             "service f /" + fregProgram + "\n interface " + strings.Replace(other, "/", " ", 1) + "\n",
	})
	testkit.Eventually(t, "why to name the instance", func() bool {
		return strings.Contains(d.Do("why", other), "it has registered "+fregName)
	})
}

func TestWhyFindsALazyHALThatIsNotOneshot(t *testing.T) {
	t.Parallel()
	d := boot(t, 1, testkit.Files{fregRC: fregHeader + " disabled\n restart_period 600\n"})
	d.expectValue("97")
	d.WaitProp("init.svc."+fregService, "restarting")
	testkit.Contains(t, d.Do("why", fregName), `Fix: `+d.path(fregRC)+`:1: add "oneshot"`)
}

func TestWhyFindsAFolderThatShutsTheServiceOut(t *testing.T) {
	t.Parallel()
	testkit.NeedRoot(t)
	d := boot(t, 0, nil)
	testkit.Must(t, os.Chmod(d.path("vendor/bin"), 0o700))
	testkit.Contains(t, d.run("system/bin/freg_test").Stderr, "permission denied")
	testkit.Contains(t, d.Do("why", fregName), "it runs as system, whom the mode 0700 of "+d.path("vendor/bin")+" keeps out")
}
