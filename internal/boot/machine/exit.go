package machine

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"time"

	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/boot/status"
)

const (
	// fatalCrashes is the number of a critical service's crashes that ends everything.
	fatalCrashes = 5
	// onRestartGrace is the longest that a restart waits for its onrestart commands.
	onRestartGrace = 5 * time.Second
	// instant is a life so short that coming back with no delay would be a busy loop.
	instant = 100 * time.Millisecond
)

// comeback is what a service needs in order to be restarted.
type comeback struct {
	delay     *timer    // is pending while it must not be launched
	restartAt time.Time // by the restart rules; onrestart commands may add to it
	backoff   time.Duration
	returning bool // the next launch is a restart
	restarts  int

	onRestart *script // nil unless its onrestart commands are running
	wave      int     // the last in which it was restarted

	crashes    int
	firstCrash time.Time
	streak     streak
	pace       pace // of restarts with no delay
}

// finish applies the exit rules. The kind matters only if there was no process.
func (m *Machine) finish(r *Run, exit status.Exit, kind Failure) {
	if r.over {
		return
	}
	r.over = true
	if r.Role == RoleProbe {
		m.probed(r, exit)
		return
	}
	m.timers.cancel(r.timeout, r.kill, r.lingering, r.deadline, r.steadying, r.heralding)
	m.endProbing(r)

	s, how := r.service, endingOf(r, exit, kind)
	exit.At, exit.Cause, exit.Requested = m.host.Now(), cmp.Or(exit.Cause, r.cause), how == requested
	s.run, s.lastExit, s.ended = nil, &exit, how
	s.countRun(r)
	m.warnOfBackground(s)

	next, rule := sequelOf(r, how)
	if r.dismissed {
		next = 0 // The stop, and any start since, have the last word.
	} else if next != restart && next != strike {
		s.wanted, s.completed, s.tardy = false, how == succeeded, false
		s.disabled = s.disabled || s.config.Schedule == nil
	}
	if next == restart || next == strike {
		m.comeBack(s, r)
	} else {
		m.logExit(s)
		m.enter(s, status.Stopped)
	}
	if how != requested && !s.completed {
		m.letDown(s, s)
	}
	switch {
	case s == m.foreground:
		m.commandEnded(exit)
	case next == abort, next == exitAs:
		m.endAll(r, next, rule)
	case next == strike:
		m.countCrash(s, r.Config.Critical)
	}
}

func (m *Machine) logExit(s *service, attrs ...slog.Attr) {
	level, message := slog.LevelInfo, "service ended"
	switch failed := s.ended.failed(); {
	case !s.countPoll():
		return
	case s.role == RoleCommand, s.role == RoleExec && (!failed || len(s.watches) > 0):
		return // Whoever waits for it reports the failure.
	case failed:
		level, message = slog.LevelWarn, "service failed"
	case s.lastExit.Requested:
		message = "service stopped"
	}
	if s.role == RoleExec && s.ofBoot {
		m.bootFailed(s.command, s.exitError())
	}
	if s.futile > 1 {
		attrs = append(attrs, slog.Int("times", s.futile))
	}
	attrs = append([]slog.Attr{slog.String("service", s.config.Name), slog.String("exit", s.lastExit.String())}, attrs...)
	m.log.LogAttrs(context.Background(), level, message, attrs...)
}

// comeBack schedules the launch that follows run r.
func (m *Machine) comeBack(s *service, r *Run) {
	now := m.host.Now()
	wait := s.restartDelay(r, now)
	if wait == 0 && s.ended == succeeded && now.Sub(r.startedAt) < instant {
		if wait = s.pace.next(now); wait > 0 && m.firstWarning("loop", s.config.Pos) {
			m.log.Warn("a service with restart_period 0 keeps exiting at once, so its restarts are slowed",
				"service", s.config.Name, "at", s.config.OptionPos("restart_period").FileLine())
		}
	}
	m.logExit(s, slog.Duration("restart_in", wait.Round(time.Millisecond)))
	s.returning, s.restartAt = true, now.Add(wait)
	if len(r.Config.OnRestart) > 0 && r.pid != 0 && !r.superseded {
		m.beginOnRestart(s, r)
	}
	if s.onRestart != nil {
		wait = max(wait, onRestartGrace)
	}
	m.delayLaunch(s, wait)
	m.enter(s, status.Restarting)
}

func (m *Machine) delayLaunch(s *service, wait time.Duration) {
	m.timers.cancel(s.delay)
	if wait > 0 {
		s.delay = m.after(wait, func() { m.touch(s) })
	}
	m.touch(s)
}

// restartDelay returns how long after the end of r the next launch is due.
func (s *service) restartDelay(r *Run, now time.Time) time.Duration {
	lived := now.Sub(r.startedAt)
	switch backoff := r.Config.Backoff; {
	case s.lastExit.Requested:
		s.backoff = 0
		return 0
	case backoff != nil:
		if lived >= backoff.Max {
			s.backoff = 0
		}
		s.backoff = min(max(2*s.backoff, backoff.Min), backoff.Max)
		return s.backoff
	case s.ended == unhealthy:
		return 0 // The checks themselves have set the pace.
	case s.ended == succeeded:
		return max(0, r.Config.RestartPeriod-lived)
	}
	return max(0, max(r.Config.RestartPeriod, rcload.DefaultRestartPeriod)-lived)
}

func (m *Machine) beginOnRestart(s *service, r *Run) {
	if s.onRestart != nil {
		m.log.Warn("skipping onrestart commands, since the last ones are still running", "service", r.Config.Name)
		return
	}
	if s.wave = r.wave; s.wave == 0 {
		m.waves++
		s.wave = m.waves
	}
	m.serial++
	sc := &script{lines: r.Config.OnRestart, owner: s, wave: s.wave, serial: m.serial, cause: s.trail}
	s.onRestart = sc
	m.later(func() { m.continueOnRestart(sc) })
}

func (m *Machine) continueOnRestart(sc *script) {
	if !m.closed() && m.stepScript(sc) {
		return
	}
	s := sc.owner
	s.onRestart, m.cause = nil, nil
	if s.delay.pending() {
		m.delayLaunch(s, s.restartAt.Sub(m.host.Now()))
	}
}

func (m *Machine) waived(s *service) bool { return m.flag("init.svc_debug.no_fatal." + s.config.Name) }

func (m *Machine) countCrash(s *service, critical *rcload.Critical) {
	now, booted := m.host.Now(), m.flag("sys.boot_completed")
	if s.crashes == 0 || booted && now.Sub(s.firstCrash) >= critical.Window {
		s.crashes, s.firstCrash = 0, now
	}
	s.crashes++
	name := s.config.Name
	if s.crashes < fatalCrashes || m.waived(s) {
		return
	}
	when := "before the boot completed"
	if booted {
		when = "within " + critical.Window.String()
	}
	m.fail(s, 1, fmt.Sprintf("critical service %s failed %d times %s; the last time it %s", name, s.crashes, when, s.lastExit))
}
