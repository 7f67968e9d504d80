package process

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/halinit/halinit/internal/testkit"
)

// withAndWithoutCgroups runs a test as the machine is, and as under Docker's defaults.
func withAndWithoutCgroups(t *testing.T, test func(t *testing.T, boot func(testkit.Setup) *testkit.Instance)) {
	t.Helper()
	t.Run("as it is", func(t *testing.T) {
		t.Parallel()
		test(t, func(setup testkit.Setup) *testkit.Instance { return testkit.Boot(t, setup) })
	})
	t.Run("without cgroups", func(t *testing.T) {
		t.Parallel()
		test(t, func(setup testkit.Setup) *testkit.Instance {
			return testkit.Boot(t, afterMounts(t, "mount -t tmpfs none /sys/fs/cgroup", setup))
		})
	})
}

// forking returns a setup whose service "it" is not started, and has /run/pid for its pid_file.
func forking(t *testing.T, options, script string) testkit.Setup {
	t.Helper()
	setup := scripted(t, "", "cd $HALINIT_ROOT/run\n"+script)
	testkit.Files{"run/.keep": "", "etc/init/it.rc": "service it /bin/it\n disabled\n pid_file /run/pid\n" + options}.Write(t, setup.Root)
	return setup
}

func pidIn(t *testing.T, path string) int {
	t.Helper()
	text, err := os.ReadFile(path)
	testkit.Must(t, err)
	pid, err := strconv.Atoi(strings.TrimSpace(string(text)))
	testkit.Must(t, err)
	return pid
}

// daemon writes its file only once its parent has gone, and has a worker in another session.
const daemon = `setsid sh -c 'setsid sleep 1000 & echo $! >worker; trap "echo reloaded" HUP; trap "exit 0" TERM
	while kill -0 $0 2>/dev/null; do sleep 0.01; done; echo $$ >pid; while :; do sleep 1000 & wait $!; done' $$ &`

func TestADaemonIsTrackedSignalledAndRestarted(t *testing.T) {
	t.Parallel()
	withAndWithoutCgroups(t, func(t *testing.T, boot func(testkit.Setup) *testkit.Instance) {
		setup := forking(t, " restart_backoff 0.01 0.01\n stop_timeout 1000\n", daemon)
		in := boot(setup)
		in.Do("start", "it")
		main, worker := pidIn(t, setup.Root+"/run/pid"), pidIn(t, setup.Root+"/run/worker")
		if got := describe(t, in, "it"); got.PID != main || !got.Ready {
			t.Fatalf("the daemon is %d, and status says %+v", main, got)
		}
		in.Do("signal", "HUP", "it")
		in.WaitOutput("it | reloaded")

		testkit.Signal(t, main, syscall.SIGKILL)
		if exit := finished(t, in); exit.Signal != syscall.SIGKILL || processState(worker) != "" {
			t.Errorf("it %s, and its worker is in state %q", exit, processState(worker))
		}
		in.Do("start", "it")
		next := pidIn(t, setup.Root+"/run/pid")
		if got := describe(t, in, "it").PID; got != next || next == main {
			t.Errorf("after %d came %d, and status says %d", main, next, got)
		}
		worker = pidIn(t, setup.Root+"/run/worker")
		in.Do("stop", "it")
		if exit := finished(t, in); exit.Status() != 0 || processState(next)+processState(worker) != "" {
			t.Errorf("it %s, or has left a process", exit)
		}
	})
}

func TestADaemonThatIgnoresItsStopSignalOrHasAWrapper(t *testing.T) {
	t.Parallel()
	withAndWithoutCgroups(t, func(t *testing.T, boot func(testkit.Setup) *testkit.Instance) {
		setup := forking(t, " stop_timeout 0.1\n", `trap "" TERM; setsid sh -c 'sleep 1000 & echo $! >pid; wait; sleep 1000' &`)
		in := boot(setup)
		in.Do("start", "it")
		main := pidIn(t, setup.Root+"/run/pid")
		if in.Do("stop", "it"); processState(main) != "" {
			t.Error("it has outlived its stop")
		}
		in.Do("start", "it")
		testkit.Signal(t, describe(t, in, "it").PID, syscall.SIGKILL)
		in.WaitOutput("whose parent took its status")
	})
}

