package machine

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	initrc "github.com/halinit/halinit/etc/init"
	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/boot/status"
)

// failer is what the rig needs of a test, so that rapid can drive it too.
type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

// rig is a machine with a pretended world and a clock that moves only when told.
//
// A program's path says how it behaves: /true and /false exit at once, /missing,
// /refused and /busy fail to spawn, /stubborn ignores all but SIGKILL, /immortal
// even that, and /slow is not spawned until the test says. Any other runs until it
// is signalled. The command "wait" never ends by itself, and "rm" fails.
type rig struct {
	*Machine
	t     failer
	now   time.Time
	skew  time.Duration // by which the wall clock has been set forward
	props map[string]string
	inbox []func()
	live  map[string]*Run // by name; a health check's is "check:NAME"
	dead  map[*Run]bool
	pids  int
	waits []*Command

	// journal holds the effects since the last expect, and the words of "log" commands.
	journal []string
	states  map[string][]string // the values that each init.svc.* has had
	logged  strings.Builder
}

// secret is the value of env.PW. The only other variable is TZ.
const secret = `hunter2 "x"`

func getenv(name string) string { return map[string]string{"PW": secret, "TZ": "UTC"}[name] }

func load(t failer, rc string) *rcload.Config {
	t.Helper()
	config, problems, err := rcload.Load(rcload.Options{Embedded: initrc.Script + rc + "\n", Only: true, Getenv: getenv})
	if err := errors.Join(err, problems.Err()); err != nil {
		t.Fatalf("%v", err)
	}
	return config
}

func newRig(t failer, rc string, command ...string) *rig {
	t.Helper()
	return newRigWith(t, rc, Options{Command: command})
}

func newRigWith(t failer, rc string, options Options) *rig {
	t.Helper()
	r := &rig{t: t, now: time.Unix(1e9, 0), props: map[string]string{}, live: map[string]*Run{}, dead: map[*Run]bool{}, states: map[string][]string{}}
	options.Config, options.Host, options.Observer, options.Log = load(t, rc), r, r, slog.New(slog.NewTextHandler(&r.logged, nil))
	options.Date = func() time.Time { return r.now.Add(r.skew) }
	r.Machine = New(options)
	return r
}

// rebuild replaces a machine that has not run yet.
func (r *rig) rebuild(config *rcload.Config, world interface {
	Host
	Observer
}) {
	r.Machine = New(Options{Config: config, Host: world, Observer: world, Log: r.log})
}

// boot runs the default script and then rc, until nothing is left to do.
func boot(t failer, rc string, command ...string) *rig {
	t.Helper()
	r := newRig(t, rc, command...)
	r.run()
	return r
}

// booted is boot, for tests that do not care how it went.
func booted(t failer, rc string, command ...string) *rig {
	t.Helper()
	r := boot(t, rc, command...)
	r.journal = nil
	return r
}

func (r *rig) post(work func()) { r.inbox = append(r.inbox, work) }

func (r *rig) note(format string, args ...any) {
	r.journal = append(r.journal, fmt.Sprintf(format, args...))
}

// turn is one turn of the supervisor's loop.
func (r *rig) turn() bool {
	batch := r.inbox
	r.inbox = nil
	for _, work := range batch {
		work()
	}
	return r.Step() || len(r.inbox) > 0
}

func (r *rig) run() {
	r.t.Helper()
	for turns := 0; r.turn(); turns++ {
		if turns > 1_000_000 {
			r.t.Fatalf("the machine does not come to rest")
		}
	}
}

// pass moves the clock on, stopping at each deadline.
func (r *rig) pass(d time.Duration) {
	r.t.Helper()
	end := r.now.Add(d)
	for r.run(); r.now.Before(end); r.run() {
		if at, ok := r.Deadline(); ok && at.Before(end) {
			r.now = at
		} else {
			r.now = end
		}
	}
}

// expect checks the effects since the last call, given as a list with commas.
func (r *rig) expect(want string) {
	r.t.Helper()
	r.run()
	if got := strings.Join(r.journal, ", "); got != want {
		r.t.Fatalf("effects:\n got: %s\nwant: %s\nlog:\n%s", got, want, &r.logged)
	}
	r.journal = nil
}

// expectAfter checks that the effects come after exactly that long.
func (r *rig) expectAfter(d time.Duration, want string) {
	r.t.Helper()
	r.pass(d - time.Nanosecond)
	r.expect("")
	r.pass(time.Nanosecond)
	r.expect(want)
}

// count returns how often an effect has come about since the last call.
func (r *rig) count(effect string) int {
	r.run()
	defer func() { r.journal = nil }()
	return len(slices.DeleteFunc(r.journal, func(other string) bool { return other != effect }))
}

func (r *rig) expectProblem(name, want string) {
	r.t.Helper()
	if got := r.service(name).Problem; !strings.Contains(got, want) || want == "" && got != "" {
		r.t.Fatalf("the problem of %s is %q, want %q", name, got, want)
	}
}

func (r *rig) expectProp(name, want string) {
	r.t.Helper()
	if r.run(); r.props[name] != want {
		r.t.Fatalf("%s is %q, want %q", name, r.props[name], want)
	}
}

func (r *rig) expectLog(parts ...string) {
	r.t.Helper()
	for _, part := range parts {
		if !strings.Contains(r.logged.String(), part) {
			r.t.Fatalf("want %q in the log:\n%s", part, &r.logged)
		}
	}
}

