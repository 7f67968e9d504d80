package machine

import (
	"fmt"
	"testing"

	"github.com/halinit/halinit/internal/boot/status"
)

// reload returns where the changes will be written once it has been answered.
func (r *rig) reload(rc string) *string {
	r.t.Helper()
	answer := new(string)
	r.Reload(load(r.t, rc), func(changes status.Changes, err error) { *answer = fmt.Sprint(changes, err) })
	r.run()
	return answer
}

func TestReloadTouchesOnlyWhatChanged(t *testing.T) {
	r := booted(t, `
		service same /same
		service changed /changed 1
			stop_signal SIGHUP
			onrestart log not for a reload
		service removed /stubborn
		on property:a=1
			log old`)
	answer := r.reload(`
		on property:a=1
			log new
		on boot
			log not again
		service added /added
		service unasked /unasked
			class other
		service changed /changed 2
		# It has moved, which is no change.
		service same /same`)
	r.expect("TERM removed, HUP changed, spawn added, spawn changed 2")
	equal(t, "the answer while one is stopping", *answer, "")
	r.ctl("start", "removed").is("no such service")
	r.exit("removed", 0)
	equal(t, "the answer", *answer, "{[added unasked] [changed] [removed] []} <nil>")
	equal(t, "the number of services known", len(r.byName), 4)
	r.set("a", "1")
	r.expect("new")
}

func TestReloadOfAServiceThatIsDown(t *testing.T) {
	for name, test := range map[string]struct{ before, after, want string }{
		"a mended path":       {"/missing", "/a", "spawn a"},
		"a crash loop":        {"/false", "/a", "spawn a"},
		"a changed oneshot":   {"/true\n oneshot", "/true 2\n oneshot", "spawn a 2"},
		"the same oneshot":    {"/true\n oneshot", "/true\n oneshot", ""},
		"a lazy one":          {"/a\n disabled", "/b\n disabled", ""},
		"no longer disabled":  {"/a\n disabled", "/a", "spawn a"},
		"newly disabled":      {"/a", "/a\n disabled", "TERM a"},
		"stopped on purpose":  {"/a\non boot\n stop a", "/b", ""},
		"no longer dependent": {"/a\n after b\nservice b /missing", "/a\nservice b /missing", "spawn a"},
	} {
		t.Run(name, func(t *testing.T) {
			r := booted(t, "service a "+test.before)
			r.reload("service a " + test.after)
			r.expect(test.want)
		})
	}
}

func TestReloadKeepsTheOrder(t *testing.T) {
	const rc = "service db /db %d\n ready notify\nservice web /stubborn %[1]d\n after db"
	r := booted(t, fmt.Sprintf(rc, 1))
	r.Notified(r.live["db"])
	r.reload(fmt.Sprintf(rc, 2))
	r.expect("spawn web 1, TERM web")
	r.exit("web", 0)
	r.expect("TERM db, spawn db 2")
	r.Notified(r.live["db"])
	r.expect("spawn web 2")
}

func TestAServiceThatComesBackWaitsForItsOldProcess(t *testing.T) {
	r := booted(t, "service a /stubborn")
	r.reload("")
	r.reload("service a /a")
	r.expect("TERM a")
	r.expectAfter(5*sec, "KILL a, spawn a")
}

func TestReloadIsRefusedDuringShutdown(t *testing.T) {
	r := booted(t, "service a /stubborn")
	r.Shutdown("a test")
	equal(t, "the answer", *r.reload(""), "{[] [] [] []} halinit is shutting down")
}
