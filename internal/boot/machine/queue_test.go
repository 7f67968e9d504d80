package machine

import (
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/halinit/halinit/internal/boot/status"
)

func TestTriggerOrder(t *testing.T) {
	for name, test := range map[string]struct{ rc, want string }{
		"the boot": {`
			on property:sys.boot_completed=1
				log completed
			on property:ro.cold_boot_done=true
				log sweep ${sys.boot_completed:-unset}
			on boot
				log boot
			on post-fs-data
				log post-fs-data
			on late-init
				log late-init
			on init
				log init ${ro.cold_boot_done}
			on early-init
				log early-init ${ro.cold_boot_done:-unset}`,
			"early-init unset, init true, late-init, post-fs-data, boot, sweep unset, completed"},
		"trigger appends to the tail, and nothing is merged": {`
			on init
				trigger x
				trigger x
				log first
			on x
				log x
			on init
				log second
			on late-init
				log late-init`,
			"first, second, late-init, x, x"},
		"conditions are tested once, when the event is dequeued": {`
			on init
				setprop a 1
			on init && property:a=1
				log too early
			on boot && property:a=1
				setprop a 2
			on boot && property:a=1
				log still runs`,
			"still runs"},
		"values from before the sweep are not replayed": {`
			on boot
				setprop a 1
				setprop a 2
			on property:a=1
				log one
			on property:a=2
				log two`,
			"two"},
		"in the sweep a star needs a value and empty matches unset": {`
			on boot
				setprop a 1
			on property:a=*
				log a
			on property:b=*
				log b
			on property:c=
				log c`,
			"a, c"},
		"the boot completes after what boot and the sweep triggered": {`
			on boot
				trigger x
			on x
				log x ${sys.boot_completed:-unset}
			on property:a=
				trigger y
			on y
				log y ${sys.boot_completed:-unset}`,
			"x unset, y unset"},
		"a failed command costs only itself": {`
			on boot
				start nothing
				setprop a ${unset}
				restorecon ${unset}
				log on`,
			"on"},
		"only a late mount_all fires nonencrypted": {`
			on fs
				mount_all /fstab --early
				log ${ro.crypto.state:-unset}
			on late-fs
				mount_all /fstab --late
			on nonencrypted
				log ${ro.crypto.state}`,
			"unset, unsupported"},
	} {
		t.Run(name, func(t *testing.T) { boot(t, test.rc).expect(test.want) })
	}
}

func TestChargerModeReplacesLateInit(t *testing.T) {
	r := newRig(t, "on charger\n log charger\non boot\n log boot")
	r.props["ro.bootmode"] = "charger"
	r.rebuild(r.config, r)
	r.expect("charger")
}

func TestAGivenApexStatusOutlivesTheScriptThatClearsIt(t *testing.T) {
	for _, test := range []struct{ given, services, want string }{
		{"activated", "", "on"},
		{"", "", ""},
		{"activated", "service apexd /apexd\n disabled", ""},
	} {
		r := newRig(t, "on init\n setprop apexd.status \"\"\n wait_for_prop apexd.status activated\n log on\n"+test.services)
		r.props[apexStatus] = test.given
		r.rebuild(r.config, r)
		r.expect(test.want)
	}
}

func TestPropertyTriggers(t *testing.T) {
	r := booted(t, `
		on property:a=*
			log any
		on property:a=1 && property:b=*
			log both
		on boot && property:a=1
			log never`)
	r.set("a", "1")
	r.expect("any")
	r.set("b", "")
	r.expect("both") // A star matches whatever has just been set,
	r.set("a", "1")
	r.expect("any") // but not as a side condition.
	r.set("b", "x")
	r.set("a", "1")
	r.expect("both, any, both")
	r.set("a", "*")
	r.expect("any")
}

func TestAChangedPropertyCountsWithItsQueuedValue(t *testing.T) {
	r := booted(t, `
		on property:hold=1
			wait_for_prop go 1
		on property:a=1
			log was 1 is ${a}`)
	r.set("hold", "1")
	r.set("a", "1")
	r.set("a", "2")
	r.expect("")
	r.set("go", "1")
	r.expect("was 1 is 2")
}

