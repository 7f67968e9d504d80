package machine

import (
	"syscall"
	"testing"
	"time"
)

func TestShutdownOrder(t *testing.T) {
	r := booted(t, `
		service disk /disk
		service logger /logger
			after disk
			shutdown critical
		service db /db
		service web /stubborn
			after db
		service crashed /false
		service farewell /true
			disabled
		on shutdown
			exec_start farewell
			log web is ${init.svc.web}
		on property:init.svc.db=stopped
			log no property trigger runs any more`)
	r.set("sys.powerctl", "reboot,recovery")
	r.expect("spawn farewell, web is running, TERM web")
	r.ctl("start", "farewell").is("shutting down")
	r.expectAfter(5*sec, "KILL web, TERM db, TERM logger, TERM disk")
	r.expectOutcome(0, "")
	r.expectLog(`msg="some services had to be killed" services=web`)
}

func TestShutdownInterruptsWhatHoldsTheQueue(t *testing.T) {
	for command, want := range map[string]string{
		"exec /bin/job":     "bye, TERM exec:job, TERM a",
		"wait /dev/never":   "abandon wait, bye, TERM a",
		"wait_for_prop x 1": "bye, TERM a",
	} {
		r := booted(t, "service a /a\non boot\n "+command+"\n log never\non shutdown\n setprop x 1\n log bye")
		r.Machine.Signal(syscall.SIGHUP)
		r.expect("")
		r.Machine.Signal(syscall.SIGTERM)
		r.expect(want)
		r.expectOutcome(0, "")
	}
}

func TestShutdownActionsHaveATimeLimit(t *testing.T) {
	for value, limit := range map[string]time.Duration{"": 6 * sec, "30": 30 * sec} {
		r := booted(t, "service a /a\non shutdown\n exec /bin/hang\n log never")
		r.set("ro.build.shutdown_timeout", value)
		r.Shutdown("a test")
		r.expect("spawn exec:hang")
		r.expectAfter(limit, "TERM exec:hang, TERM a")
		r.expectOutcome(0, "")
		r.expectLog("giving up on the shutdown actions", "exec /bin/hang")
	}
}

func TestShutdownStartsWhatIsCriticalToIt(t *testing.T) {
	r := booted(t, "service a /a\nservice watchdog /watchdog\n disabled\n shutdown critical")
	r.Shutdown("a test")
	r.expect("spawn watchdog, TERM a, TERM watchdog")
}

func TestShutdownOutlastsWhatCannotBeKilled(t *testing.T) {
	r := booted(t, "service db /db\nservice a /immortal\n after db\nservice b /slow\n disabled")
	r.ctl("start", "b")
	r.Shutdown("a test")
	r.pass(5*sec + 2*killPatience)
	r.expectOutcome(0, "")
	r.expectLog(`cannot be killed" service=a`, `cannot be killed" service=b`)
	equal(t, "db's exit", r.service("db").LastExit.Signal, syscall.SIGTERM)
}

func TestCommand(t *testing.T) {
	t.Run("starts last, gets the signals and gives the status", func(t *testing.T) {
		r := boot(t, "service a /a\non boot\n log boot", "/stubborn", "${kept}")
		r.expect("spawn a, boot, spawn /stubborn ${kept}")
		r.expectProp("sys.boot_completed", "1")
		r.Machine.Signal(syscall.SIGTERM)
		r.Machine.Signal(syscall.SIGUSR1)
		r.pass(day)
		r.expect("TERM /stubborn, USR1 /stubborn")
		r.exit("/stubborn", 42)
		r.expect("TERM a")
		r.expectOutcome(42, "")
	})
	t.Run("gets a signal that came during its spawn", func(t *testing.T) {
		r := booted(t, "", "/slow")
		r.Machine.Signal(syscall.SIGINT)
		r.spawned(r.live["/slow"])
		r.expectOutcome(130, "")
	})
	t.Run("cannot be run", func(t *testing.T) {
		boot(t, "", "/missing").expectOutcome(127, "the command could not start: it is missing")
		boot(t, "", "/refused").expectOutcome(126, "the command could not start: it is refused")
	})
	t.Run("is stopped before the services", func(t *testing.T) {
		r := booted(t, "service a /a", "/stubborn")
		r.set("sys.powerctl", "shutdown")
		r.expect("TERM /stubborn")
		r.expectAfter(5*sec, "KILL /stubborn, TERM a")
		r.expectOutcome(137, "")
	})
	t.Run("does not hide a fatal service", func(t *testing.T) {
		r := booted(t, "service a /a\n reboot_on_failure reboot", "/stubborn")
		r.exit("a", 1)
		r.exit("/stubborn", 0)
		r.expectOutcome(1, "service a")
	})
	t.Run("never ran", func(t *testing.T) {
		r := booted(t, "on boot\n wait_for_prop never 1", "/true")
		r.Machine.Signal(syscall.SIGTERM)
		r.expectOutcome(143, "")
		boot(t, "on boot\n powerctl shutdown", "/true").expectOutcome(1, "before /true could start")
	})
}

func TestAFatalServiceIsNotRestartedDuringTheShutdown(t *testing.T) {
	r := booted(t, "service a /a\n reboot_on_failure reboot\non shutdown\n wait /dev/never")
	r.exit("a", 1)
	r.expectAfter(6*sec, "abandon wait")
	r.expectOutcome(1, "service a exited with status 1")
}
