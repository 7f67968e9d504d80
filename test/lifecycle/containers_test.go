package lifecycle

import (
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/halinit/halinit/internal/testkit"
)

func TestAStopInAnActionIsOverBeforeTheNextLine(t *testing.T) {
	t.Parallel()
	root := testkit.TempDir(t)
	testkit.Must(t, exec.CommandContext(t.Context(), "cp", testkit.NeedTool(t, "sleep", "coreutils"), root).Run())
	in := testkit.Boot(t, testkit.Setup{Root: root, RC: `
service a /sleep 1000
    socket a stream 0600
    onrestart setprop crashed 1
on property:go=*
    stop a
    setprop between ${init.svc.a}
    start a
    setprop done ${go}
`})
	for _, round := range []string{"1", "2", "3"} {
		in.Do("setprop", "go", round)
		in.WaitProp("done", round)
		_, err := os.Stat(root + "/dev/socket/a")
		testkit.Must(t, err)
	}
	if between, crashed := in.Do("getprop", "between"), in.Do("getprop", "crashed"); between != "stopped" || crashed != "" {
		t.Errorf("between the lines a was %q, and crashed is %q", between, crashed)
	}
}

func TestALoopOfRestartsIsSlowedAndNamed(t *testing.T) {
	t.Parallel()
	s := boot(t, "service a sleep 1000\n onrestart setprop hop 1\non property:hop=1\n restart a\n")
	s.Do("restart", "a")
	s.WaitOutput("starts are slowed")
	testkit.Contains(t, s.Stderr.String(), "test.rc:2", "test.rc:4")
	testkit.Eventually(t, "health to name the loop", func() bool { return strings.Contains(s.Try("health").Stderr, "over and over") })
}

func TestStatusShowsACrashLoopAndAFailedExec(t *testing.T) {
	t.Parallel()
	s := boot(t, `service a sh -c "echo no config; exit 3"
    restart_backoff 0.05 0.1
on init
    exec -- sh -c "echo no schema; exit 4"
    exec -- sh -c "echo unrelated"
`)
	testkit.Eventually(t, "a crash loop", func() bool { return s.service("a").CrashLoop })
	for range 5 {
		s.wantFailure("health", "crash loop")
	}
	testkit.Contains(t, s.Do("why", "a"), "FAIL", "crash loop", "no config")
	shown := s.Do("status")
	testkit.Contains(t, shown, "a is in a crash loop", "  | no config", "test.rc:4: exec", "status 4", "  | no schema")
	if strings.Contains(shown, "unrelated") {
		t.Errorf("the failed exec has the lines of another:\n%s", shown)
	}
}

func TestASecretIsPassedOnButNeverShown(t *testing.T) {
	t.Parallel()
	const secret = `hunter2 "$x" ${y}`
	in := testkit.Boot(t, testkit.Setup{Env: []string{"PW=" + secret, "WORKER=1"}, RC: `
service worker sh -c "IFS=; test $$#,$$1,$$2 = 2,$$PW,80" sh ${env.PW} ${env.PORT:-80}
    ready exit
    disabled
on boot && property:env.WORKER=1
    exec_start worker
    write /no/such/${env.PW}/file x
    exec -- sh -c "sleep 0.01; exit 1" ${env.PW}
on boot && property:env.PW=other
    stop worker
on property:sys.boot_completed=1
    wait_for_prop never ${env.PW}
`})
	in.WaitOutput("waiting for a property")
	if worker := report(t, in).Services[0]; worker.LastExit == nil || !worker.LastExit.Clean() {
		t.Errorf("the worker did not get its arguments: %+v", worker)
	}
	shown := in.Stderr.String() + in.Try("why", "worker").Stdout
	for _, command := range []string{"getprop", "status", "status --json", "timeline", "logs"} {
		shown += in.Do(strings.Fields(command)...)
	}
	if testkit.Contains(t, shown, "/no/such/${env.PW}"); strings.Contains(shown, "hunter2") {
		t.Errorf("the secret shows:\n%s", shown)
	}
}

func TestExitStatuses(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		rc, args, says string
		status         int
	}{
		"on_failure":    {"service a sh -c \"echo oops; exit 7\"\n on_failure shutdown", "", "  | oops", 7},
		"a signal":      {"service a sh -c \"kill -9 $$$$\"\n on_failure shutdown", "", "SIGKILL", 137},
		"ready_timeout": {"service a sleep 1000\n ready notify\n ready_timeout 0.05\n on_failure shutdown", "", "ready_timeout", 1},
		"on_success":    {"service a true\n on_success shutdown", "", "on_success shutdown", 0},
		"a schedule":    {"service a sh -c \"exit 9\"\n schedule \"@every 0.1s\"\n on_failure shutdown", "", "status 9", 9},
		"critical":      {"service a /no/such/program\n critical", "", "critical service a", 1},
		"no variable":   {"service a true\n user ${env.NO_SUCH_VARIABLE}\n on_failure shutdown", "", "NO_SUCH_VARIABLE is not set", 126},
		"--fail-fast":   {"on init\n exec -- sh -c \"exit 5\"", "--fail-fast", "test.rc:2", 5},
		"ready":         {"service a sh -c \"sleep 0.1; touch DIR/up\"\n ready exit", "--wait-ready -- test -e DIR/up", "", 0},
		"never ready":   {"service a false\n ready exit", "--wait-ready -- true", "service a exited with status 1", 1},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			fill := strings.NewReplacer("DIR", testkit.TempDir(t)).Replace
			in := testkit.Start(t, testkit.Setup{RC: fill(test.rc) + "\n", Args: strings.Fields(fill(test.args))})
			if got := in.Wait(); got != test.status {
				t.Errorf("halinit exited with status %d, want %d", got, test.status)
			}
			testkit.Contains(t, in.Stderr.String(), test.says)
		})
	}
}
