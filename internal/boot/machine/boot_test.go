package machine

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/halinit/halinit/internal/boot/status"
)

func TestTheCommandStartsAfterTheBootCompletedActions(t *testing.T) {
	t.Parallel()
	r := boot(t, "on property:sys.boot_completed=1\n exec /last\n trigger more\non more\n log more", "/command")
	r.expect("spawn exec:last")
	r.exit("exec:last", 0)
	r.expect("more, spawn /command")

	r = newRig(t, "on property:sys.boot_completed=1\n trigger loop\non loop\n trigger loop", "/command")
	for range 1000 {
		r.turn()
	}
	if r.live["/command"] == nil {
		t.Error("a trigger loop keeps the command from starting")
	}
}

func TestWaitReady(t *testing.T) {
	t.Parallel()
	options := Options{Command: []string{"/command"}, WaitReady: true}
	r := newRigWith(t, "service db /db\n ready notify\nservice seed /seed\n ready exit", options)
	r.pass(day)
	r.expectLog(`service=db problem="has not sent READY=1"`)
	r.exit("db", 1)
	r.Notified(r.live["db"])
	r.expect("spawn db, spawn seed, spawn db")
	r.pass(day)
	r.expectLog(`service=seed problem="has not finished"`)
	r.exit("seed", 0)
	r.expect("spawn /command")

	r = newRigWith(t, "service once /once\n oneshot\n ready notify", options)
	r.pass(day)
	r.expect("spawn once")
	r.Notified(r.live["once"])
	r.expect("spawn /command")

	for rc, want := range map[string]string{
		"service a /missing": "service a could not start",
		"service web /web\n after a\nservice a /false\n ready exit":              "service a exited with status 1",
		"service web /web\n after a\nservice a /false\n ready notify":            "service a is in a crash loop",
		"service a /a\n ready notify\n ready_timeout 3":                          "service a was killed by SIGTERM (ready_timeout of 3s ran out)",
		"service a /a\n ready notify\nservice b /b\n after a\non boot\n stop a":  "service b waits for a, which was stopped",
		"service a /a\n ready notify\n restart_backoff 1 1\n ready_timeout 0.01": "ready_timeout",
	} {
		r := newRigWith(t, rc, options)
		r.pass(crashPatience + lastChance)
		r.expectOutcome(1, "not starting /command")
		r.expectOutcome(1, want)
	}
}

func TestFailFast(t *testing.T) {
	t.Parallel()
	for rc, want := range map[string]struct {
		status int
		err    string
	}{
		"on init\n exec /job\n log never":       {7, "exec /job at <built-in>/init.rc:"},
		"on init\n exec_background /job":        {7, "exited with status 7, and --fail-fast is given"},
		"service job /job\n oneshot":            {7, "service job exited with status 7"},
		"service job /job\n ready exit":         {7, "service job"},
		"service job /job\n ready notify":       {7, "service job"},
		"service a /missing":                    {127, "service a could not start"},
		"on init\n start typo":                  {1, "no such service"},
		"on init\n exec - nobody-here -- /true": {1, "nobody-here"},
	} {
		r := newRigWith(t, rc, Options{FailFast: true})
		r.pass(sec)
		for name := range r.live {
			r.exit(name, 7)
		}
		r.expectOutcome(want.status, want.err)
		equal(t, "lines run after the failure", r.count("never"), 0)
	}

	r := newRigWith(t, "service a /a\nservice job /false\n oneshot\n disabled\non init\n rm /x"+commands("exec /false"), Options{FailFast: true})
	r.run()
	r.exit("a", 1)
	r.ctl("start", "job")
	r.set("do", "exec /false")
	equal(t, "the stage after failures that are not the boot's", r.Status().Stage, status.Booted)
}

func TestStatusKeepsTheFailuresOfTheBoot(t *testing.T) {
	t.Parallel()
	r := booted(t, "on init\n exec /false\n exec /true\n rm /x\n exec_background /late"+commands("exec /false"))
	r.exit("exec:late", 2)
	r.set("do", "exec /false")
	var got []string
	for _, failure := range r.Status().Failures {
		got = append(got, failure.Command+"|"+failure.Service)
	}
	equal(t, "the failures", strings.Join(got, ", "), "exec /false|exec:false, rm /x|, exec_background /late|exec:late")
}

func TestTheEnvironmentIsExpandedAndKeptSecret(t *testing.T) {
	t.Parallel()
	r := boot(t, `
		service a /a ${env.PW} ${env.PORT:-80} x${env.NONE:-}
			healthcheck 1 9 /check ${env.PW}
		on boot && property:env.PW=*
			exec /false ${env.PW}
			exec /${env.PW}/${env.PW}
		on boot && property:env.PW=other
			log never
		on property:env.TZ=UTC
			rm /tmp/${env.PW}
			chmod ${env.PW} /x
			start ${env.PW}
			exec - ${env.PW} -- /true
			log ${env.PW}
			wait_for_prop never ${env.PW}`)
	equal(t, "the arguments", strings.Join(r.live["a"].Args, "|"), "/a|"+secret+"|80|x")
	shown := func() string {
		text, err := json.Marshal(r.Status())
		equal(t, "the error", err, nil)
		return string(text)
	}
	text := shown()
	r.exit("exec:${env.PW}", 1)
	r.pass(sec)
	r.end(r.live["check:a"], status.Exit{Code: 1, Cause: "bad password " + secret})
	r.expectProblem("a", "bad password ${env.PW}")
	equal(t, "the failures", len(r.Status().Failures), 6)
	if text += shown() + r.logged.String(); strings.Contains(text, "hunter") || r.count("never") > 0 {
		t.Errorf("the secret shows, or a false condition held:\n%s", text)
	}

	r = newRig(t, "service a /a ${env.PW}")
	r.props["env.PW"] = "property"
	r.expect("spawn a property")
}
