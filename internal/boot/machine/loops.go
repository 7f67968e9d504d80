package machine

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/rcparse"
)

// This file keeps starts from running flat out. The brake goes by how often a line
// starts something, since a loop may pass through a program that sets a property.
// The trail of causes serves to name the lines.

const (
	// freeRounds is how many starts in quick succession a line may make unhindered.
	freeRounds = 12
	// The least time between its starts then doubles from firstBrake to hardestBrake.
	firstBrake   = 10 * time.Millisecond
	hardestBrake = 2 * time.Second
	// calm is the pause that makes a succession no longer quick.
	calm = time.Second

	maxTrail = 32
)

// pace is how quickly starts have followed each other.
type pace struct {
	rounds int
	last   time.Time // when the latest start was made, or is due
	serial int       // of the newest script by then
}

// next returns how long a start that is asked for now has to wait.
func (p *pace) next(now time.Time) time.Duration {
	if now.Sub(p.last) >= calm {
		p.rounds = 0
	}
	var gap time.Duration
	if p.rounds++; p.rounds > freeRounds {
		gap = min(firstBrake<<min(p.rounds-freeRounds-1, 16), hardestBrake)
	}
	wait := max(0, p.last.Add(gap).Sub(now))
	p.last = now.Add(wait)
	return wait
}

// starter is a line that starts things, with the service or class that it came to name.
type starter struct {
	pos    diag.Position
	target string
}

// brake returns how long a command's starts have to wait. It counts a command once.
func (m *Machine) brake(c *Command) time.Duration {
	now := m.host.Now()
	if c.pace != nil {
		return max(0, c.pace.last.Sub(now))
	}
	key := starter{pos: c.Pos}
	if !runsProgram(c) {
		key.target = c.Args[len(c.Args)-1]
	}
	if m.paces[key] == nil {
		m.paces[key] = &pace{}
	}
	c.pace = m.paces[key]
	switch wait := c.pace.last.Sub(now); {
	case wait > 0:
		if c.trail().loops && c.Queued() && !runsProgram(c) && c.Keyword != "exec_start" {
			m.holdFor(c, wait, func() error { return nil }) // or the loop would spin meanwhile
		}
		return wait
	case c.script.serial <= c.pace.serial && !c.trail().loops:
		return 0 // Its event is older than the last start, and so did not come of that.
	}
	c.pace.serial = m.serial
	wait := c.pace.next(now)
	if wait > 0 {
		m.warnOfLoop("actions start something over and over, so those starts are slowed", c.trail())
		m.brakeFor(wait)
	}
	return wait
}

func (m *Machine) brakeFor(wait time.Duration) {
	now := m.host.Now()
	m.brakedUntil = now.Add(max(wait, m.brakedUntil.Sub(now)))
}

// Braking reports whether a start or the queue has been put off, which only the passing of time will bring.
func (m *Machine) Braking() bool { return m.host.Now().Before(m.brakedUntil) }

// paced has a command start or restart a service, at once unless the brake is on.
// Then a service that is up stays up meanwhile, and the queue goes on.
func (m *Machine) paced(c *Command, s *service, act func()) {
	deed := func() {
		s.trail = c.trail()
		act()
	}
	wait := m.brake(c)
	if wait == 0 {
		deed()
		return
	}
	m.timers.cancel(s.postponed)
	s.loop = c.trail()
	s.postponed = m.after(wait, func() {
		if wait >= calm {
			m.failWatches(s, &ServiceError{s.config.Name, "it " + s.problemOfLoop()})
		}
		if !m.closed() {
			deed()
		}
	})
}

// pacedInTurn is for the commands whose program must have started before the next line runs.
func (m *Machine) pacedInTurn(c *Command, act func() error) error {
	wait := m.brake(c)
	if wait == 0 {
		return act()
	}
	m.holdFor(c, wait, func() error {
		c.pace.serial = m.serial
		return act()
	})
	return nil
}

func (m *Machine) holdFor(c *Command, wait time.Duration, then func() error) {
	c.holds++
	t := m.after(wait, func() {
		m.cause = c
		m.release(c, then())
	})
	c.abandon = func() { m.timers.cancel(t) }
}

func (m *Machine) warnOfLoop(message string, t trail) {
	known := m.warned[warning{"loop", t.steps[len(t.steps)-1].line.Pos}]
	for _, step := range t.steps {
		m.warned[warning{"loop", step.line.Pos}] = true
	}
	if !known {
		m.log.Warn(message, "loop", t.String())
	}
}

func (s *service) problemOfLoop() string { return "is started over and over, by " + s.loop.String() }

// trail is the lines that led to something, the nearest last. It is never changed.
type trail struct {
	steps []step
	loops bool // a line has led to itself
}

type step struct {
	action *rcload.Action // nil for onrestart
	line   *rcparse.Line  // as written
}

// then returns the trail with one more step. Of a loop it keeps one round.
func (t trail) then(next step) trail {
	again := slices.Index(t.steps, next)
	return trail{slices.Concat(t.steps[max(again+1, len(t.steps)-maxTrail):], []step{next}), t.loops || again >= 0}
}

func (t trail) String() string {
	var parts []string
	for _, step := range t.steps {
		if step.action == nil {
			parts = append(parts, fmt.Sprintf("onrestart %s (%s)", step.line, step.line.Pos.FileLine()))
		} else {
			parts = append(parts, fmt.Sprintf("on %s (%s): %s (%s)", step.action.Trigger, step.action.Pos.FileLine(), step.line, step.line.Pos.FileLine()))
		}
	}
	return strings.Join(parts, " -> ")
}

// trail returns what led to the command, and the command itself.
func (c *Command) trail() trail {
	if c.ownTrail.steps == nil {
		c.ownTrail = c.cause.then(c.step)
	}
	return c.ownTrail
}

// blame notes what is about to set a property, for the event that comes of it.
func (m *Machine) blame(set setting, cause trail) {
	if cause.steps != nil && m.triggers.enabled && m.triggers.watches(set) {
		m.setters[set] = cause
	}
}
