package machine

import (
	"testing"
	"time"
)

func TestAfterWaitsForEachKindOfReadiness(t *testing.T) {
	for options, makeReady := range map[string]func(*rig){
		"ready notify": func(r *rig) { r.Notified(r.live["db"]) },
		"ready property db.up yes": func(r *rig) {
			r.set("db.up", "no")
			r.Notified(r.live["db"])
			r.expect("")
			r.set("db.up", "yes")
		},
		"ready interface\n interface a@1.0::IA default\n interface a@1.0::IA other": func(r *rig) {
			r.Registered("a@1.0::IA/default")
			r.expect("")
			r.Registered("a@1.0::IA/other")
		},
		"ready healthcheck\n healthcheck 30 1 /check": func(r *rig) {
			r.expectAfter(firstProbe, "spawn check:db")
			r.exit("check:db", 1) // An early failure does not count.
			r.expectAfter(2*firstProbe, "spawn check:db")
			r.exit("check:db", 0)
		},
		"ready notify\n oneshot": func(r *rig) { r.exit("db", 0) },
	} {
		t.Run(options, func(t *testing.T) {
			r := boot(t, "service web /web\n after db\nservice db /db\n disabled\n "+options)
			r.expect("spawn db")
			r.expectProp("sys.boot_completed", "1")
			r.expectProp("init.svc.web", "")
			r.ctl("start", "web").is("")
			start := r.ask(r.Start, "web")
			start.isPending()
			makeReady(r)
			r.expect("spawn web")
			start.is("")
		})
	}
}

func TestReadinessBelongsToARun(t *testing.T) {
	r := booted(t, "service a /a\n ready notify")
	old := r.live["a"]
	r.Notified(old)
	restart := r.ask(r.Restart, "a")
	r.Notified(old)
	equal(t, "ready", r.service("a").Ready, false)
	restart.isPending()
	r.exit("a", 2)
	restart.is("cannot restart a: it exited with status 2")
}

func TestAFinishedOneshotIsNotRunAgainForItsDependents(t *testing.T) {
	r := boot(t, "service setup /true\n oneshot\nservice web /web\n after setup")
	r.expect("spawn setup, spawn web")
	r.ask(r.Restart, "web").is("")
	r.expect("TERM web, spawn web")
}

func TestAStartNamesTheServiceThatIsInItsWay(t *testing.T) {
	r := booted(t, `
		service db /db
			disabled
			ready notify
		service api /api
			disabled
			after db
		service web /web
			disabled
			after api`)
	start := r.ask(r.Start, "web")
	r.exit("db", 7)
	start.is("cannot start web: it comes after db, which exited with status 7")
	equal(t, "the problem", r.service("web").Problem, "waits for db, which exited with status 7")
	r.pass(5 * sec)
	r.Notified(r.live["db"])
	r.expect("spawn db, spawn db, spawn api, spawn web")
}

func TestACrashDoesNotUndoTheStopOfAnotherService(t *testing.T) {
	r := booted(t, "service db /db\nservice web /web\n after db")
	r.ctl("stop", "db")
	r.exit("web", 1)
	r.pass(day)
	r.expect("TERM db")
	equal(t, "the problem", r.service("web").Problem, "waits for db, which was stopped")
	r.ctl("start", "web")
	r.expect("spawn db, spawn web")
}

func TestDependentsStopFirst(t *testing.T) {
	r := booted(t, `
		service db /db
		service migrate /true
			oneshot
			after db
		service web /stubborn
			after migrate
		service other /other`+commands("class_stop default"))
	r.do("class_stop default", "TERM web, TERM other")
	r.exit("web", 0)
	r.expect("TERM db")
}

func TestHealthcheck(t *testing.T) {
	r := booted(t, "service a /a\n healthcheck 10 2 /check ${ro.cold_boot_done}")
	for _, code := range []int{1, 0, 1} {
		r.expectAfter(10*sec, "spawn check:a true")
		r.exit("check:a", code)
	}
	equal(t, "the problem", r.service("a").Problem, "failed its health check, which exited with status 1")
	r.expectAfter(10*sec, "spawn check:a true")
	r.expectAfter(10*sec, "KILL check:a, TERM a, spawn a") // A check that hangs has failed.
	equal(t, "the exit", r.service("a").LastExit.String(), "was killed by SIGTERM (unhealthy: 2 of 2 checks failed)")

	r.expectAfter(10*sec, "spawn check:a true")
	r.ctl("restart", "a")
	r.expect("KILL check:a, TERM a, spawn a")
	equal(t, "the problem after a restart", r.service("a").Problem, "")
	r.ctl("stop", "a")
	r.pass(time.Hour)
	r.expect("TERM a")
}

func TestAnIdleMachineHasNoDeadline(t *testing.T) {
	r := booted(t, "service a /a\n timeout_period 9\n healthcheck 1 1 /true\nservice b /b")
	r.ctl("stop", "a")
	if at, ok := r.Deadline(); ok {
		t.Errorf("a timer is set for %v", at.Sub(r.now))
	}
}

func TestAStartFailsWithADependencyThatComesBackAtOnce(t *testing.T) {
	r := booted(t, `
		service slow /slow
		service db /db
			ready notify
		service api /api
			after slow db
		service web /web
			after api`)
	start := r.ask(r.Start, "web")
	r.pass(time.Minute)
	start.isPending()
	r.exit("db", 1)
	start.is("cannot start web: it comes after db, which exited with status 1")

	again := r.ask(r.Start, "web")
	r.spawned(r.live["slow"])
	r.Notified(r.live["db"])
	r.run()
	again.is("")
}
