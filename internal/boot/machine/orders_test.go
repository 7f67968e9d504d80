package machine

import (
	"strings"
	"testing"
)

func (r *rig) order(verb, names string, asClass bool) *reply {
	return r.ask(func(names string, answer Answer) Withdraw {
		return r.Operate(Order{Verb: verb, Names: strings.Fields(names), AsClass: asClass}, answer)
	}, names)
}

func TestSeveralGoInOrderEvenByWayOfAJob(t *testing.T) {
	t.Parallel()
	r := booted(t, "service db /db\nservice migrate /true\n ready exit\n after db\nservice web /stubborn\n after migrate")
	for _, verbs := range [][]string{{"restart"}, {"stop", "start"}} {
		answer := r.order(verbs[0], "db web db", false)
		r.expect("TERM web")
		answer.isPending()
		r.exit("web", 0)
		answer.is("")
		for _, verb := range verbs[1:] {
			r.order(verb, "web db", false).is("")
		}
		r.expect("TERM db, spawn db, spawn web")
	}
	equal(t, "the services that web still waits for", len(r.byName["web"].after.list), 1)
}

func TestAWrongNameStopsTheWholeOrder(t *testing.T) {
	t.Parallel()
	r := booted(t, "service web /web\nservice a /missing\nservice b /refused")
	r.order("stop", "web wed", false).is(`cannot stop wed: no such service; did you mean "web"?`)
	r.expect("")
	r.order("start", "a web b", false).is("cannot start a: it is missing\ncannot start b: it is refused")
}

func TestAClassLeavesOutWhatStartsOnlyOnDemand(t *testing.T) {
	t.Parallel()
	r := booted(t, "service a /a\nservice off /off\n disabled\n"+nightly)
	r.order("stop", "a off job", true).is("")
	r.order("start", "a off job", true).is("")
	r.expect("TERM a, spawn a")
	r.expectAfter(untilNight, "spawn job")
	r.order("start", "off", true).is("all of its services are disabled")
}
