package machine

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/halinit/halinit/internal/boot/status"
)

// ErrShuttingDown refuses a request that comes too late.
var ErrShuttingDown = errors.New("halinit is shutting down")

// Answer receives the result of a request, once, perhaps before the request
// returns. It is bound by the same rules as a [Host].
type Answer func(error)

// Withdraw says that an answer is no longer awaited. The request stays in force.
type Withdraw func()

// Start starts a service and answers once it is ready.
func (m *Machine) Start(name string, answer Answer) Withdraw {
	return m.request("start", name, m.find, ready, answer)
}

// Stop stops a service and answers once its process has gone.
func (m *Machine) Stop(name string, answer Answer) Withdraw {
	return m.request("stop", name, m.find, killed, answer)
}

// Restart restarts a service and answers once its new process is ready.
func (m *Machine) Restart(name string, answer Answer) Withdraw {
	return m.request("restart", name, m.find, ready, answer)
}

// Control carries out the set of ctl.VERB to target. As on Android, it waits for
// the result of a launch that can be made at once, and for nothing else.
func (m *Machine) Control(verb, target string, answer Answer) Withdraw {
	find := m.find
	verb, byInterface := strings.CutPrefix(verb, "interface_")
	if byInterface {
		find = m.findProvider
	}
	if s, err := find(target); err == nil && verb == "start" && s.run == nil {
		s.polled = true
	}
	return m.request(verb, target, find, launched, answer)
}

func (m *Machine) request(verb, target string, find func(string) (*service, error), goal goal, answer Answer) Withdraw {
	defer m.settle()
	deed, err := deedOf(verb)
	if err != nil {
		answer(err)
		return func() {}
	}
	report := func(err error) { answer(cannot(deed, target, err)) }
	s, err := find(target)
	if err == nil && m.closed() && verb != "stop" {
		err = ErrShuttingDown
	}
	if err != nil {
		report(err)
		return func() {}
	}
	m.apply(verb, s, target)
	return m.await(s, goal, report)
}

// cannot words the failure of a request, if there is one.
func cannot(deed, target string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("cannot %s %s: %w", deed, cmp.Or(target, `""`), err)
}

// deedOf returns what a verb does to a service, to follow "cannot".
func deedOf(verb string) (string, error) {
	switch verb {
	case "start", "stop", "restart":
		return verb, nil
	case "oneshot_on", "oneshot_off", "sigstop_on", "sigstop_off":
		return "switch " + strings.ReplaceAll(verb, "_", " ") + " for", nil
	case "apex_load", "apex_unload":
		return "", errors.New("it does nothing off Android, where there are no APEX packages")
	}
	return "", errors.New("unknown verb; ctl.* takes start, stop, restart, oneshot_on, oneshot_off, sigstop_on and sigstop_off, each also with interface_ before it")
}

func (m *Machine) apply(verb string, s *service, target string) {
	s.trail = trail{}
	switch verb {
	case "start":
		m.start(s, "a request for "+target)
	case "stop":
		m.stop(s)
	case "restart":
		m.restart(s, "a request to restart "+target, 0)
	case "oneshot_on", "oneshot_off":
		s.oneshot = verb == "oneshot_on"
	case "sigstop_on", "sigstop_off":
		s.sigstop = verb == "sigstop_on"
	}
}

// start makes a service wanted, and with it those that it comes after. It cuts a
// restart delay short. One that is stopping comes back as soon as it has gone.
func (m *Machine) start(s *service, reason string) {
	if !s.wanted || s.run == nil {
		s.reason = reason
	}
	if !s.wanted {
		s.ofBoot = m.booting
	}
	s.wanted, s.disabled, s.remembered, s.dismissed, s.completed = true, false, false, false, false
	m.timers.cancel(s.delay)
	if s.run != nil {
		s.run.verdict = requested // If it is on its way out for a fault, it comes back with no backoff.
	}
	if s.run == nil || s.run.ending {
		for _, before := range s.after.list {
			if !before.wanted && !before.completed {
				m.start(before, s.config.Name+" comes after it")
			}
		}
	}
	m.touch(s)
}

// joinsClass tells a service that its class is being started, and reports whether it is to start.
func (m *Machine) joinsClass(s *service) bool {
	switch {
	case s.disabled:
		s.remembered = true
	case s.config.Schedule != nil:
		m.resumeSchedule(s)
	default:
		return true
	}
	return false
}

func (m *Machine) resumeSchedule(s *service) {
	s.disabled, s.dismissed = false, false
	m.touch(s)
}

func (m *Machine) stop(s *service) {
	s.disabled = true
	m.dismiss(s)
}

// reset stops a service so that the next class_start brings it back.
func (m *Machine) reset(s *service) {
	s.disabled = s.disabled || s.disabledByFile
	m.dismiss(s)
}

func (m *Machine) dismiss(s *service) {
	s.remembered, s.dismissed, s.streak = false, true, streak{}
	if s.state == status.Stopped {
		m.enter(s, status.Stopped) // Android publishes the state even so.
	}
	m.takeDown(s)
}

// takeDown makes a service unwanted, and leaves its marks alone.
func (m *Machine) takeDown(s *service) {
	s.wanted, s.returning, s.tardy = false, false, false
	m.timers.cancel(s.delay, s.postponed)
	if s.run != nil {
		s.run.dismissed = true
	}
	m.endRun(s)
	if s.state == status.Waiting || s.state == status.Restarting {
		m.enter(s, status.Stopped)
	}
}

// endRun has the present process stopped, if there is one. One that is still
// being spawned is stopped as soon as it exists.
func (m *Machine) endRun(s *service) {
	s.leaving = true
	m.touch(s)
	if s.run != nil {
		s.run.ending = true
	}
	if s.state == status.Running {
		m.enter(s, status.Stopping)
	}
}

// hasHad reports whether a service has been restarted in a wave, or is about to be.
func (s *service) hasHad(wave int) bool {
	return wave != 0 && (s.wave == wave || s.state == status.Restarting)
}

// restart replaces a service's process, or starts it if it has none. The wave is
// that of the onrestart line that asks, or zero.
func (m *Machine) restart(s *service, reason string, wave int) {
	if s.hasHad(wave) {
		return
	}
	if s.run != nil {
		s.run.wave = wave
		m.endRun(s)
	}
	m.start(s, reason)
	s.reason, s.wave = reason, wave
}
