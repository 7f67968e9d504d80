package machine

import (
	"strings"
	"testing"
	"time"

	"github.com/halinit/halinit/internal/boot/status"
)

const (
	ms  = time.Millisecond
	sec = time.Second
	day = 24 * time.Hour
)

// commands makes each line something that a test can run by setting "do" to it.
func commands(lines ...string) string {
	var rc strings.Builder
	for _, line := range lines {
		rc.WriteString("\non \"property:do=" + line + "\"\n " + line)
	}
	return rc.String()
}

func (r *rig) do(line, want string) {
	r.t.Helper()
	r.set("do", line)
	r.expect(want)
}

func TestClassesStartInOrder(t *testing.T) {
	r := boot(t, `
		service d /d
		service other /other
			class other
		service off /off
			disabled
		service m /m
			class other main
		service h /h ${ro.cold_boot_done}
			class hal
		service c /c
			class core`)
	r.expect("spawn c, spawn h true, spawn m, spawn d")
	r.expectProp("init.svc.off", "")
	r.expectProp("init.svc_debug_pid.h", "2")
	r.expectProp("ro.boottime.h", "0")
}

func TestPublishedStates(t *testing.T) {
	r := booted(t, "service a /a\nservice idle /idle\n disabled")
	r.exit("a", 1)
	r.expectProp("init.svc_debug_pid.a", "")
	r.pass(5 * sec)
	r.ctl("restart", "a")
	r.ctl("stop", "a")
	r.ctl("stop", "idle")
	equal(t, "a's states", strings.Join(r.states["a"], " "), "running restarting running stopping restarting running stopping stopped")
	equal(t, "a's restarts", r.service("a").Restarts, 2)
	r.expectProp("ro.boottime.a", "0")
	r.expectProp("init.svc.idle", "stopped")
}

func TestRestartTiming(t *testing.T) {
	for name, test := range map[string]struct {
		option      string
		lived, wait time.Duration
		code        int
	}{
		"counts from the last start":     {"", 2 * sec, 3 * sec, 1},
		"a clean exit too":               {"", 2 * sec, 3 * sec, 0},
		"a long period":                  {"restart_period 60", 10 * sec, 50 * sec, 1},
		"a short one after a clean exit": {"restart_period 1", 0, sec, 0},
		"but not after a crash":          {"restart_period 1", 0, 5 * sec, 1},
		"backoff counts from the exit":   {"restart_backoff 0.25 8", sec, 250 * ms, 1},
	} {
		t.Run(name, func(t *testing.T) {
			r := booted(t, "service a /a\n"+test.option)
			r.pass(test.lived)
			r.exit("a", test.code)
			equal(t, "the time of the restart", r.service("a").RestartAt, r.now.Add(test.wait))
			r.expectAfter(test.wait, "spawn a")
		})
	}
	r := booted(t, "service a /a")
	r.pass(5 * sec)
	r.exit("a", 1)
	r.expect("spawn a")
}

func TestBackoffDoublesAndResets(t *testing.T) {
	r := booted(t, "service a /a\n restart_backoff 0.5 3")
	for _, wait := range []time.Duration{500 * ms, sec, 2 * sec, 3 * sec, 3 * sec} {
		r.exit("a", 1)
		r.expectAfter(wait, "spawn a")
	}
	r.pass(3 * sec)
	r.exit("a", 1)
	r.expectAfter(500*ms, "spawn a")
}

func TestRequestsCutARestartDelayShort(t *testing.T) {
	for verb, want := range map[string]string{"start": "spawn a", "restart": "spawn a", "stop": ""} {
		r := booted(t, "service a /a")
		r.exit("a", 1)
		r.ctl(verb, "a").is("")
		r.expect(want)
		r.pass(day)
		r.expect("")
	}
}

func TestStopEscalates(t *testing.T) {
	r := booted(t, "service a /stubborn\nservice b /stubborn\n stop_signal SIGHUP\n stop_timeout 0.5")
	stop := r.ask(r.Stop, "a")
	r.expect("TERM a")
	r.pass(2 * sec)
	again := r.ask(r.Stop, "a")
	stop.isPending()
	r.expectAfter(3*sec, "KILL a")
	stop.is("")
	again.is("")
	equal(t, "the exit", r.service("a").LastExit.String(), "was killed by SIGKILL (it did not stop within 5s)")

	r.ctl("stop", "b").is("")
	r.expect("HUP b")
	r.expectAfter(500*ms, "KILL b")
}

func TestAStartWhileStoppingComesBackAtOnceAndOutlivesTheOldTimers(t *testing.T) {
	r := booted(t, "service a /stubborn\n oneshot\n timeout_period 10")
	r.pass(4 * sec)
	stop := r.ask(r.Stop, "a")
	start := r.ask(r.Start, "a")
	r.expect("TERM a")
	start.isPending()
	r.exit("a", 0)
	r.expect("spawn a")
	stop.is("")
	start.is("")
	r.expectAfter(10*sec, "KILL a")
	equal(t, "the problem", r.service("a").Problem, "was killed by SIGKILL (timeout_period of 10s ran out)")
}

