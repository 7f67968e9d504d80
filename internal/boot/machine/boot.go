package machine

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/halinit/halinit/internal/boot/status"
)

const (
	failFastFlag = "--fail-fast"

	// maxAfterglow is how many generations of events that follow from the end of
	// the boot still count as part of it. A trigger loop has no last one.
	maxAfterglow = 8
	// maxFailures bounds the failed commands that are kept of each of two kinds:
	// those that start something, and the rest.
	maxFailures = 100

	// crashPatience is how long the command waits for a service in a crash loop.
	crashPatience = 10 * time.Second
	// lastChance is how long actions have to revive a service for which the command waits.
	lastChance = 100 * time.Millisecond
)

// bootState is how far the boot has come, and how it has gone.
type bootState struct {
	// booting lasts until the actions that the end of the boot sets off have run.
	booting  bool
	failFast bool
	failed   []status.Failure
	// failedOf counts those that start something, and the others.
	failedOf map[bool]int

	commandHeld bool
	waitReady   bool
	// awaited is all services, while the command waits for them to be healthy.
	awaited           *neighbours
	despair, reminder *timer
}

// queueBoot lays out the boot. Each step that appends to the tail does so in
// order to come after whatever the steps before it have triggered.
func (m *Machine) queueBoot() {
	m.trigger("early-init")
	m.queueBuiltin(m.coldBootDone)
	m.trigger("init")
	if m.host.Property("ro.bootmode") == "charger" {
		m.trigger("charger")
	} else {
		m.trigger("late-init")
	}
	m.queueBuiltin(func() {
		m.queueBuiltin(func() { m.triggers.enabled = true })
		m.push(&event{})
		m.queueBuiltin(func() {
			m.trigger("boot-completed")
			m.queueBuiltin(m.completeBoot)
		})
	})
}

func (m *Machine) completeBoot() {
	m.log.Info("boot completed", "took", m.host.Now().Sub(m.epoch).Round(time.Millisecond/10))
	m.enterStage(status.Booted)
	m.leaveBoot(maxAfterglow)
}

// leaveBoot starts the command, after the actions on sys.boot_completed and those that they trigger.
func (m *Machine) leaveBoot(generations int) {
	if len(m.queue.events) > 0 && generations > 0 {
		m.queueBuiltin(func() { m.leaveBoot(generations - 1) })
		return
	}
	m.booting = false
	m.offerCommand()
}

// ReleaseCommand ends the hold of [Options.HoldCommand].
func (m *Machine) ReleaseCommand() {
	if m.commandHeld {
		m.commandHeld = false
		m.offerCommand()
		m.settle()
	}
}

func (m *Machine) offerCommand() {
	switch {
	case m.foreground == nil || m.booting || m.commandHeld || m.shutdown != nil:
	case m.waitReady:
		m.awaited = &neighbours{list: m.services}
		m.tellOfWait(time.Second)
	default:
		m.start(m.foreground, "")
	}
}

// tellOfWait says what the command waits for, after a pause and then ever less often.
func (m *Machine) tellOfWait(pause time.Duration) {
	m.reminder = m.after(pause, func() {
		if i := slices.IndexFunc(m.services, func(s *service) bool { return s.state != status.Waiting && s.troubled() }); i >= 0 {
			m.log.Info("the command waits until the services are ready", "service", m.services[i].config.Name, "problem", m.services[i].problem())
		}
		m.tellOfWait(min(2*pause, time.Minute))
	})
}

func (s *service) troubled() bool { return s.problem() != "" }

// admitCommand starts a command that waits for health, if that has come. It
// reports whether it did.
func (m *Machine) admitCommand() bool {
	if m.awaited == nil {
		return false
	}
	if m.awaited.find((*service).troubled) == nil {
		m.stopAwaiting()
		m.start(m.foreground, "")
		return true
	}
	if !m.despair.pending() && slices.ContainsFunc(m.services, m.hopeless) {
		m.despair = m.after(lastChance, func() {
			if i := slices.IndexFunc(m.services, m.hopeless); i >= 0 {
				m.giveUpOn(m.services[i])
			}
		})
	}
	return false
}

func (m *Machine) stopAwaiting() {
	m.awaited = nil
	m.timers.cancel(m.despair, m.reminder)
}

// hopeless reports whether a service will not become healthy unless somebody steps in.
func (m *Machine) hopeless(s *service) bool {
	switch {
	case s.tardy && !s.usable() && s.wanted:
		return true
	case s.crashLooping():
		return s.lastExit.At.Sub(s.streak.since) >= crashPatience
	case s.state == status.Waiting:
		return s.stuckOn != nil && !s.stuckOn.wanted && !s.stuckOn.postponed.pending()
	}
	return s.state == status.Stopped && !s.postponed.pending() && s.troubled()
}

func (m *Machine) giveUpOn(s *service) {
	if culprit := s.stuckOn; culprit != nil && culprit.troubled() {
		s = culprit
	}
	problem := s.problem()
	if s.tardy {
		problem = s.lastExit.String()
	}
	m.fail(s, 1, fmt.Sprintf("not starting %s, since service %s %s", m.foreground.config.Name, s.config.Name, problem))
}

// bootFailed keeps a command of the boot that has failed, for status.
func (m *Machine) bootFailed(c *Command, err error) {
	if m.failedOf[launches(c)]++; m.failedOf[launches(c)] > maxFailures {
		return
	}
	failure := status.Failure{Command: c.String(), File: c.Pos.File, Line: c.Pos.Line, Began: c.Began, At: m.host.Now(), Error: err.Error(), Start: launches(c)}
	if about, ok := errors.AsType[*ServiceError](err); ok {
		failure.Service = about.Service
	}
	m.failed = append(m.failed, failure)
}

// failFastOn ends everything if a command of the boot could not even ask for its start.
func (m *Machine) failFastOn(c *Command) {
	if m.failFast && launches(c) {
		message := fmt.Sprintf("%s failed, and %s is given: %v", c.reason(), failFastFlag, c.err)
		m.beginShutdown(message, Outcome{Status: 1, Err: errors.New(message)})
	}
}
