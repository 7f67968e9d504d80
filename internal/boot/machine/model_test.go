package machine

import (
	"errors"
	"flag"
	"fmt"
	"maps"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/halinit/halinit/internal/boot/status"
)

// model is a host that answers in any order and at any time, and keeps its own
// account of processes and requests to hold the machine to. It knows nothing of
// the machine's state.
type model struct {
	*rig
	t *rapid.T

	processes map[string]*process // by service, from Spawn until the exit is delivered
	checks    []*process
	past      []*Run

	// owed holds the services that were asked to start and have not been spawned since.
	owed map[string]bool
	// forbidden holds those that were stopped, as long as nothing may have asked for them.
	forbidden  map[string]bool
	unanswered int
}

type process struct {
	run       *Run
	spawnedAt time.Time // zero until the spawn is answered
	termAt    time.Time // zero until it is sent its stop signal
	stopAsked bool      // the test has given the machine a reason to stop it
}

var modelNames = []string{"a", "b", "c", "d"}

// drawConfig returns services with a mix of options. They come after each other
// in an order that differs from one configuration to the next.
func drawConfig(t *rapid.T) string {
	var rc strings.Builder
	names := rapid.Permutation(modelNames).Draw(t, "order")[:rapid.IntRange(2, len(modelNames)).Draw(t, "services")]
	for i, name := range names {
		options := []string{"disabled", "oneshot", "ready notify", "timeout_period 7", "restart_period 1", "restart_backoff 1 4",
			"stop_timeout 2", "healthcheck 3 2 /check", "shutdown critical", "onrestart restart " + names[(i+1)%len(names)]}
		if i > 0 {
			options = append(options, "after "+names[0], "after "+names[i-1])
		}
		chosen := rapid.SliceOfNDistinct(rapid.SampledFrom(options), 0, 4, rapid.ID).Draw(t, name)
		fmt.Fprintf(&rc, "service %s /%[1]s\n%s\n", name, strings.Join(chosen, "\n"))
	}
	return rc.String() + commands("class_start default", "class_stop default", "class_reset default", "class_restart default")
}

func (m *model) Spawn(run *Run) {
	name := run.Config.Name
	m.past = append(m.past, run)
	if run.Role == RoleProbe {
		if p := m.processes[name]; p == nil || m.now.Sub(p.spawnedAt) < run.Config.Health.Interval {
			m.t.Fatalf("%s was checked on an earlier run's schedule", name)
		}
		m.checks = append(m.checks, &process{run: run})
		return
	}
	switch {
	case m.processes[name] != nil:
		m.t.Fatalf("%s got a second process", name)
	case m.forbidden[name]:
		m.t.Fatalf("%s was started after it was stopped", name)
	}
	m.processes[name] = &process{run: run}
	delete(m.owed, name)
}

func (m *model) Signal(run *Run, signal syscall.Signal) {
	if run.Role == RoleProbe || signal == syscall.SIGCONT {
		return
	}
	config := run.Config
	p := m.processes[config.Name]
	if p == nil || p.run != run || p.spawnedAt.IsZero() {
		m.t.Fatalf("%v went to a run of %s that has no process", signal, config.Name)
	}
	age := m.now.Sub(p.spawnedAt)
	if signal == syscall.SIGKILL {
		timedOut := config.Timeout > 0 && age == config.Timeout
		overdue := !p.termAt.IsZero() && m.now.Sub(p.termAt) == config.StopTimeout
		if !timedOut && !overdue {
			m.t.Fatalf("%s was killed at the age of %v, by no timer of its own", config.Name, age)
		}
		return
	}
	unhealthy := config.Health != nil && age >= 2*config.Health.Interval
	if !p.termAt.IsZero() || !p.stopAsked && !unhealthy {
		m.t.Fatalf("%s was sent %v for no reason", config.Name, signal)
	}
	p.termAt = m.now
}

// CommandBegan sees the restarts that onrestart asks for.
func (m *model) CommandBegan(c *Command) {
	if c.Keyword == "restart" {
		m.askToStop(c.Args[0])
		clear(m.forbidden)
	}
}

func (m *model) askToStop(names ...string) {
	for _, name := range names {
		if p := m.processes[name]; p != nil {
			p.stopAsked = true
		}
	}
}

// progress takes a process one step on: from asked for to spawned or failed, and from there to gone.
func (m *model) progress(p *process, succeed bool) {
	if p.spawnedAt.IsZero() && succeed {
		p.spawnedAt = m.now
		m.pids++
		m.Spawned(p.run, m.pids)
		return
	}
	m.checks = slices.DeleteFunc(m.checks, func(check *process) bool { return check == p })
	if p.run.Role == RoleService {
		delete(m.processes, p.run.Config.Name)
	}
	switch {
	case p.spawnedAt.IsZero():
		m.SpawnFailed(p.run, Failure(rapid.IntRange(0, 2).Draw(m.t, "failure")), errors.New("no"))
	case succeed:
		m.Exited(p.run, status.Exit{})
	default:
		m.Exited(p.run, status.Exit{Code: 1})
	}
}

func (m *model) all() []*process {
	all := slices.Clone(m.checks)
	for _, name := range slices.Sorted(maps.Keys(m.processes)) {
		all = append(all, m.processes[name])
	}
	return all
}

