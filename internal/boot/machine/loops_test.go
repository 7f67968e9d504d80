package machine

import (
	"strings"
	"testing"
	"time"
)

const hop = `
	service a /a
		onrestart setprop hop 1
	on property:hop=1
		restart a
	on property:other=1
		log other`

func TestLoopsOfStartsAreSlowed(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct{ rc, start string }{
		"onrestart":         {hop + "\non boot\n setprop hop 1", "a"},
		"running":           {"service a /a\non property:init.svc.a=running\n restart a", "a"},
		"stop and start":    {"service a /a\non property:init.svc.a=running\n stop a\n start a", "a"},
		"a finished job":    {"service a /true\n oneshot\non property:init.svc.a=stopped\n start a", "a"},
		"a crash":           {"service a /false\non property:init.svc.a=restarting\n start a", "a"},
		"a missing program": {"service a /missing\non property:init.svc.a=stopped\n enable a\n class_start default", "a"},
		"a class":           {"service a /a\nservice b /b\non property:init.svc.a=running\n class_restart default", "b"},
		"two services":      {"service a /a\nservice b /b\non property:init.svc.a=running\n restart b\non property:init.svc.b=running\n restart a", "a"},
		"a trigger":         {"service a /a\non boot\n trigger t\non t\n restart a\n trigger t", "a"},
		"exec":              {"on boot\n trigger t\non t\n exec /true\n trigger t", "exec:true"},
		"exec_background":   {"on boot\n trigger t\non t\n exec_background /true\n trigger t\n trigger t", "exec:true"},
		"exec_start":        {"service a /true\n disabled\non boot\n trigger t\non t\n exec_start a\n trigger t", "a"},
		"no period":         {"service a /true\n restart_period 0", "a"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, test.rc)
			r.pass(5 * sec)
			if n := r.count("spawn " + test.start); n <= freeRounds || n > 30 {
				t.Errorf("%d starts in 5 s", n)
			}
			r.pass(time.Minute)
			if n := r.count("spawn " + test.start); n < 25 || n > 35 {
				t.Errorf("%d starts in the next minute", n)
			}
			equal(t, "the number of warnings", strings.Count(r.logged.String(), "are slowed"), 1)
			r.Shutdown("a test")
			r.expectOutcome(0, "")
		})
	}
}

func TestALoopDelaysNoRequest(t *testing.T) {
	t.Parallel()
	r := booted(t, hop)
	r.ask(r.Restart, "a").is("")
	r.pass(time.Minute)
	r.expectLog("onrestart setprop hop 1 (<built-in>/init.rc:", "-> on property:hop=1 (<built-in>/init.rc:", "restart a (")
	r.expectProblem("a", "is started over and over")

	r.journal = nil
	r.ask(r.Restart, "a").is("")
	r.set("other", "1")
	r.expect("TERM a, spawn a, other")
	r.ask(r.Stop, "a").is("")
	r.pass(day)
	r.expect("TERM a")
	r.expectProblem("a", "")
}

func TestAWaitForAServiceThatALoopKeepsFromBeingReadyEnds(t *testing.T) {
	t.Parallel()
	r := booted(t, strings.Replace(hop, "/a", "/a\n ready notify", 1))
	restart := r.ask(r.Restart, "a")
	r.pass(5 * sec)
	restart.is("it is started over and over")
}

func TestALoopThroughAProgramIsSlowed(t *testing.T) {
	t.Parallel()
	r := booted(t, "service a /a\non property:hop=1\n restart a")
	starts := 0
	for end, seen := r.now.Add(5*sec), (*Run)(nil); r.now.Before(end); r.pass(ms) {
		if r.live["a"] != seen {
			seen, starts = r.live["a"], starts+1
			r.set("hop", "1")
		}
	}
	if starts > 30 {
		t.Errorf("%d starts in 5 s", starts)
	}
}

func TestWhatIsNoLoopIsNotSlowed(t *testing.T) {
	t.Parallel()
	r := booted(t, "service a /a\non property:burst=*\n exec /true\non property:slow=*\n restart a")
	for range 100 {
		r.SetProperty("burst", "1")
	}
	equal(t, "the runs for a backlog of events", r.count("spawn exec:true"), 100)
	for range 100 {
		r.ctl("restart", "a")
		r.ask(r.Restart, "a").is("")
	}
	equal(t, "the starts on request", r.count("spawn a"), 200)
	for range 100 {
		r.set("slow", "1")
		r.expect("TERM a, spawn a")
		r.pass(calm)
	}
}
