package machine

import (
	"fmt"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/halinit/halinit/internal/boot/status"
)

func TestWhatFollowsEachEnding(t *testing.T) {
	t.Parallel()
	// In the order: exit 0, exit 7, SIGSEGV, failed checks, ready_timeout, missing, refused, out of pids.
	for options, want := range map[string]string{
		"":                                "restart restart restart restart restart stop restart restart",
		"oneshot":                         "stop stop stop restart stop stop stop restart",
		"critical":                        "restart restart restart restart restart 1 restart restart",
		"reboot_on_failure reboot":        "restart 1 1 1 1 1 1 1",
		"on_success stop":                 "stop restart restart restart restart stop restart restart",
		"on_success shutdown":             "0 restart restart restart restart stop restart restart",
		"on_failure stop":                 "restart stop stop stop stop stop stop restart",
		"on_failure shutdown":             "restart 7 139 1 1 127 126 126",
		"critical\n on_failure restart":   "restart restart restart restart restart 1 restart restart",
		"ready exit\n on_failure restart": "stop restart restart restart restart stop restart restart",
	} {
		ends := []struct {
			program string
			end     func(*rig)
		}{
			{"/a", func(r *rig) { r.exit("a", 0) }},
			{"/a", func(r *rig) { r.exit("a", 7) }},
			{"/a", func(r *rig) { r.end(r.live["a"], status.Exit{Signal: syscall.SIGSEGV}) }},
			{"/stubborn\n healthcheck 1 1 /false", func(r *rig) { r.pass(sec); r.exit("a", 0) }},
			{"/stubborn\n ready notify\n ready_timeout 1", func(r *rig) { r.pass(sec); r.exit("a", 0) }},
			{"/missing", func(*rig) {}},
			{"/refused", func(*rig) {}},
			{"/busy", func(*rig) {}},
		}
		var got []string
		for i, test := range ends {
			r := booted(t, "service a "+test.program+"\n"+options)
			test.end(r)
			a := r.service("a")
			switch outcome, over := r.Outcome(); {
			case over:
				got = append(got, fmt.Sprint(outcome.Status))
			case a.State == status.Stopped:
				got = append(got, "stop")
				equal(t, options+": healthy when stopped", a.Problem == "", i == 0)
			default:
				got = append(got, "restart")
			}
		}
		equal(t, fmt.Sprintf("what follows with %q", options), strings.Join(got, " "), want)
	}
}

func TestARequestedEndIsNeverFatal(t *testing.T) {
	t.Parallel()
	r := booted(t, "service a /a\n on_success shutdown\n on_failure shutdown")
	r.ask(r.Restart, "a").is("")
	r.ask(r.Stop, "a").is("")
	equal(t, "the stage", r.Status().Stage, status.Booted)
}

func TestAServiceThatEndsAllGivesItsStatusDespiteTheCommand(t *testing.T) {
	t.Parallel()
	for code, wantErr := range map[int]string{0: "", 7: "service a exited with status 7, and has on_failure shutdown"} {
		r := booted(t, "service db /db\nservice a /a\n on_success shutdown\n on_failure shutdown", "/command")
		r.exit("a", code)
		r.expect("TERM /command, TERM db")
		r.expectOutcome(code, wantErr)
	}
}

func TestOnlyADeviceMayLackACriticalProgram(t *testing.T) {
	t.Parallel()
	const rc = "service a /missing\n critical"
	boot(t, rc).expectOutcome(1, "critical service a could not start: it is missing")
	for _, excuse := range []func(*rig){
		func(r *rig) { r.config.DeviceBoot = true },
		func(r *rig) { r.props["init.svc_debug.no_fatal.a"] = "true" },
	} {
		r := newRig(t, rc)
		excuse(r)
		r.pass(day)
		equal(t, "the stage", r.Status().Stage, status.Booted)
	}
}

func TestAJobIsReadyOnlyOnceItHasSucceeded(t *testing.T) {
	t.Parallel()
	r := boot(t, "service web /web\n after migrate\nservice migrate /migrate\n ready exit")
	r.expect("spawn migrate")
	r.expectProblem("migrate", "has not finished")
	r.exit("migrate", 2)
	r.pass(day)
	r.expect("")
	r.expectProblem("web", "waits for migrate, which exited with status 2")

	start := r.ask(r.Start, "migrate")
	start.isPending()
	r.exit("migrate", 0)
	start.is("")
	r.expect("spawn migrate, spawn web")
	r.expectProblem("migrate", "")
}