func (m *model) answer() Answer {
	m.unanswered++
	answered := false
	return func(error) {
		if answered {
			m.t.Fatalf("a request was answered twice")
		}
		answered = true
		m.unanswered--
	}
}

func (m *model) drawService(t *rapid.T) string {
	return m.config.Services[rapid.IntRange(0, len(m.config.Services)-1).Draw(t, "service")].Name
}

func (m *model) actions() map[string]func(*rapid.T) {
	return map[string]func(*rapid.T){
		"": m.check,
		"start": func(t *rapid.T) {
			name := m.drawService(t)
			// One that is running is owed nothing, but one on its way out must come back.
			if p := m.processes[name]; p == nil || !p.termAt.IsZero() {
				m.owed[name] = true
			}
			clear(m.forbidden)
			m.Start(name, m.answer())
		},
		"restart": func(t *rapid.T) {
			name := m.drawService(t)
			m.askToStop(name)
			m.owed[name] = true
			clear(m.forbidden)
			m.Restart(name, m.answer())
		},
		"stop": func(t *rapid.T) {
			name := m.drawService(t)
			m.askToStop(name)
			delete(m.owed, name)
			m.forbidden[name] = true
			m.Stop(name, m.answer())
		},
		"class": func(t *rapid.T) {
			if m.Status().Hold != nil {
				t.Skip("the queue is held")
			}
			verb := rapid.SampledFrom([]string{"start", "stop", "reset", "restart"}).Draw(t, "verb")
			clear(m.forbidden)
			if verb != "start" {
				m.askToStop(modelNames...)
				clear(m.owed)
			}
			m.SetProperty("do", "class_"+verb+" default")
		},
		"reload": func(t *rapid.T) {
			config, answer := load(t, drawConfig(t)), m.answer()
			for _, old := range m.config.Services {
				if now := config.Service(old.Name); now == nil || !now.SameAs(old) {
					m.askToStop(old.Name)
					delete(m.owed, old.Name)
				}
			}
			clear(m.forbidden)
			m.Reload(config, func(_ status.Changes, err error) { answer(err) })
		},
		"progress": m.progressOne,
		"again":    m.progressOne, // There are two for each process, so they are drawn twice as often.
		"notify": func(t *rapid.T) {
			if len(m.past) > 0 {
				m.Notified(m.past[rapid.IntRange(0, len(m.past)-1).Draw(t, "run")])
			}
		},
		"wait": func(t *rapid.T) { m.pass(time.Duration(rapid.IntRange(1, 16).Draw(t, "half seconds")) * sec / 2) },
	}
}

func (m *model) progressOne(t *rapid.T) {
	all := m.all()
	if len(all) == 0 {
		t.Skip("there is no process")
	}
	m.progress(all[rapid.IntRange(0, len(all)-1).Draw(t, "process")], rapid.IntRange(0, 3).Draw(t, "luck") < 3)
}

// check holds after every event.
func (m *model) check(t *rapid.T) {
	m.run()
	described := map[string]status.Service{}
	for _, s := range m.Status().Services {
		described[s.Name] = s
	}
	for name, s := range described {
		p := m.processes[name]
		alive := p != nil && !p.spawnedAt.IsZero()
		if published := m.props["init.svc."+name]; alive != (published == "running" || published == "stopping") || alive != (s.PID != 0) {
			t.Fatalf("%s is published as %q with pid %d; has a process: %v", name, published, s.PID, alive)
		}
		// A start is never lost, nor delayed by anything but the old process or a dependency.
		blocked := slices.ContainsFunc(m.config.Service(name).After, func(before string) bool { return !described[before].Ready })
		if m.owed[name] && p == nil && (s.State != status.Waiting || !blocked) && m.byName[name].onRestart == nil {
			t.Fatalf("%s was asked to start, but is %s", name, s.State)
		}
	}
}

func TestRandomEvents(t *testing.T) {
	// The seed is fixed, unless -rapid.seed and -rapid.checks ask for a wider search.
	if seed := flag.Lookup("rapid.seed"); seed.Value.String() == seed.DefValue {
		if err := errors.Join(seed.Value.Set("1"), flag.Set("rapid.checks", "500")); err != nil {
			t.Fatal(err)
		}
	}
	rapid.Check(t, func(t *rapid.T) {
		m := &model{rig: newRig(t, drawConfig(t)), t: t, processes: map[string]*process{}, owed: map[string]bool{}, forbidden: map[string]bool{}}
		m.rebuild(m.config, m)
		t.Repeat(m.actions())

		// Whatever state that left, a shutdown ends once the processes do.
		m.askToStop(modelNames...)
		clear(m.forbidden)
		m.Shutdown("the test is over")
		for range 100 {
			m.askToStop(modelNames...)
			m.run()
			for _, p := range m.all() {
				m.askToStop(modelNames...)
				if p.spawnedAt.IsZero() || !p.termAt.IsZero() || p.run.Role == RoleProbe {
					m.progress(p, true)
				}
			}
		}
		m.expectOutcome(0, "")
		if _, set := m.Deadline(); set || len(m.processes) > 0 || m.unanswered > 0 {
			t.Fatalf("left behind: a timer: %v, processes: %d, requests: %d", set, len(m.processes), m.unanswered)
		}
	})
}