func TestAHeldQueueIsShownAndStallsNothingElse(t *testing.T) {
	for command, free := range map[string]func(*rig){
		"wait_for_prop go 1": func(r *rig) { r.set("go", "0"); r.expect(""); r.set("go", "1") },
		"wait /dev/late":     func(r *rig) { r.Done(r.waits[0], nil) },
		"exec -- /bin/job":   func(r *rig) { r.exit("exec:job", 1) },
		"exec_start job":     func(r *rig) { r.exit("job", 0) },
	} {
		t.Run(command, func(t *testing.T) {
			r := booted(t, "service a /a\nservice job /job\n disabled\non boot\n "+command+"\n log on")
			report := r.Status()
			equal(t, "the stage", report.Stage, status.Booting)
			equal(t, "the hold", report.Hold.Command, command)
			equal(t, "its line", report.Hold.Line, r.config.Actions[len(r.config.Actions)-1].Commands[0].Pos.Line)

			r.ctl("restart", "a").is("")
			r.expect("TERM a, spawn a")
			free(r)
			r.expect("on")
			equal(t, "the hold afterwards", r.Status().Hold, nil)
			equal(t, "the stage afterwards", r.Status().Stage, status.Booted)
		})
	}
}

func TestACommandSeesTheStartBeforeIt(t *testing.T) {
	boot(t, `
		service db /db
			disabled
		service web /web
			disabled
			after db
		on init
			start web
			log ${init.svc.db} ${init.svc.web} ${init.svc_debug_pid.web}`,
	).expect("spawn db, spawn web, running running 2")
}

func TestExec(t *testing.T) {
	r := boot(t, `
		service job /true
			disabled
		on init
			setprop arg $${literal}
			exec_background -- /bin/daemon ${arg}
			exec -- /missing
			exec - nosuchuser -- /true
			exec /false
			exec_start job
			log on`)
	r.expect("spawn exec:daemon ${literal}, spawn exec:missing, spawn exec:false, spawn job, on")
	r.expectLog("it is missing", "nosuchuser", "exited with status 1")
	r.ctl("start", "job").is("")
	r.pass(day)
	r.expect("spawn job") // exec_start has made it a oneshot for good.
	equal(t, "the number of published states", len(r.states), 1)
	r.exit("exec:daemon", 0)
	equal(t, "the number of children", len(r.children), 0)
}

func TestExecBackgroundIsBounded(t *testing.T) {
	t.Parallel()
	r := booted(t, "on boot"+strings.Repeat("\n exec_background /bin/child", MaxExecChildren+1))
	r.expectLog("which is the limit")
	equal(t, "the number of children", len(r.children), MaxExecChildren)
}

func TestATriggerLoopIsSlowedAndNamed(t *testing.T) {
	t.Parallel()
	r := booted(t, "on property:x=1\n log round\n setprop x 1")
	r.SetProperty("x", "1")
	r.pass(sec)
	if rounds, most := r.count("round"), spinRounds*int(sec/spinRest); rounds < most/2 || rounds > 2*most {
		t.Errorf("it went round %d times in a second", rounds)
	}
	equal(t, "warnings", strings.Count(r.logged.String(), "trigger each other"), 1)
	r.expectLog("setprop x 1 (")
}

func TestTriggerLoopsAreBoundedAndStarveNothing(t *testing.T) {
	r := newRig(t, `
		service a /a
		on boot
			trigger loop
		on loop
			trigger loop
			trigger loop
			start nothing
		on property:switch=*
			log ${switch}`)
	spin := func(turns int) {
		for range turns {
			if !r.turn() {
				r.now = r.now.Add(spinRest)
			}
		}
	}
	spin(8 * MaxQueuedEvents)
	r.expectLog("the action queue is full")
	equal(t, "sys.boot_completed", r.props["sys.boot_completed"], "1")
	if lines := strings.Count(r.logged.String(), "\n"); lines > 4*maxRepeatedFailures {
		t.Errorf("the loop logged %d lines", lines)
	}

	r.journal = nil
	for i := range 100 {
		r.SetProperty("switch", strconv.Itoa(i))
	}
	spin(1)
	if n := len(r.queue.events); n > MaxQueuedEvents+2 {
		t.Errorf("the queue holds %d events", n)
	}
	spin(8 * MaxQueuedEvents)
	if len(r.journal) == 0 || r.journal[len(r.journal)-1] != "99" {
		t.Errorf("the other trigger ran as %q", r.journal)
	}

	r.end(r.live["a"], status.Exit{Code: 1})
	spin(1)
	equal(t, "init.svc.a", r.props["init.svc.a"], "restarting")
	r.Machine.Signal(syscall.SIGTERM)
	r.expectOutcome(0, "")
}
