package machine

import (
	"errors"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/boot/status"
)

const (
	// defaultActionTime is how long the "on shutdown" actions may take, unless
	// ro.build.shutdown_timeout says otherwise.
	defaultActionTime = 6 * time.Second
	// killPatience is how long a stop or a shutdown waits for a process that SIGKILL does
	// not end, or for a spawn that does not return.
	killPatience = 5 * time.Second
)

// Outcome is how an init ended.
type Outcome struct {
	Status int
	// Err is what went wrong, if the status alone does not say.
	Err error
}

// shutdown goes through these steps, each of which is bounded in time:
//
//  1. The queue is dropped and the "on shutdown" actions run, with the services
//     still up. Meanwhile the command after "--" is stopped.
//  2. The services stop, dependents first. From here on nothing can be started.
//  3. Those marked "shutdown critical" stop, with those that they come after.
type shutdown struct {
	outcome Outcome
	settled bool   // the outcome is not for the command to change
	actions *timer // is pending while the actions run
	closed  bool   // step 1 is over
	killed  []string
	watch   *timer // for processes that cannot be ended
	over    bool
}

// closed reports whether it is too late to start anything.
func (m *Machine) closed() bool { return m.shutdown != nil && m.shutdown.closed }

// Outcome reports whether the shutdown is complete, and with what result.
func (m *Machine) Outcome() (Outcome, bool) {
	if m.shutdown == nil || !m.shutdown.over {
		return Outcome{}, false
	}
	return m.shutdown.outcome, true
}

// Shutdown begins an orderly shutdown, unless one is under way.
func (m *Machine) Shutdown(reason string) {
	defer m.settle()
	m.beginShutdown(reason, Outcome{})
}

// Signal reports a signal that halinit has received. While the command after "--"
// runs, that is for it to handle. Otherwise the usual ones ask for a shutdown.
func (m *Machine) Signal(signal syscall.Signal) {
	defer m.settle()
	switch {
	case m.foreground != nil && m.foreground.run != nil && m.foreground.run.stalledOn == "":
		m.signal(m.foreground.run, signal)
	case asksForShutdown(signal):
		m.shutdownOn(signal)
	}
}

// HangUp reports the loss of halinit's terminal, which begins a shutdown.
func (m *Machine) HangUp() {
	defer m.settle()
	m.beginShutdown("received SIGHUP: the terminal hung up", Outcome{})
}

func asksForShutdown(signal syscall.Signal) bool {
	return signal == syscall.SIGTERM || signal == syscall.SIGINT || signal == syscall.SIGQUIT || signal == syscall.SIGPWR
}

func (m *Machine) shutdownOn(signal syscall.Signal) {
	var outcome Outcome
	if m.foreground != nil {
		outcome.Status = status.Exit{Signal: signal}.Status()
	}
	m.beginShutdown("received "+unix.SignalName(signal), outcome)
}

// fail shuts down because of a service.
func (m *Machine) fail(s *service, exitStatus int, message string) {
	if m.shutdown == nil {
		outcome := Outcome{Status: exitStatus}
		if exitStatus != 0 {
			outcome.Err = &ServiceError{s.config.Name, message}
		}
		m.beginShutdown(message, outcome)
		m.shutdown.settled = true
	}
	m.takeDown(s) // It would go on crashing while the shutdown actions run.
}

func (m *Machine) commandEnded(exit status.Exit) {
	if exit.Requested && exit.Error != "" && m.shutdown.outcome.Status != 0 {
		return // It never ran, so the reason for the shutdown stands.
	}
	outcome := Outcome{Status: exit.Status()}
	reason := "the command " + exit.String()
	if exit.Error != "" {
		outcome.Err = errors.New(reason)
	}
	m.beginShutdown(reason, outcome)
	if m.shutdown.outcome.Err == nil && !m.shutdown.settled {
		m.shutdown.outcome = outcome
	}
}