func TestReadyTimeout(t *testing.T) {
	t.Parallel()
	r := booted(t, "service a /a\n ready notify\n ready_timeout 30")
	start := r.ask(r.Start, "a")
	r.expectAfter(30*sec, "TERM a, spawn a")
	start.is("ready_timeout of 30s ran out")
	r.Notified(r.live["a"])
	r.pass(day)
	r.expect("")
}

func TestHealthcheckGrace(t *testing.T) {
	t.Parallel()
	r := booted(t, "service a /a\n healthcheck 10 1 /false\n healthcheck_grace 60")
	r.pass(59 * sec)
	equal(t, "stops within the grace", r.count("TERM a"), 0)
	r.pass(sec)
	equal(t, "stops at its end", r.count("TERM a"), 1)

	r = booted(t, "service a /a\n healthcheck 10 1 /check\n healthcheck_grace 60")
	for _, code := range []int{1, 0, 1} {
		r.expectAfter(10*sec, "spawn check:a")
		r.exit("check:a", code)
	}
	r.expect("TERM a, spawn a")
}

func TestAStopHoldsItsAction(t *testing.T) {
	t.Parallel()
	for _, line := range []string{"stop a", "class_stop default", "class_reset default", "interface_stop a@1.0::IA/default"} {
		r := booted(t, "service a /stubborn\n interface a@1.0::IA default\n onrestart log crashed\n"+
			"on property:go=1\n "+line+"\n log ${init.svc.a}\n start a")
		r.set("go", "1")
		r.expect("TERM a")
		equal(t, "what holds the queue", r.Status().Hold.Command, line)
		r.expectAfter(5*sec, "KILL a, stopped, spawn a")
		equal(t, "the restarts", r.service("a").Restarts, 0)
	}
}

func TestAProcessThatCannotBeKilledHoldsUpNothing(t *testing.T) {
	t.Parallel()
	r := booted(t, "service db /db\nservice a /immortal\n after db\non property:go=1\n class_stop default\n log next")
	r.set("go", "1")
	stop := r.ask(r.Stop, "a")
	r.expect("TERM a")
	r.expectAfter(5*sec, "KILL a")
	r.expectAfter(killPatience, "TERM db, next")
	stop.is("still there after SIGKILL")
	r.expectProblem("a", "still there after SIGKILL")
}

func TestAStartThatOvertakesAStopIsNoRestart(t *testing.T) {
	t.Parallel()
	r := booted(t, "service a /stubborn\n onrestart log crashed")
	r.ctl("stop", "a")
	r.ctl("start", "a")
	r.exit("a", 0)
	r.expect("TERM a, spawn a")
	equal(t, "a's states", strings.Join(r.states["a"], " "), "running stopping stopped running")
}

func TestACrashLoopIsUnhealthyUntilItHasStayedUp(t *testing.T) {
	t.Parallel()
	for life, steady := range map[time.Duration]time.Duration{500 * ms: 5 * sec, 20 * sec: 40 * sec} {
		r := booted(t, "service a /a\n restart_backoff 0.01 0.01")
		for range loopFailures {
			r.expectProblem("a", "")
			r.pass(life)
			r.exit("a", 3)
			r.pass(10 * ms)
		}
		r.ask(r.Restart, "a").is("")
		r.pass(steady - ms)
		r.expectProblem("a", "is in a crash loop: it has failed 3 times in a row")
		r.pass(ms)
		r.expectProblem("a", "")
	}

	r := booted(t, "service a /a")
	for range 2 * loopFailures {
		r.pass(longRun)
		r.exit("a", 1)
		r.expectProblem("a", "")
	}
}

func TestAProgramThatGoesIntoTheBackgroundGetsOneHint(t *testing.T) {
	t.Parallel()
	r := booted(t, "service a /a")
	for range loopFailures {
		r.end(r.live["a"], status.Exit{LeftBehind: true})
		r.expectProblem("a", "went into the background")
		r.pass(5 * sec)
	}
	r.expectProblem("a", "crash loop")
	equal(t, "the number of hints", strings.Count(r.logged.String(), "pid_file"), 1)
}
