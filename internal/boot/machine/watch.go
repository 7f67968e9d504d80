package machine

import (
	"errors"
	"fmt"
	"slices"

	"github.com/halinit/halinit/internal/boot/status"
)

// ServiceError is a failure that a service's own output may explain.
type ServiceError struct {
	Service string
	Message string
}

func (e *ServiceError) Error() string { return e.Message }

// watch is someone who waits for a service to get somewhere.
type watch struct {
	goal   goal
	answer Answer
	// What the service had when the watch began.
	run  *Run
	exit *status.Exit
	doom error // why it is no use to wait for readiness
}

// goal reports whether a wait is over, and if so how it went.
type goal func(*service, *watch) (over bool, err error)

func (m *Machine) await(s *service, goal goal, answer Answer) Withdraw {
	w := &watch{goal: goal, answer: answer, run: s.run, exit: s.lastExit}
	s.watches = append(s.watches, w)
	m.touch(s)
	return func() { s.watches = slices.DeleteFunc(s.watches, func(other *watch) bool { return other == w }) }
}

// awaitAll calls next once every one of the services has reached the goal.
func (m *Machine) awaitAll(services []*service, goal goal, next func()) {
	left := len(services) + 1
	one := func(error) {
		if left--; left == 0 {
			next()
		}
	}
	for _, s := range services {
		m.await(s, goal, one)
	}
	m.later(func() { one(nil) })
}

func (m *Machine) answerWatches(s *service) {
	s.watches = slices.DeleteFunc(s.watches, func(w *watch) bool {
		over, err := w.goal(s, w)
		if over {
			m.later(func() { w.answer(err) })
		}
		return over
	})
}

// failWatches tells those who wait for a service to be ready that it will not be.
func (m *Machine) failWatches(s *service, err error) {
	for _, w := range s.watches {
		w.doom = err
	}
	m.answerWatches(s)
}

// ended reports whether a run has ended of its own accord since the watch began.
func (w *watch) ended(s *service) bool { return s.lastExit != w.exit && !s.lastExit.Requested }

// launched is reached when no spawn is under way, but for one that has stalled.
func launched(s *service, w *watch) (bool, error) {
	if w.ended(s) && s.lastExit.Error != "" {
		return true, s.exitError()
	}
	return !s.spawning(), nil
}

func (s *service) spawning() bool { return s.state == status.Starting && s.run.stalledOn == "" }

// settled is reached when nothing is under way but a wait for a delay or for readiness.
func settled(s *service, _ *watch) (bool, error) {
	return !s.spawning() && s.state != status.Stopping, nil
}

// gone is reached when the process that the service had has ended.
func gone(s *service, w *watch) (bool, error) { return s.run == nil || s.run != w.run, nil }

// killed is like gone, but fails if the process cannot be ended.
func killed(s *service, w *watch) (bool, error) {
	if s.run == w.run && s.run != nil && s.run.unkillable {
		return true, errors.New(s.config.Name + " " + problemOfUnkillable)
	}
	return gone(s, w)
}

func ready(s *service, w *watch) (bool, error) {
	switch {
	case s.usable():
		return true, nil
	case w.ended(s):
		return true, s.exitError()
	case w.doom != nil:
		return true, w.doom
	case !s.wanted:
		return true, errors.New("it was stopped before it was ready")
	}
	return stuck(s)
}

// finished is reached when a oneshot has run to its end.
func finished(s *service, w *watch) (bool, error) {
	switch {
	case w.ended(s) && s.ended.failed():
		return true, s.exitError()
	case w.ended(s), !s.wanted && s.run == nil:
		return true, nil
	}
	return stuck(s)
}

// stuck ends the wait for a service that comes after one that is down.
func stuck(s *service) (bool, error) {
	if s.state != status.Waiting || s.stuckOn == nil {
		return false, nil
	}
	name := s.stuckOn.config.Name
	return true, &ServiceError{name, fmt.Sprintf("it comes after %s, which %s; it will start once %[1]s is ready", name, s.stuckOn.downfall())}
}

// letDown ends the waits for the services that wait for s, which culprit's end
// has set back. If culprit comes back at once, they would never see it down.
func (m *Machine) letDown(s, culprit *service) {
	for _, dependent := range s.dependents.list {
		if dependent.state == status.Waiting && dependent.stuckOn != culprit {
			dependent.stuckOn = culprit
			m.answerWatches(dependent)
			m.touch(dependent)
			m.letDown(dependent, culprit)
		}
	}
}

func (s *service) exitError() error {
	message := s.lastExit.Error
	if message == "" {
		message = "it " + s.lastFailure()
	}
	if s.wanted {
		message += "; halinit will try again"
	}
	return &ServiceError{s.config.Name, message}
}

// downfall says why a service is down, to follow its name.
func (s *service) downfall() string {
	if s.dismissed || s.lastExit == nil {
		return "was stopped"
	}
	return s.lastExit.String()
}
