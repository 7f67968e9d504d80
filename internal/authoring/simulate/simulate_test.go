package simulate

import (
	"errors"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	initrc "github.com/halinit/halinit/etc/init"
	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/testkit"
)

func simulate(t *testing.T, script string, after ...Setting) (*Result, string) {
	t.Helper()
	config, problems, err := rcload.Load(rcload.Options{Embedded: script, Only: true})
	testkit.Must(t, errors.Join(err, problems.Err()))
	result, err := Run(Options{Config: config, After: after})
	testkit.Must(t, err)
	var out strings.Builder
	testkit.Must(t, result.Print(&out, Style{}))
	return result, strings.ReplaceAll(out.String(), rcload.EmbeddedName, "f")
}

func TestOutput(t *testing.T) {
	_, got := simulate(t, `service db /db
    disabled
    ready property db.up 1
service web /web
    after db
service lazy /lazy
    disabled
    oneshot
    interface a@1.0::IA default
service extra /extra
    class other
on init
    mkdir /data
    exec /bin/setup
    wait_for_prop disk ready
    start wbe
    class_start default
on property:feature=on
    stop web
on property:feature=off
    start web
on never
    start extra
`, Setting{"feature", "on"}, Setting{"ro.cold_boot_done", "x"})
	want := preamble + `

early-init
init
  on init (f:12)
    exec /bin/setup
      assumed: /bin/setup exits with status 0
    wait_for_prop disk ready
      assumed: something sets disk to "ready"; until it does, the queue stands still here
    start wbe
      fails: no such service; did you mean "web"? (f:16)
    class_start default
      web waits for db to be ready
      started db: web comes after it
      assumed: db sets db.up to "1"
      started web: class_start default at f:17
late-init
(property triggers enabled)
boot-completed

== the boot is complete

== if feature is then set to "on"
property:feature=on
  on property:feature=on (f:18)
    stop web
      stopped web

== if ro.cold_boot_done is then set to "x"
      fails: cannot set ro.cold_boot_done: read-only property: ro.* properties are set only once, and this one is already "true"

== services that never started
  lazy (f:6): it is disabled, and starts when a client asks for a@1.0::IA/default
  extra (f:10): nothing started class other

== actions that never ran
  on property:feature=off (f:20): feature is "on"
  on never (f:22): nothing fired never
`
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}

func TestHowASimulationEnds(t *testing.T) {
	for name, test := range map[string]struct{ rc, want string }{
		"a loop":                   {"on boot\n trigger again\non again\n trigger again", `a trigger loop: "on again"`},
		"a loop through a service": {"service a /a\non property:init.svc.a=running\n restart a", "a trigger loop"},
		"a wait for a service":     {"service a /a\n disabled\non boot\n wait_for_prop init.svc.a running", "held for ever by wait_for_prop init.svc.a running"},
		"a wait for a constant":    {"on boot\n wait_for_prop ro.cold_boot_done false", "held for ever"},
		"a shutdown":               {"service a /a\non boot\n setprop sys.powerctl shutdown", "stopped a\n\n== halinit exits with status 0"},
		"a shutdown that is held":  {"on boot\n powerctl shutdown\non shutdown\n wait_for_prop init.svc.a running", "has run out\n\n== halinit exits with status 0"},
		"a check that cannot run":  {"service a /a\n healthcheck 1 1 /check ${x}\n ready healthcheck", "fails: the health check of a cannot run"},
		"an exec_start":            {"service a /a\n class x\non boot\n exec_start a", "assumed: a exits with status 0"},
		"an unset argument":        {"service a /a ${x}", "fails: a could not start"},
		"an argument set later":    {"service a /a ${x}\non boot\n setprop x 1", "started a"},
		"a condition too late":     {"on init && property:a=1\n start a\non boot\n setprop a 1", "came true only after init"},
		"a loop of execs":          {"on boot\n trigger again\non again\n exec /true\n trigger again", "a trigger loop"},
		"a stop and a start":       {"service a /a\n onrestart trigger crashed\non boot\n stop a\n start a\non crashed\n log x", "stopped a\n    start a\n      started a"},
		"a job that ends all":      {"service a /a\n ready exit\n on_success shutdown", "halinit exits with status 0"},
		"a start that ends all":    {"service a /a ${env.X}\n on_failure shutdown\nservice b /b\n after a", "it was stopped while it waited to start"},
		"a job":                    {"service b /b\n after a\nservice a /a\n ready exit", "assumed: a exits with status 0\n      started b"},
		"a daemon that forks":      {"service b /b\n after a\nservice a /a\n pid_file /p", "writes its pid_file\n      started b"},
		"a schedule":               {"service a /a\n schedule @daily", `it runs by its schedule "@daily", next at 2`},
		"a hostile value":          {"on boot\n setprop a \"\x1b[2J\"", `\x1b[2J`},
	} {
		t.Run(name, func(t *testing.T) {
			_, out := simulate(t, initrc.Script+test.rc)
			testkit.Contains(t, out, test.want)
		})
	}
}

func TestEveryKindOfReadinessIsAssumed(t *testing.T) {
	result, out := simulate(t, initrc.Script+`
service a /a
    ready notify
service b /b
    after a
    interface a@1.0::IB default
    ready interface
service c /c
    after b
    healthcheck 5 1 /check
    ready healthcheck
service d /d
    after c
service lazy /lazy
    disabled
    oneshot
    interface a@1.0::IA default
`, Setting{"ctl.interface_start", "a@1.0::IA/default"})
	for _, name := range []string{"d", "lazy"} {
		if service := result.Service(name); !service.Started || !service.Status.Ready {
			t.Errorf("%s ends as %+v:\n%s", name, service, out)
		}
	}
}

func TestAServiceThatCanNeverBeReadyEndsTheSimulation(t *testing.T) {
	for _, service := range []string{
		"/a\n schedule ${env.BAD}",
		"/a ${late}\n umask ${env.BAD}",
		"/a\n healthcheck 9 1 /check\n ready healthcheck\n ready_timeout 0.01",
	} {
		script := "service a " + service + "\non init\n start a\n setprop late 1"
		config, _, err := rcload.Load(rcload.Options{Embedded: script, Only: true, Getenv: func(string) string { return "bad" }})
		testkit.Must(t, err)
		result, err := Run(Options{Config: config})
		testkit.Must(t, err)
		if a := result.Service("a").Status; a.Ready || a.Problem == "" {
			t.Errorf("%q ends as %+v", service, a)
		}
	}
}
