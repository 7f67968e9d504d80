// Package operate_test tries the commands that operate a running instance.
package operate_test

import (
	"encoding/json"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/halinit/halinit/internal/boot/status"
	"github.com/halinit/halinit/internal/testkit"
)

func wantFailure(t *testing.T, result testkit.Result, exitStatus int, parts ...string) {
	t.Helper()
	if result.Status != exitStatus {
		t.Errorf("got %+v, want status %d", result, exitStatus)
	}
	testkit.Contains(t, result.Stderr, parts...)
}

func services(t *testing.T, in *testkit.Instance) map[string]status.Service {
	t.Helper()
	var report status.Report
	testkit.Must(t, json.Unmarshal([]byte(in.Do("status", "--json")), &report))
	byName := map[string]status.Service{}
	for _, service := range report.Services {
		byName[service.Name] = service
	}
	return byName
}

func TestUsageErrors(t *testing.T) {
	in := testkit.Boot(t, testkit.Setup{})
	for _, line := range []string{
		"begin", "start", "start a --class b", "signal HUP", "signal HOP a", "status --jsno", "run --transport pigeon", "run --log-format xml", "run --prop novalue", "run --wait-ready --", "run --remap-exit 256",
		"run /bin/sh",
	} {
		wantFailure(t, in.Try(strings.Fields(line)...), 2, "usage: halinit")
	}
	for line, want := range map[string]string{
		"why": "an argument is missing", "setprop a": "an argument is missing", "logs a b": "too many arguments", "setprop a b c": "too many arguments",
		"run --remap-exit x": "expected a whole number", "status --json=maybe": "expected true or false", "waitprop a b --timeout x": "such as 30s",
	} {
		wantFailure(t, in.Try(strings.Fields(line)...), 2, want)
	}
}

func TestStartStopRestart(t *testing.T) {
	in := testkit.Boot(t, testkit.Setup{RC: "service web sleep 600\n disabled\nservice gone /no/such/program\n disabled\n"})
	in.Do("start", "web")
	first := services(t, in)["web"]
	in.Do("restart", "web")
	if second := services(t, in)["web"]; first.PID == 0 || second.PID == first.PID || second.State != status.Running || second.Restarts != 1 {
		t.Errorf("before the restart: %+v\nafter: %+v", first, second)
	}
	in.Do("stop", "web")
	testkit.Contains(t, in.Do("status"), "stopped", "was killed by SIGTERM")

	wantFailure(t, in.Try("start", "wed"), 1, `did you mean "web"?`)
	wantFailure(t, in.Try("start", "gone"), 1, "cannot start gone", "/no/such/program")
}

func TestHealthNamesWhatIsDown(t *testing.T) {
	in := testkit.Start(t, testkit.Setup{RC: `on init
    wait_for_prop go 1
service web sleep 600
    ready property web.up 1
`})
	testkit.Eventually(t, "the boot to be held", func() bool { return strings.Contains(in.Do("status"), "test.rc:2: wait_for_prop go 1") })
	wantFailure(t, in.Try("health"), 1, "halinit is booting", "test.rc:2")

	in.Do("setprop", "go", "1")
	in.WaitProp("sys.boot_completed", "1")
	wantFailure(t, in.Try("health"), 1, "web: ")

	in.Do("setprop", "web.up", "1")
	in.Do("start", "web")
	in.Do("health")
}

func TestReload(t *testing.T) {
	const kept = "service kept sleep 600\n"
	in := testkit.Boot(t, testkit.Setup{RC: kept + "service changed sleep 600\nservice removed sleep 600\n"})
	for _, name := range []string{"kept", "changed", "removed"} {
		in.Do("start", name)
	}
	before := services(t, in)

	testkit.Must(t, os.WriteFile(in.RCFile, []byte(kept+"service changed sleep 601\n usr root\n"), 0o644))
	wantFailure(t, in.Try("reload"), 1, "old configuration stays", "test.rc:3")
	for name, service := range services(t, in) {
		if service.PID != before[name].PID {
			t.Errorf("a failed reload touched %s", name)
		}
	}

	testkit.Must(t, os.WriteFile(in.RCFile, []byte("service added sleep 600\nservice changed sleep 601\n"+kept), 0o644))
	testkit.Contains(t, in.Do("reload"), "added added; changed changed; removed removed")
	in.WaitProp("init.svc.added", "running")
	in.WaitProp("init.svc.changed", "running")
	after := services(t, in)
	if len(after) != 3 || after["kept"].PID != before["kept"].PID || after["changed"].PID == before["changed"].PID {
		t.Errorf("before the reload: %+v\nafter: %+v", before, after)
	}
}

