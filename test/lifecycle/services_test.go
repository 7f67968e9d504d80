package lifecycle

import (
	"os"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/halinit/halinit/internal/boot/status"
	"github.com/halinit/halinit/internal/testkit"
)

func TestStartStopAndRestartReturnOnceDone(t *testing.T) {
	t.Parallel()
	s := boot(t, `
		service a DIR/polite a
			disabled
			onrestart exec DIR/note onrestart
		service missing /no/such/program
			disabled
		service dies /bin/sh -c "echo no config; exit 3"
			disabled
			oneshot
			ready notify`)
	s.Do("start", "a")
	first := s.service("a")
	if first.State != status.Running || strconv.Itoa(first.PID) != s.Do("getprop", "init.svc_debug_pid.a") {
		t.Errorf("after start: %+v", first)
	}
	s.waitUp("a")
	s.Do("restart", "a")
	if second := s.service("a"); second.PID == first.PID || second.PID == 0 || second.Restarts != 1 {
		t.Errorf("after restart: %+v", second)
	}
	s.waitUp("a")
	s.Do("stop", "a")
	if state := s.Do("getprop", "init.svc.a"); state != "stopped" {
		t.Errorf("after stop, the state is %q", state)
	}
	s.waitJournal("started a", "stopped a", "onrestart", "started a", "stopped a")
	s.Do("health")

	s.wantFailure("start missing", "cannot start missing", "/no/such/program")
	s.wantFailure("setprop ctl.start missing", "/no/such/program")
	s.wantFailure("start dies", "exited with status 3", "| no config")
	if !s.service("missing").Disabled {
		t.Error("a missing program did not disable its service")
	}
	s.wantFailure("stop die", `did you mean "dies"?`)
	s.wantFailure("health", "missing", "dies")
}

func TestACrashedServiceComesBack(t *testing.T) {
	t.Parallel()
	s := boot(t, "service a DIR/polite a\n restart_backoff 0.01 0.01")
	s.waitUp("a")
	testkit.Signal(t, s.service("a").PID, syscall.SIGKILL)
	s.waitJournal("started a", "started a")
	if a := s.service("a"); a.Restarts != 1 || a.LastExit.Signal != syscall.SIGKILL {
		t.Errorf("after the crash: %+v", a)
	}
}

func TestAPropertySwitchesAService(t *testing.T) {
	t.Parallel()
	s := boot(t, `
		service a DIR/polite ${name}
			disabled
		on property:feature=on
			setprop name a
			start a
		on property:feature=off
			stop a`)
	s.Do("setprop", "feature", "on")
	s.waitUp("a")
	s.Do("setprop", "feature", "off")
	s.waitJournal("started a", "stopped a")
}

func TestAServiceWaitsUntilThoseBeforeItAreReady(t *testing.T) {
	t.Parallel()
	s := boot(t, `
		service web DIR/polite web
			after db cache
		service db /bin/sleep 1000
			ready property db.up 1
		service cache /bin/sleep 1000
			healthcheck 0.05 100000 /bin/test -e DIR/warm
			ready healthcheck`)
	s.wantFailure("health", "web", "db.up")
	s.Do("setprop", "db.up", "1")
	s.wantFailure("health", "waits for cache")
	testkit.Must(t, os.WriteFile(s.path("warm"), nil, 0o644))
	s.waitJournal("started web")
	s.Do("health")
}

func TestAnUnhealthyServiceIsRestarted(t *testing.T) {
	t.Parallel()
	s := boot(t, `
		service a /bin/sleep 1000
			setenv FLAG DIR/sick
			healthcheck 0.05 2 /bin/sh -c "if [ -e $$FLAG ]; then echo feeling ill; exit 1; fi"`)
	testkit.Must(t, os.WriteFile(s.path("sick"), nil, 0o644))
	s.WaitOutput("feeling ill")
	testkit.Eventually(t, "a restart", func() bool { return s.service("a").Restarts > 0 })
	testkit.Contains(t, s.service("a").LastExit.Cause, "unhealthy")
}

func TestTimeoutPeriod(t *testing.T) {
	t.Parallel()
	s := boot(t, "service a /bin/sleep 1000\n oneshot\n timeout_period 1")
	s.WaitProp("init.svc.a", "stopped")
	testkit.Contains(t, s.service("a").Problem, "SIGKILL", "timeout_period")
}

func TestASuspendedServiceStillGetsItsStopSignal(t *testing.T) {
	t.Parallel()
	s := boot(t, "service a DIR/polite a\n stop_timeout 1000")
	s.waitUp("a")
	testkit.Signal(t, s.service("a").PID, syscall.SIGSTOP)
	s.Do("stop", "a")
	s.waitJournal("started a", "stopped a")
}

func TestAFatalServiceEndsHalinit(t *testing.T) {
	t.Parallel()
	for _, option := range []string{"critical", "reboot_on_failure reboot,oops"} {
		s := start(t, `service db /bin/sh -c "echo disk on fire; exit 9"`+"\n restart_backoff 0.01 0.01\n"+option)
		s.wantExit(s.Wait(), 1)
		_, last, _ := strings.Cut(s.Stderr.String(), "\nhalinit: ")
		testkit.Contains(t, last, "service db", "status 9", "| disk on fire")
	}
}

func TestReload(t *testing.T) {
	t.Parallel()
	s := boot(t, "service same /bin/sleep 1000\nservice changed /bin/sleep 1000\nservice removed /bin/sleep 1000\n seclabel x")
	before := report(t, s.Instance).Services
	write := func(rc string) { testkit.Must(t, os.WriteFile(s.RCFile, []byte(rc), 0o644)) }

	write("service same /bin/sleep 1\n usr nobody")
	s.wantFailure("reload", "usr")
	write("service same /bin/sleep 1000\nservice changed /bin/sleep 2000\n seclabel x\nservice added /bin/sleep 1000\n seclabel x")
	s.Do("reload")
	after := report(t, s.Instance).Services
	if len(after) != 3 || after[0].PID != before[0].PID || after[1].PID == before[1].PID || after[1].PID == 0 || after[2].PID == 0 {
		t.Errorf("before: %+v\nafter: %+v", before, after)
	}
	if syscall.Kill(before[2].PID, 0) == nil {
		t.Error("the removed service is still alive")
	}
	s.Stop()
	if n := strings.Count(s.Stderr.String(), "seclabel"); n != 1 {
		t.Errorf("the ignored keyword was reported %d times", n)
	}
}
