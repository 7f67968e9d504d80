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

	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/boot/status"
	"github.com/halinit/halinit/internal/text/diag"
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

	// stopped holds the processes that a stop has been asked of, by the command that must outlast them.
	stopped map[*Command][]*process
	// dismissed holds the services whose last process was stopped, so that no onrestart may follow.
	dismissed map[string]bool
	// failures counts each service's failed runs in a row.
	failures map[string]int
	// writtenOff holds the stalled spawns that the machine has given up, and that may yet be answered.
	writtenOff []*Run
	// succeeded holds the services whose last process exited with status 0.
	succeeded map[string]bool
	// fatal is set while the failure of a service with "on_failure shutdown" is delivered,
	// and ending once the shutdown has begun.
	fatal, ending bool
}

type process struct {
	run       *Run
	spawnedAt time.Time // zero until the spawn is answered
	termAt    time.Time // zero until it is sent its stop signal
	stopAsked bool      // the test has given the machine a reason to stop it
	dismissed bool      // and that was a stop
	stalled   bool
}

var modelNames = []string{"a", "b", "c", "d"}

// drawConfig returns services with a mix of options. They come after each other
// in an order that differs from one configuration to the next.
func drawConfig(t *rapid.T) string {
	var rc strings.Builder
	names := rapid.Permutation(modelNames).Draw(t, "order")[:rapid.IntRange(2, len(modelNames)).Draw(t, "services")]
	for i, name := range names {
		options := []string{"disabled", "oneshot", "ready notify", "timeout_period 7", "restart_period 1", "restart_backoff 1 4",
			"stop_timeout 2", "healthcheck 3 2 /check", "shutdown critical", "onrestart restart " + names[(i+1)%len(names)],
			"on_success stop", "on_failure stop", "on_failure restart\nready exit", "ready exit\nready_timeout 4", "pid_file /p\nready_timeout 4",
			"healthcheck 3 2 /check\nhealthcheck_grace 9", `schedule "@every 6s"`, "onrestart setprop hop " + name, "on_failure shutdown"}
		if i > 0 {
			options = append(options, "after "+names[0], "after "+names[i-1])
		}
		section := rapid.Map(rapid.SliceOfNDistinct(rapid.SampledFrom(options), 0, 4, rapid.ID), func(chosen []string) string {
			return fmt.Sprintf("service %s /%[1]s\n%s\n", name, strings.Join(chosen, "\n"))
		}).Filter(isConsistent).Draw(t, name)
		fmt.Fprintf(&rc, "%son property:hop=%s\nrestart %[2]s\non property:bounce=%[2]s\nstop %[2]s\nstart %[2]s\n", section, name)
	}
	return rc.String() + commands("class_start default", "class_stop default", "class_reset default", "class_restart default")
}

func isConsistent(section string) bool {
	_, problems, _ := rcload.Load(rcload.Options{Embedded: section, Only: true})
	return !slices.ContainsFunc(problems, func(d diag.Diagnostic) bool { return d.Code == rcload.CodeConflict })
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
	case run.Config.Schedule != nil && strings.HasPrefix(run.service.reason, "class_start"):
		m.t.Fatalf("%s was started with its class", name)
	}
	for _, before := range run.Config.After {
		if job := m.config.Service(before); job.Ready.Kind == rcload.ReadyExit && !m.succeeded[before] {
			m.t.Fatalf("%s was started before the job %s had succeeded", name, before)
		}
	}
	m.processes[name] = &process{run: run, stopAsked: m.ending}
	delete(m.owed, name)
}

func (m *model) Signal(run *Run, signal syscall.Signal) {
	if run.Role == RoleProbe || signal == syscall.SIGCONT {
		return
	}
	config := run.Config
	p := m.processes[config.Name]
	if p != nil && p.run == run && p.stalled && p.spawnedAt.IsZero() && p.stopAsked && signal == syscall.SIGKILL {
		delete(m.processes, config.Name)
		m.writtenOff = append(m.writtenOff, run)
	}
	if slices.Contains(m.writtenOff, run) && signal == syscall.SIGKILL {
		return
	}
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
	unhealthy := config.Health != nil && age >= max(2*config.Health.Interval, config.Health.Grace)
	tardy := config.Ready.Timeout > 0 && age >= config.Ready.Timeout
	if !p.termAt.IsZero() || !p.stopAsked && !unhealthy && !tardy {
		m.t.Fatalf("%s was sent %v for no reason", config.Name, signal)
	}
	p.termAt = m.now
}