func TestLogs(t *testing.T) {
	in := testkit.Boot(t, testkit.Setup{RC: `service early echo one
    oneshot
service late echo two
    oneshot
    disabled
`})
	in.WaitOutput("early | one")
	if got := in.Do("logs", "early"); got != "early | one" {
		t.Errorf("logs early = %q", got)
	}
	wantFailure(t, in.Try("logs", "erly"), 1, `did you mean "early"?`)

	var followed testkit.Buffer
	follower := in.Command(in.Binary, "logs", "-f")
	follower.Stdout, follower.Stderr = &followed, &followed
	testkit.Must(t, follower.Start())
	testkit.Eventually(t, "the history", func() bool { return followed.String() == "early | one\n" })
	in.Do("setprop", "ctl.start", "late")
	testkit.Eventually(t, "the new line", func() bool { return followed.String() == "early | one\nlate | two\n" })
	in.Stop()
	if err := follower.Wait(); err != nil {
		t.Errorf("logs -f did not end cleanly with the instance: %v\n%s", err, &followed)
	}
}

func TestBadLineCostsItselfUnlessStrict(t *testing.T) {
	const rc = "on boot\n setporp a 1\n setprop b 2\n"
	lenient := testkit.Boot(t, testkit.Setup{RC: rc})
	lenient.WaitProp("b", "2")
	lenient.WaitOutput("test.rc:2:2")

	strict := testkit.Start(t, testkit.Setup{RC: rc, Args: []string{"--strict"}})
	wantFailure(t, testkit.Result{Status: strict.Wait(), Stderr: strict.Stderr.String()}, 1, "test.rc:2:2", "--strict")
}

func TestBrokenDenyStopsTheBoot(t *testing.T) {
	in := testkit.Boot(t, testkit.Setup{})
	for rule, status := range map[string]int{
		`deny { find = ["*"] }`:                      0,
		`allow { fnid = ["*"] } # no deny { is here`: 0,
		`deny { fnid = ["*"] }`:                      1,
		`deny { find = ["*" }`:                       1,
		"deny {\nusers = [\"-\"]\nfind = [\"*\"]\n}": 1,
	} {
		root := testkit.Files{"etc/init/policy.hcl": "policy {\n" + rule + "\n}\n"}.Tree(t)
		run := in.Command(in.Binary, "run", "--root", root, "--", "true")
		run.Env = append(slices.Clip(run.Env), "HALINIT_RUNTIME_DIR="+root+"/run")
		if result := testkit.Run(t, run); result.Status != status || strings.Contains(result.Stderr, "a deny block") != (status == 1) {
			t.Errorf("%s gave %+v, want status %d", rule, result, status)
		}
	}
}

func TestJSONLogIsNothingButJSON(t *testing.T) {
	in := testkit.Boot(t, testkit.Setup{
		RC:   "oops\nservice forger printf \"x\\042}\\n{\\042service\\042:\\042web\\042}\\033[2J\\n\"\n oneshot\n",
		Args: []string{"--log-format", "json"},
	})
	in.WaitProp("init.svc.forger", "stopped")
	in.Stop()
	var texts []string
	for line := range strings.Lines(in.Stdout.String() + in.Stderr.String()) {
		var entry struct{ Service, Text string }
		if err := json.Unmarshal([]byte(line), &entry); err != nil || entry.Service == "web" {
			t.Errorf("bad line (%v): %s", err, line)
		}
		if entry.Text != "" {
			texts = append(texts, entry.Text)
		}
	}
	if len(texts) != 2 || texts[0] != `x"}` {
		t.Errorf("the service's lines are %q", texts)
	}
}
