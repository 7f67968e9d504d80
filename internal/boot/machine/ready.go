package machine

import (
	"fmt"
	"syscall"
	"time"

	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/boot/status"
)

const (
	// firstProbe is how soon a service that is ready at its first passed check is
	// checked. The pause then doubles up to the interval, so that a long interval
	// does not slow the boot. Failures count only from there on.
	firstProbe = 50 * time.Millisecond
	// minProbeTimeout is the least time that a check gets. Otherwise it gets its interval.
	minProbeTimeout = time.Second
)

// readiness is what a run has shown of being ready, and of staying healthy.
type readiness struct {
	shown      bool            // it has given its sign
	adopted    bool            // its pid_file has named the main process
	registered map[string]bool // interfaces
	deadline   *timer          // of ready_timeout

	nextProbe *timer        // the next check, or the end of the present one's time
	probe     *Run          // the check in progress
	pause     time.Duration // before that check
	misses    int           // failed checks in a row
	lastMiss  string
	passed    bool // a check has, which ends the grace
}

func (r *Run) isReady() bool { return r.shown && (r.adopted || r.Config.PIDFile == "") }

// readyAtOnce reports whether the sign of a run that has just been spawned is there already.
func (m *Machine) readyAtOnce(r *Run) bool {
	switch want := r.Config.Ready; want.Kind {
	case rcload.ReadyStarted:
		return true
	case rcload.ReadyProperty:
		return m.host.Property(want.Property) == want.Value
	case rcload.ReadyInterface:
		return r.allRegistered()
	default:
		return false
	}
}

// becomeReady takes note of a service's sign of readiness.
func (m *Machine) becomeReady(s *service) {
	if s.state != status.Running || s.ready {
		return
	}
	s.run.shown = true
	if !s.run.isReady() {
		return
	}
	m.markReady(s)
	m.log.Info("service is ready", "service", s.config.Name, "took", m.host.Now().Sub(s.run.startedAt).Round(time.Millisecond))
	m.touch(s)
	m.announce(s)
}

func (m *Machine) markReady(s *service) {
	m.timers.cancel(s.run.deadline)
	// A plain oneshot is ready at once, but it is only its end that tells how it went.
	isJob := s.oneshot && s.run.Config.Ready.Kind == rcload.ReadyStarted && len(s.run.Config.Interfaces) == 0
	s.ready, s.tardy, s.ofBoot = true, false, s.ofBoot && isJob
}

// limitReadiness makes it a crash if a run that has just been spawned is not ready in time.
func (m *Machine) limitReadiness(r *Run) {
	limit := r.Config.Ready.Timeout
	if limit == 0 || r.service.ready {
		return
	}
	r.deadline = m.after(limit, func() {
		if !r.ending {
			r.service.tardy = true
			m.condemn(r, crashed, "ready_timeout of "+limit.String()+" ran out")
		}
	})
}

// condemn stops a run for a fault of its own.
func (m *Machine) condemn(r *Run, verdict ending, cause string) {
	r.verdict, r.cause = verdict, cause
	m.endRun(r.service)
}

// Notified reports that a run has sent READY=1.
func (m *Machine) Notified(r *Run) {
	defer m.settle()
	if !r.over && r.Config.Ready.Kind == rcload.ReadyNotify {
		m.becomeReady(r.service)
	}
}

// Registered reports that a HAL, named as FQNAME/INSTANCE, has been registered.
func (m *Machine) Registered(name string) {
	defer m.settle()
	for _, s := range m.byInterface[name] {
		r := s.run
		if r == nil || r.Config.Ready.Kind != rcload.ReadyInterface {
			continue
		}
		if r.registered == nil {
			r.registered = map[string]bool{}
		}
		r.registered[name] = true
		if r.allRegistered() {
			m.becomeReady(s)
		}
	}
}

func (r *Run) allRegistered() bool {
	for _, iface := range r.Config.Interfaces {
		if !iface.IsAIDL() && !r.registered[iface.String()] {
			return false
		}
	}
	return true
}

func (m *Machine) beginProbing(r *Run) {
	health := r.Config.Health
	if health == nil {
		return
	}
	r.pause = health.Interval
	if r.Config.Ready.Kind == rcload.ReadyHealthcheck {
		r.pause = min(firstProbe, health.Interval)
	}
	r.nextProbe = m.after(r.pause, func() { m.probe(r) })
}

// endProbing disowns the check in progress and schedules no more.
func (m *Machine) endProbing(r *Run) {
	m.timers.cancel(r.nextProbe)
	if probe := r.probe; probe != nil {
		probe.over, r.probe = true, nil
		m.signal(probe, syscall.SIGKILL)
	}
}

func (m *Machine) probe(r *Run) {
	if r.ending {
		return
	}
	args, err := m.expandArgs(r.Config.Health.Args)
	probe := &Run{Role: RoleProbe, Config: r.Config, Args: args, service: r.service, startedAt: m.host.Now()}
	r.probe = probe
	if err != nil {
		m.failedToSpawn(probe, Refused, err)
		return
	}
	limit := max(r.Config.Health.Interval, minProbeTimeout)
	r.nextProbe = m.after(limit, func() {
		m.signal(probe, syscall.SIGKILL)
		m.finish(probe, status.Exit{Signal: syscall.SIGKILL, Cause: "it took more than " + limit.String()}, Refused)
	})
	m.host.Spawn(probe)
}

// probed takes the result of a check that still belongs to the service's run.
func (m *Machine) probed(probe *Run, exit status.Exit) {
	s := probe.service
	r, health := s.run, probe.Config.Health
	m.timers.cancel(r.nextProbe)
	r.probe = nil
	switch {
	case r.ending:
		return
	case exit.Clean():
		r.misses, r.pause, r.passed = 0, health.Interval, true
		if r.Config.Ready.Kind == rcload.ReadyHealthcheck {
			m.becomeReady(s)
		}
	case r.pause < health.Interval:
		r.pause = min(2*r.pause, health.Interval)
	case !r.passed && probe.startedAt.Sub(r.startedAt) < health.Grace:
	default:
		r.misses++
		r.lastMiss = exit.String()
		m.log.Warn("a health check failed", "service", r.Config.Name, "check", r.lastMiss, "failures", r.misses, "limit", health.Failures)
	}
	if r.misses < health.Failures {
		r.nextProbe = m.timers.add(probe.startedAt.Add(r.pause), func() { m.probe(r) })
		return
	}
	m.condemn(r, unhealthy, fmt.Sprintf("unhealthy: %d of %[1]d checks failed", r.misses))
}
