package machine

import (
	"fmt"
	"time"
)

const (
	// loopFailures is the number of failures in a row that makes a crash loop.
	loopFailures = 3
	// A loop is over once a run has lasted twice as long as any in it, and at least minSteady.
	minSteady = 5 * time.Second
	// longRun is the life after which a crash no longer follows on the ones before.
	longRun = time.Minute
)

// streak is a service's failures in a row.
type streak struct {
	failures int
	since    time.Time     // the first of them
	longest  time.Duration // of their runs
}

// countRun brings a service's streak up to date with a run that has just ended.
func (s *service) countRun(r *Run) {
	lived := s.lastExit.At.Sub(r.startedAt)
	if s.ended == requested && !r.steady {
		return
	}
	failed := s.ended.failed() || s.wentIntoBackground() && !s.config.Periodic()
	if !failed || lived >= longRun && r.shown {
		s.streak, lived = streak{}, 0
	}
	if !failed {
		return
	}
	if s.streak.failures++; s.streak.failures == 1 {
		s.streak.since = s.lastExit.At
	}
	s.streak.longest = max(s.streak.longest, min(lived, longRun))
}

// awaitSteady ends a crash loop if the run that has just been spawned lasts.
func (m *Machine) awaitSteady(r *Run) {
	if s := r.service; s.crashLooping() {
		r.steadying = m.after(max(minSteady, 2*s.streak.longest), func() {
			r.steady = true
			m.announce(s)
		})
	}
}

func (s *service) crashLooping() bool {
	return s.streak.failures >= loopFailures && s.wanted && (s.run == nil || !s.run.steady || !s.run.shown && !s.oneshot)
}

func (s *service) problemOfCrashLoop() string {
	return fmt.Sprintf("is in a crash loop: it has failed %d times in a row, and last %s", s.streak.failures, s.lastFailure())
}

// wentIntoBackground reports whether the last run ended as a program that makes a daemon of itself does.
func (s *service) wentIntoBackground() bool {
	return s.ended == succeeded && s.lastExit.LeftBehind && s.config.PIDFile == ""
}

const backgroundAdvice = `keep the program in the foreground, as nginx -g "daemon off;" does, or give its service a pid_file`

// lastFailure describes the last exit, to follow the service's name.
func (s *service) lastFailure() string {
	if s.wentIntoBackground() {
		return s.lastExit.String() + " after it went into the background; " + backgroundAdvice
	}
	return s.lastExit.String()
}

func (m *Machine) warnOfBackground(s *service) {
	if s.wentIntoBackground() && s.role != RoleCommand && m.firstWarning("background", s.config.Pos) {
		m.log.Warn("a program went into the background and exited, so what it left was killed; "+backgroundAdvice,
			"service", s.config.Name, "at", s.config.Pos.FileLine())
	}
}