// CommandBegan sees what actions and onrestart lines ask for.
func (m *model) CommandBegan(c *Command) {
	if !c.Queued() && m.dismissed[c.script.owner.config.Name] && c.line == &c.script.owner.config.OnRestart[0] {
		m.t.Fatalf("onrestart %s ran after a stop", c)
	}
	names := c.Args
	if strings.HasPrefix(c.Keyword, "class_") {
		names = modelNames
	}
	switch strings.TrimPrefix(c.Keyword, "class_") {
	case "start":
		clear(m.forbidden)
	case "restart":
		m.askToStop(names...)
		clear(m.forbidden)
	case "stop", "reset":
		for _, name := range names {
			if p := m.dismiss(name); p != nil && m.config.Service(name) != nil {
				m.stopped[c] = append(m.stopped[c], p)
			}
		}
	}
}

func (m *model) CommandEnded(c *Command, err error) {
	for _, p := range m.stopped[c] {
		if name := p.run.Config.Name; m.processes[name] == p && !errors.Is(err, ErrShuttingDown) &&
			(err == nil || p.termAt.IsZero() || m.now.Sub(p.termAt) < p.run.Config.StopTimeout+killPatience) {
			m.t.Fatalf("%s ended before the process of %s did", c, name)
		}
	}
}

func (m *model) StageChanged(stage status.Stage) {
	if stage != status.ShuttingDown {
		return
	}
	if !m.fatal && !m.ending {
		m.t.Fatalf("a shutdown began for no reason")
	}
	m.ending = true
	m.askToStop(modelNames...)
	clear(m.forbidden)
	clear(m.owed)
}

// dismiss notes a stop, and returns the process that it concerns.
func (m *model) dismiss(name string) *process {
	delete(m.owed, name)
	delete(m.failures, name)
	p := m.processes[name]
	if p != nil {
		p.stopAsked, p.dismissed = true, true
	}
	return p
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
	if name := p.run.Config.Name; p.run.Role == RoleService {
		delete(m.processes, name)
		m.dismissed[name], m.succeeded[name] = p.dismissed, succeed
		m.fatal = p.run.Config.OnFailure == rcload.Shutdown && !p.dismissed && (!succeed || !p.termAt.IsZero())
		if m.failures[name]++; succeed || p.stopAsked || !p.spawnedAt.IsZero() && m.now.Sub(p.spawnedAt) >= minSteady {
			delete(m.failures, name) // It may count or not.
		}
	}
	switch {
	case p.spawnedAt.IsZero():
		m.SpawnFailed(p.run, Failure(rapid.IntRange(0, 2).Draw(m.t, "failure")), errors.New("no"))
	case succeed:
		m.Exited(p.run, status.Exit{})
	default:
		m.Exited(p.run, status.Exit{Code: 1})
	}
	if m.fatal && !p.stopAsked && !m.ending {
		m.t.Fatalf("%s has failed, and no shutdown began", p.run.Config.Name)
	}
	m.fatal = false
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
		if young := !alive || m.now.Sub(p.spawnedAt) < minSteady; m.failures[name] >= loopFailures && young && !m.ending && s.State != status.Stopped && s.Problem == "" {
			t.Fatalf("%s has failed %d times in a row, and counts as healthy", name, m.failures[name])
		}
		if p != nil && p.stalled && !alive && s.BlockedOn == "" {
			t.Fatalf("%s does not say what it waits for", name)
		}
		if s.NextRun.Before(m.now) && !s.NextRun.IsZero() {
			t.Fatalf("%s has missed its run", name)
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
		m.stopped, m.dismissed, m.failures = map[*Command][]*process{}, map[string]bool{}, map[string]int{}
		m.succeeded = map[string]bool{}
		m.rebuild(m.config, m)
		t.Repeat(m.actions())

		// Whatever state that left, a shutdown ends once the processes do.
		failed := m.ending
		m.ending = true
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
		if outcome, over := m.Outcome(); !over || failed != (outcome.Status != 0) {
			t.Fatalf("the outcome is %+v; over: %v, after a fatal failure: %v", outcome, over, failed)
		}
		if _, set := m.Deadline(); set || len(m.processes) > 0 || m.unanswered > 0 {
			t.Fatalf("left behind: a timer: %v, processes: %d, requests: %d", set, len(m.processes), m.unanswered)
		}
	})
}