func (m *Machine) beginShutdown(reason string, outcome Outcome) {
	if m.shutdown != nil {
		return
	}
	if m.foreground != nil && (m.booting || m.awaited != nil) && outcome.Status == 0 {
		outcome = Outcome{Status: 1, Err: errors.New("shut down before " + m.foreground.config.Name + " could start: " + reason)}
	}
	m.log.Info("shutting down", "reason", reason)
	m.shutdown, m.booting = &shutdown{outcome: outcome}, false
	m.stopAwaiting()
	m.enterStage(status.ShuttingDown)
	m.watchForStuck(nil)

	m.triggers.enabled = false
	m.dropQueue()
	m.trigger("shutdown")
	limit := defaultActionTime
	if seconds, err := strconv.ParseUint(m.host.Property("ro.build.shutdown_timeout"), 10, 16); err == nil {
		limit = time.Duration(seconds) * time.Second
	}
	m.shutdown.actions = m.after(limit, func() {
		log := m.log
		if c := m.main.current; c != nil {
			log = log.With("command", c.String(), "at", c.Pos.FileLine())
		}
		log.Warn("giving up on the shutdown actions; ro.build.shutdown_timeout sets their time", "limit", limit)
		m.endActions()
	})
	for _, s := range m.services {
		if s.config.ShutdownCritical && !s.wanted {
			m.start(s, "shutdown critical")
		}
	}
	if m.foreground != nil {
		m.takeDown(m.foreground)
	}
}

func (m *Machine) dropQueue() {
	m.timers.cancel(m.queue.rest)
	m.queue = queue{}
	m.abandonScript(&m.main)
}

// queueDrained is called when the queue has nothing to do, and reports whether
// that has moved a shutdown on.
func (m *Machine) queueDrained() bool {
	if m.shutdown == nil || !m.shutdown.actions.pending() {
		return false
	}
	m.endActions()
	return true
}

func (m *Machine) endActions() {
	m.timers.cancel(m.shutdown.actions)
	m.dropQueue()
	if m.foreground == nil {
		m.stopServices()
	} else {
		m.await(m.foreground, gone, func(error) { m.stopServices() })
	}
}

func (m *Machine) stopServices() {
	m.shutdown.closed = true
	m.dropQueue()
	spared := map[*service]bool{}
	var spare func(*service)
	spare = func(s *service) {
		if !spared[s] {
			spared[s] = true
			for _, before := range s.after.list {
				spare(before)
			}
		}
	}
	all := m.everything()
	for _, s := range all {
		if s.onRestart != nil {
			m.abandonScript(s.onRestart)
			m.continueOnRestart(s.onRestart)
		}
		if s.config.ShutdownCritical && s.wanted {
			spare(s)
		}
	}
	first := slices.DeleteFunc(slices.Clone(all), func(s *service) bool { return spared[s] })
	m.stopAll(first, func() { m.stopAll(all, m.endShutdown) })
}

func (m *Machine) stopAll(services []*service, next func()) {
	for _, s := range slices.Backward(services) {
		m.takeDown(s)
	}
	m.awaitAll(services, gone, next)
}

func (m *Machine) endShutdown() {
	if killed := m.shutdown.killed; len(killed) > 0 {
		m.log.Warn("some services had to be killed", "services", strings.Join(killed, ", "))
	}
	m.timers.cancel(m.shutdown.watch)
	m.shutdown.over = true
}

func (m *Machine) noteKilled(r *Run) {
	if m.shutdown != nil {
		m.shutdown.killed = append(m.shutdown.killed, r.Config.Name)
	}
}

// watchForStuck gives up on the runs that were beyond reach at the last look and
// still are, such as a process asleep on a dead NFS server.
func (m *Machine) watchForStuck(suspects []*Run) {
	for _, r := range suspects {
		if !r.over {
			m.log.Error("giving up on a service that cannot be killed", "service", r.Config.Name, "pid", r.pid)
			m.signal(r, syscall.SIGKILL)
			m.finish(r, status.Exit{Signal: syscall.SIGKILL, Cause: "its end was never seen"}, Refused)
		}
	}
	var next []*Run
	for _, s := range m.everything() {
		if r := s.run; r != nil && r.ending && (r.pid == 0 || r.kill != nil && !r.kill.pending()) {
			next = append(next, r)
		}
	}
	m.shutdown.watch = m.after(killPatience, func() {
		// One that was only slow to spawn has not had its stop_timeout yet.
		m.watchForStuck(slices.DeleteFunc(next, func(r *Run) bool { return r.pid != 0 && (r.kill == nil || r.kill.pending()) }))
	})
}