func TestAStopDuringTheSpawnIsNotLost(t *testing.T) {
	r := booted(t, "service a /slow\n disabled")
	start := r.ask(r.Start, "a")
	stop := r.ask(r.Stop, "a")
	r.expect("spawn a")
	start.is("stopped before it was ready")
	r.spawned(r.live["a"])
	r.expect("TERM a")
	stop.is("")
}

func TestMarks(t *testing.T) {
	r := booted(t, `
		service on /on
			class x
		service off /off
			class x
			disabled
		service once /once
			class x
			oneshot`+commands("class_start x", "class_stop x", "class_reset x", "class_restart x", "class_restart --only-enabled x",
		"enable off", "enable on", "start off", "stop off", "restart --only-if-running off"))

	r.do("class_start x", "spawn on, spawn once")
	r.do("class_start x", "")
	r.do("restart --only-if-running off", "")
	r.do("start off", "spawn off")
	r.do("class_reset x", "TERM on, TERM off, TERM once")
	r.do("class_start x", "spawn on, spawn once") // The file's mark is back.
	r.exit("once", 0)
	r.do("class_start x", "") // A oneshot that has ended is disabled.
	r.do("class_restart --only-enabled x", "TERM on, spawn on")
	r.do("enable off", "spawn off") // The class_start was remembered.
	r.do("class_reset x", "TERM on, TERM off")
	r.do("class_start x", "spawn on, spawn off") // enable cleared the file's mark too.
	r.do("class_stop x", "TERM on, TERM off")
	r.do("class_start x", "")
	r.do("stop off", "")
	r.do("enable off", "") // The stop forgot the request.
	r.do("enable on", "spawn on")
	r.do("class_restart x", "TERM on, spawn off, spawn once, spawn on")

	r.do("class_reset x", "TERM on, TERM off, TERM once")
	r.set("persist.init.dont_start_class.x", "true")
	r.do("class_start x", "")
	r.do("class_restart x", "")
}

func TestFailedSpawns(t *testing.T) {
	r := booted(t, `
		service missing /missing
		service refused /refused
			disabled
		service unset /unset ${later}
			disabled
		service busy /busy
			disabled
			oneshot`)
	r.ctl("start", "missing").is("cannot start missing: it is missing")
	r.pass(day)
	r.expect("spawn missing")
	equal(t, "disabled", r.service("missing").Disabled, true)
	equal(t, "the problem", r.service("missing").Problem, "could not start: it is missing")

	for _, name := range []string{"refused", "busy"} {
		r.ask(r.Start, name).is("it is " + name + "; halinit will try again")
		r.expect("spawn " + name)
		r.expectAfter(5*sec, "spawn "+name)
		r.ctl("stop", name)
	}
	r.ctl("start", "unset").is("later")
	r.set("later", "now")
	r.expectAfter(5*sec, "spawn unset now")
}

func TestControlVerbs(t *testing.T) {
	const foo = "a.b@1.0::IFoo/default"
	r := booted(t, "service lazy /lazy\n disabled\n oneshot\n interface a.b@1.0::IFoo default\n interface aidl a.b.IFoo/default"+
		commands("interface_start "+foo, "interface_stop "+foo, "interface_restart "+foo))
	r.ctl("interface_start", foo).is("")
	r.ctl("interface_start", "aidl/a.b.IFoo/default").is("")
	r.expect("spawn lazy")
	r.exit("lazy", 0)
	r.ctl("interface_start", foo).is("") // An idle exit costs the next client no delay.
	r.ctl("interface_restart", foo).is("")
	r.ctl("interface_stop", foo).is("")
	r.expect("spawn lazy, TERM lazy, spawn lazy, TERM lazy")
	r.do("interface_start "+foo, "spawn lazy")
	r.do("interface_restart "+foo, "TERM lazy, spawn lazy")
	r.do("interface_stop "+foo, "TERM lazy")

	r.ctl("interface_sigstop_on", foo).is("")
	r.ctl("oneshot_off", "lazy").is("")
	r.ctl("start", "lazy").is("")
	equal(t, "sigstop", r.live["lazy"].Sigstop, true)
	r.ctl("sigstop_off", "lazy").is("")
	r.exit("lazy", 0)
	r.pass(5 * sec)
	equal(t, "sigstop", r.live["lazy"].Sigstop, false)
	r.ctl("oneshot_on", "lazy").is("")
	r.exit("lazy", 0)
	r.expectProp("init.svc.lazy", "stopped")

	r.ctl("interface_start", "a.b@1.1::IFoo/default").is("none has an interface line for it")
	r.ctl("start", "lazt").is(`cannot start lazt: no such service; did you mean "lazy"?`)
	r.ctl("explode", "lazy").is("unknown verb")
	r.ctl("explode", "nothing").is("unknown verb")
	r.ctl("oneshot_on", "").is(`cannot switch oneshot on for "": no such service`)
	r.ctl("apex_load", "com.x").is("off Android")
}