func (r *rig) expectOutcome(wantStatus int, wantErr string) {
	r.t.Helper()
	r.run()
	outcome, over := r.Outcome()
	if !over || outcome.Status != wantStatus || !matches(outcome.Err, wantErr) {
		r.t.Fatalf("outcome %+v, over: %v; want status %d and error %q", outcome, over, wantStatus, wantErr)
	}
}

// matches reports whether err has that text in it, or is nil if there is none.
func matches(err error, text string) bool {
	if err == nil || text == "" {
		return err == nil && text == ""
	}
	return strings.Contains(err.Error(), text)
}

func (r *rig) service(name string) status.Service {
	r.run()
	services := r.Status().Services
	return services[slices.IndexFunc(services, func(s status.Service) bool { return s.Name == name })]
}

func (r *rig) set(name, value string) {
	r.SetProperty(name, value)
	r.run()
}

// exit ends a live process with that status.
func (r *rig) exit(name string, code int) {
	r.t.Helper()
	if r.live[name] == nil {
		r.t.Fatalf("%s has no process", name)
	}
	r.end(r.live[name], status.Exit{Code: code})
	r.run()
}

func (r *rig) end(run *Run, exit status.Exit) {
	if r.live[label(run)] == run {
		delete(r.live, label(run))
	}
	if !r.dead[run] {
		r.dead[run] = true
		r.post(func() { r.Exited(run, exit) })
	}
}

// reply is the answer to a request.
type reply struct {
	t     failer
	given bool
	err   error
}

func (r *rig) ask(request func(string, Answer) Withdraw, name string) *reply {
	reply := &reply{t: r.t}
	request(name, func(err error) {
		if reply.given {
			r.t.Fatalf("a request was answered twice")
		}
		reply.given, reply.err = true, err
	})
	r.run()
	return reply
}

func (r *rig) ctl(verb, target string) *reply {
	return r.ask(func(name string, answer Answer) Withdraw { return r.Control(verb, name, answer) }, target)
}

func (a *reply) is(wantErr string) {
	a.t.Helper()
	if !a.given || !matches(a.err, wantErr) {
		a.t.Fatalf("answered: %v, with %v; want %q", a.given, a.err, wantErr)
	}
}

func (a *reply) isPending() {
	a.t.Helper()
	if a.given {
		a.t.Fatalf("answered too soon, with %v", a.err)
	}
}

func label(run *Run) string {
	if run.Role == RoleProbe {
		return "check:" + run.Config.Name
	}
	return run.Config.Name
}

func (r *rig) Now() time.Time              { return r.now }
func (r *rig) Property(name string) string { return r.props[name] }

func (r *rig) SetProperty(name, value string) {
	r.props[name] = value
	if service, ok := strings.CutPrefix(name, "init.svc."); ok {
		r.states[service] = append(r.states[service], value)
	}
	r.post(func() { r.PropertyChanged(name, value) })
}

func (r *rig) Spawn(run *Run) {
	r.note("%s", strings.Join(append([]string{"spawn", label(run)}, run.Args[1:]...), " "))
	if kind, fails := map[string]Failure{"/missing": Missing, "/refused": Refused, "/busy": Transient}[run.Args[0]]; fails {
		r.post(func() { r.SpawnFailed(run, kind, errors.New("it is "+run.Args[0][1:])) })
		return
	}
	if r.live[label(run)] != nil && run.Role == RoleService {
		r.t.Fatalf("%s has two processes", label(run))
	}
	r.live[label(run)] = run
	if run.Args[0] != "/slow" {
		r.spawned(run)
	}
}

func (r *rig) spawned(run *Run) {
	r.pids++
	pid := r.pids
	r.post(func() { r.Spawned(run, pid) })
	if code, exits := map[string]int{"/true": 0, "/false": 1}[run.Args[0]]; exits {
		r.end(run, status.Exit{Code: code})
	}
}

func (r *rig) Signal(run *Run, signal syscall.Signal) {
	if signal == syscall.SIGCONT {
		return
	}
	r.note("%s %s", strings.TrimPrefix(unix.SignalName(signal), "SIG"), label(run))
	if run.Args[0] != "/immortal" && (run.Args[0] != "/stubborn" || signal == syscall.SIGKILL) {
		r.end(run, status.Exit{Signal: signal})
	}
}

func (r *rig) Do(c *Command) {
	switch c.Keyword {
	case "wait":
		r.waits = append(r.waits, c)
		return
	case "setprop":
		r.SetProperty(c.Args[0], c.Args[1])
	case "rm":
		r.post(func() { r.Done(c, fmt.Errorf("cannot remove %s, or %[1]q", c.Args[0])) })
		return
	}
	r.post(func() { r.Done(c, nil) })
}

func (r *rig) Abandon(c *Command) { r.note("abandon %s", c.Keyword) }

func (r *rig) CommandBegan(c *Command) {
	if c.Keyword == "log" {
		r.note("%s", strings.Join(c.Args, " "))
	}
}

func (r *rig) ServiceChanged(s status.Service) {
	if r.Definition(s.Name).Name != s.Name {
		r.t.Fatalf("%s has another's definition", s.Name)
	}
}

func (r *rig) Triggered(string)             {}
func (r *rig) ActionBegan(*rcload.Action)   {}
func (r *rig) CommandEnded(*Command, error) {}
func (r *rig) StageChanged(status.Stage)    {}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}