func TestAPIDFileThatNamesNoDaemonFailsTheStart(t *testing.T) {
	t.Parallel()
	withAndWithoutCgroups(t, func(t *testing.T, boot func(testkit.Setup) *testkit.Instance) {
		setup := forking(t, " oneshot\n", ". ./script")
		testkit.Files{"etc/init/other.rc": "service other /bin/other\n", "bin/other": "#!/bin/sh\nexec sleep 1000\n"}.Write(t, setup.Root)
		in := boot(setup)
		in.Do("start", "other")
		stranger := describe(t, in, "other").PID
		for _, c := range []struct{ script, says string }{
			{"true", "pid_file /run/pid does not exist, and the program has left no process"},
			{"exit 3", "status 3"},
			{fmt.Sprintf("sleep 1000 & echo %d >pid", stranger), "which this service did not start"},
			{"true", "is left from before this start"},
			{"echo -1 >pid", "holds no process id"},
			{"rm pid; mkfifo pid", "not a regular file"},
		} {
			testkit.Files{"run/script": c.script}.Write(t, setup.Root)
			testkit.Contains(t, in.Try("start", "it").Stderr, c.says)
		}
		if got := describe(t, in, "other"); got.PID != stranger || got.LastExit != nil {
			t.Errorf("the stranger was signalled: %+v", got)
		}
	})
}

func TestADaemonInAPIDNamespace(t *testing.T) {
	t.Parallel()
	testkit.NeedNamespaces(t)
	in := testkit.Boot(t, forking(t, " namespace pid\n stop_timeout 1000\n", daemon))
	in.Do("start", "it")
	in.Do("signal", "HUP", "it")
	in.WaitOutput("it | reloaded")
	if in.Do("stop", "it"); finished(t, in).Status() != 0 {
		t.Errorf("it %s", finished(t, in))
	}
}

func TestGoingIntoTheBackgroundIsNoticed(t *testing.T) {
	t.Parallel()
	withAndWithoutCgroups(t, func(t *testing.T, boot func(testkit.Setup) *testkit.Instance) {
		for script, want := range map[string]bool{
			"sleep 1000 &": true,
			`mkfifo $HALINIT_ROOT/left; setsid sh -c "echo >$HALINIT_ROOT/left; exec sleep 1000" & read x <$HALINIT_ROOT/left`: true,
			"sleep 0.01 & wait": false,
		} {
			setup := scripted(t, "", script)
			testkit.Files{"etc/init/it.rc": "service it /bin/it\n restart_period 1000\n"}.Write(t, setup.Root)
			if exit := finished(t, boot(setup)); exit.LeftBehind != want {
				t.Errorf("%s: %+v", script, exit)
			}
		}
	})
}

func TestStopMode(t *testing.T) {
	t.Parallel()
	// The parent lets its worker finish, unless the signal has ended that too.
	const script = `cd $HALINIT_ROOT; trap 'touch finish; wait; echo over; exit' TERM
		sh -c 'echo up; until [ -e finish ]; do sleep 0.01; done; echo finished' & wait`
	for options, want := range map[string]string{
		"stop_mode main": "up finished over", "stop_mode main; namespace pid": "up finished over",
		"stop_mode group": "up over", "namespace pid": "up over",
	} {
		t.Run(options, func(t *testing.T) {
			t.Parallel()
			if strings.Contains(options, "namespace") {
				testkit.NeedNamespaces(t)
			}
			in := testkit.Boot(t, scripted(t, options+"; stop_timeout 1000", script))
			in.WaitOutput("it | up")
			in.Do("stop", "it")
			if got := printed(in); got != want {
				t.Errorf("it printed %q", got)
			}
		})
	}
}