func TestOnRestart(t *testing.T) {
	r := booted(t, `
		service a /a
			onrestart log cleaning
			onrestart restart b
		service b /b
		on boot
			wait_for_prop never 1`)
	r.exit("a", 1)
	r.expect("cleaning, TERM b, spawn b")
	r.expectAfter(5*sec, "spawn a")
	r.ctl("restart", "a")
	r.expect("TERM a, cleaning, TERM b, spawn a, spawn b")
	r.ctl("stop", "a")
	r.expect("TERM a")
}

func TestServicesThatRestartEachOtherComeToRest(t *testing.T) {
	r := booted(t, `
		service a /a
			onrestart restart b
		service b /b
			onrestart restart c
		service c /c
			onrestart class_restart default`)
	r.pass(day)
	for range 2 {
		r.ctl("restart", "a")
		r.pass(day)
		r.expect("TERM a, TERM b, spawn a, TERM c, spawn b, spawn c")
	}
}

func TestARestartWaitsForItsCommandsButNotForEver(t *testing.T) {
	r := booted(t, "service a /a\n onrestart exec /bin/clean")
	r.pass(day)
	r.exit("a", 1)
	r.pass(sec)
	r.expect("spawn exec:clean")
	r.exit("exec:clean", 0)
	r.expect("spawn a")

	r.pass(day)
	r.exit("a", 1)
	r.expect("spawn exec:clean")
	r.expectAfter(onRestartGrace, "spawn a")
}

func TestCritical(t *testing.T) {
	crash := func(r *rig, times int, every time.Duration) {
		for range times {
			r.pass(every)
			r.exit("a", 1)
		}
	}
	t.Run("the fifth crash in the window is fatal", func(t *testing.T) {
		r := booted(t, "service a /a\n critical window=1")
		crash(r, 12, 15*sec)
		r.ctl("restart", "a")
		r.exit("a", 0)
		equal(t, "the stage", r.Status().Stage, status.Booted)
		crash(r, 1, 5*sec)
		r.expectOutcome(1, "critical service a failed 5 times within 1m0s; the last time it exited with status 1")
	})
	t.Run("the count does not expire during the boot", func(t *testing.T) {
		r := booted(t, "service a /a\n critical\non boot\n wait_for_prop never 1")
		crash(r, 5, day)
		r.expectOutcome(1, "before the boot completed")
	})
	t.Run("a property waives it", func(t *testing.T) {
		r := booted(t, "service a /a\n critical")
		r.set("init.svc_debug.no_fatal.a", "true")
		crash(r, 10, 5*sec)
		equal(t, "the stage", r.Status().Stage, status.Booted)
	})
}

func TestRebootOnFailure(t *testing.T) {
	const option = "\n reboot_on_failure reboot,oops"
	boot(t, "service a /missing"+option).expectOutcome(1, "service a could not start: it is missing, and has reboot_on_failure reboot,oops")
	r := booted(t, "service a /a"+option)
	r.ctl("restart", "a")
	r.exit("a", 0)
	r.pass(day)
	equal(t, "the stage", r.Status().Stage, status.Booted)
	r.exit("a", 3)
	r.expectOutcome(1, "exited with status 3")
}

func TestOnlyWhatIsDownByAccidentIsAProblem(t *testing.T) {
	r := booted(t, `
		service up /up
		service off /off
			disabled
		service done /true
			oneshot
		service periodic /true
			restart_period 60
		service stopped /false
		service failed /false
			oneshot
		service quits /true
		service mute /mute
			ready notify
		service next /next
			after mute`)
	r.ctl("stop", "stopped")
	want := map[string]string{
		"failed": "exited with status 1",
		"quits":  "exited with status 0",
		"mute":   "has not sent READY=1",
		"next":   "waits for mute to be ready",
	}
	for _, s := range r.Status().Services {
		equal(t, s.Name+"'s problem", s.Problem, want[s.Name])
	}
}

func TestAStartAfterAStopIsNoRestart(t *testing.T) {
	r := booted(t, "service a /a")
	r.exit("a", 1)
	r.ctl("stop", "a")
	r.ctl("start", "a")
	equal(t, "the number of restarts", r.service("a").Restarts, 0)
}

func TestAPeriodicJobIsHealthyBetweenRuns(t *testing.T) {
	r := booted(t, "service job /true\n restart_period 5\nservice daemon /true")
	equal(t, "the job's problem", r.service("job").Problem, "")
	equal(t, "the daemon's problem", r.service("daemon").Problem, "exited with status 0")
}
