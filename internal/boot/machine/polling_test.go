package machine

import (
	"strings"
	"testing"
)

func TestPollingForABrokenHALIsCounted(t *testing.T) {
	t.Parallel()
	const hal = "a.b@1.0::IC/default"
	for _, service := range []string{"/missing", "/refused", "/false", "/false\n oneshot"} {
		r := booted(t, "service a "+service+"\n disabled\n interface a.b@1.0::IC default")
		for range 150 {
			r.ctl("interface_start", hal)
		}
		equal(t, "starts", r.count("spawn a"), 150)
		equal(t, "failures in the log", strings.Count(r.logged.String(), "service failed"), 3)
		if starts := strings.Count(r.logged.String(), "service started"); starts > 1 {
			t.Errorf("%d starts are logged", starts)
		}
		r.expectLog("times=10\n", "times=100\n")
	}
}

func TestWhatDiffersFromTheLastPollIsLogged(t *testing.T) {
	t.Parallel()
	r := booted(t, "service a /a\n disabled\n oneshot")
	for _, code := range []int{1, 1, 2} {
		r.ctl("start", "a")
		r.exit("a", code)
	}
	equal(t, "failures in the log", strings.Count(r.logged.String(), "service failed"), 2)
	r.ctl("start", "a")
	r.pass(recovery)
	r.expectLog("pid=4")
	r.exit("a", 2)
	equal(t, "failures in the log", strings.Count(r.logged.String(), "service failed"), 3)
}
