package lifecycle

import (
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/halinit/halinit/internal/testkit"
)

func TestCommandsRunInOrder(t *testing.T) {
	t.Parallel()
	s := boot(t, `
		service job DIR/note job
			disabled
		on property:persist.mode=fast
			exec DIR/note sweep
		on boot
			setprop persist.mode fast
			exec /bin/sh -c "DIR/note boot $$GREETING $$(cat DIR/file)"
		on init
			export GREETING hello
			write DIR/file ${ro.cold_boot_done}
			exec_start job
			exec -- /no/such/program
			exec - -- DIR/note init`)
	s.waitJournal("job", "init", "boot hello true", "sweep")
	s.WaitOutput("test.rc:13")
}

func TestSettingUpTooLateIsReported(t *testing.T) {
	t.Parallel()
	s := boot(t, "service a /bin/sleep ${time:-1000}\non boot\n setprop time 2000")
	s.WaitOutput(`test.rc:3:2: service "a" has already been started`)
}

func TestAHeldQueueStallsNothingElse(t *testing.T) {
	t.Parallel()
	for _, command := range []string{"wait_for_prop never 1", "wait DIR/never 1000", "exec /bin/sleep 1000", "write DIR/fifo x"} {
		t.Run(command, func(t *testing.T) {
			t.Parallel()
			s := start(t, "on boot\n exec mkfifo DIR/fifo\n "+command+"\n exec DIR/note never\n"+
				"on shutdown\n exec DIR/note bye\nservice a /bin/sleep 1000\n restart_backoff 0.01 0.01")
			testkit.Eventually(t, "status to show the hold", func() bool {
				hold := report(t, s.Instance).Hold
				return hold != nil && hold.Line == 3 && hold.File == s.RCFile
			})
			testkit.Contains(t, s.Do("status"), "test.rc:3")
			testkit.Contains(t, s.Do("timeline"), "has not completed", "still in progress")

			testkit.Signal(t, s.service("a").PID, syscall.SIGKILL)
			testkit.Eventually(t, "a restart", func() bool { return s.service("a").Restarts == 1 })
			s.Do("setprop", "ctl.stop", "a")
			s.WaitProp("init.svc.a", "stopped")
			s.wantExit(s.Stop(), 0)
			s.waitJournal("bye")
		})
	}
}

func TestATriggerLoopStarvesNothing(t *testing.T) {
	s := boot(t, `
		service a /bin/sleep 1000
		on property:spin=*
			setprop spin 1
			setprop spin 2`)
	s.Do("setprop", "spin", "0")
	s.WaitOutput("the action queue is full")
	s.Do("restart", "a")
	s.wantExit(s.Stop(), 0)
}

func TestShutdownStopsDependentsFirstAndNamesWhatItKilled(t *testing.T) {
	t.Parallel()
	s := boot(t, `
		service db DIR/polite db
			ready property db.up 1
			stop_timeout 1000
		service mule DIR/stubborn mule
			after db
			stop_timeout 0.05
		service web DIR/polite web
			after mule
			stop_timeout 1000
		on shutdown
			exec DIR/note on shutdown`)
	s.waitUp("db")
	s.Do("setprop", "db.up", "1")
	s.waitUp("mule")
	s.waitUp("web")
	s.wantFailure("setprop sys.powerctl shutdwon", `expected "shutdown[,REASON]"`)
	s.Do("setprop", "sys.powerctl", "shutdown,test")
	s.wantExit(s.Wait(), 0)
	s.waitJournal("started db", "started web", "on shutdown", "stopped web", "stopped db")
	_, summary, _ := strings.Cut(s.Stderr.String(), "had to be killed")
	testkit.Contains(t, summary, "mule")
}

func TestCommand(t *testing.T) {
	t.Parallel()
	for script, want := range map[string]int{
		`[ "$(halinit getprop sys.boot_completed) $(halinit getprop init.svc.a)" = "1 running" ] && exit 7`: 7,
		`kill -KILL $$`: 137,
		`trap 'exit 5' TERM; kill -TERM $PPID; sleep 1000 & wait`: 5,
	} {
		s := start(t, "service a /bin/sleep 1000", "--", "sh", "-c", script)
		s.wantExit(s.Wait(), want)
	}
	for program, want := range map[string]int{"/no/such/program": 127, "/etc/passwd": 126} {
		s := start(t, "", "--", program)
		s.wantExit(s.Wait(), want)
		testkit.Contains(t, s.Stderr.String(), "error: the command could not start: ", program)
	}
}

func TestTimeline(t *testing.T) {
	t.Parallel()
	s := boot(t, "service web /bin/sleep 1000\non init\n exec /bin/sh -c \"sleep 0.01 # <b>&\"")
	testkit.Contains(t, s.Do("timeline"), "The boot completed", "<b>&", "test.rc:3", "web")
	chart := s.Do("timeline", "--svg")
	testkit.Contains(t, chart, "&lt;b&gt;&amp;", ">web<")

	render := exec.CommandContext(t.Context(), testkit.NeedTool(t, "rsvg-convert", "librsvg2-bin"))
	render.Stdin = strings.NewReader(chart)
	if result := testkit.Run(t, render); result.Status != 0 || !strings.HasPrefix(result.Stdout, "\x89PNG") {
		t.Errorf("the chart does not render: %s", result.Stderr)
	}
}

func TestSimulateRunsNothing(t *testing.T) {
	t.Parallel()
	dir := testkit.TempDir(t)
	testkit.Files{"a.rc": strings.ReplaceAll("service a /bin/touch DIR/a\n disabled\non property:go=1\n mkdir DIR/b\n start a\n", "DIR", dir)}.Write(t, dir)
	halinit := testkit.Program(t, "./cmd/halinit")
	simulate := func(args ...string) testkit.Result {
		return testkit.Run(t, exec.CommandContext(t.Context(), halinit, append([]string{"simulate", dir + "/a.rc"}, args...)...))
	}
	testkit.Contains(t, simulate().Stdout, "go is not set", "it is disabled")
	testkit.Contains(t, simulate("--set", "go=1", "-v").Stdout, "mkdir", "started a: start a at "+dir+"/a.rc:5")
	if result := simulate("--set", "go"); result.Status != 2 {
		t.Errorf("a bad --set gives %+v", result)
	}
	if entries, err := os.ReadDir(dir); err != nil || len(entries) != 1 {
		t.Errorf("the folder now holds %v (%v)", entries, err)
	}
}
