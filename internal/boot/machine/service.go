package machine

import (
	"strconv"
	"time"

	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/boot/status"
)

// pidPrefix begins the property that holds a service's pid.
const pidPrefix = "init.svc_debug_pid."

// service is the life cycle of one program. Three things are kept apart: whether
// it is wanted, which requests decide; its state, which follows the process; and
// whether it is ready, which the program signals. Requests and events only record
// facts, and [Machine.advance] alone launches and signals to close the gap.
//
//	            wanted            those before            spawned
//	┌─────────┐        ┌─────────┐ it ready  ┌──────────┐        ┌─────────┐
//	│ Stopped ├───────►│ Waiting ├──────────►│ Starting ├───────►│ Running │
//	└─────────┘        └─────────┘           └────┬─────┘        └─┬─────┬─┘
//	     ▲                  ▲                     │ failed    exit │     │ stop, restart,
//	     │                  │ delay over,         │                │     │ unhealthy
//	     │                  │ or start            ▼                │     ▼
//	     │            ┌─────┴──────┐    yes  ┌─────────┐◄──────────┘ ┌──────────┐
//	     │            │ Restarting │◄────────┤ wanted? │◄────────────┤ Stopping │
//	     │            └────────────┘         └────┬────┘     exit    └──────────┘
//	     └────────────────────────────────────────┘ no, or the rules say stop
//
// A stop takes Waiting and Restarting straight to Stopped. Waiting is passed over
// when there is nothing to wait for.
type service struct {
	config *rcload.Service
	role   Role

	wanted bool
	state  status.State
	ready  bool
	run    *Run // set from Starting to Stopping

	// Android's marks, which start out as the file says.
	disabled       bool // class_start passes it over
	disabledByFile bool // class_reset disables it again
	remembered     bool // a class_start passed it over, so enable starts it
	oneshot        bool
	sigstop        bool

	reason    string // for which it was last wanted
	dismissed bool   // the last request was to stop
	completed bool   // a oneshot that has done its work, which counts as ready
	removed   bool   // by a reload; it is forgotten once it has stopped
	hasRun    bool
	ofBoot    bool // the boot asked for it, and it has yet to be ready or done
	tardy     bool // it has missed a ready_timeout since it was last ready
	lastExit  *status.Exit
	ended     ending // the same, as the rules see it
	comeback
	appointment
	polling

	command *Command // that made a child
	trail   trail    // that led to its last start or stop
	// postponed is a start or restart that the brake on loops holds back, and loop what led to it.
	postponed *timer
	loop      trail

	after, dependents neighbours
	// leaving is set from a stop until the service and those of its dependents
	// that are also leaving have gone. A service without a process can be leaving:
	// it passes the order on.
	leaving bool
	// stuckOn is the service, somewhere before a Waiting one, that is down.
	stuckOn *service

	watches []*watch
	touched bool
}

func newService(config *rcload.Service) *service {
	s := &service{state: status.Stopped}
	s.configure(config)
	return s
}

// newChild returns a service that runs once and that no request can name.
func newChild(role Role, config *rcload.Service) *service {
	config.Oneshot, config.StopSignal, config.StopTimeout = true, defaultStopSignal, rcload.DefaultStopTimeout
	s := newService(config)
	s.role = role
	return s
}

func (s *service) configure(config *rcload.Service) {
	s.config = config
	s.disabled, s.disabledByFile = config.Disabled, config.Disabled
	s.oneshot, s.sigstop = config.Oneshot, config.Sigstop
}

// subject names the service, or the line that made a child.
func (s *service) subject() string {
	if s.command != nil {
		return s.command.reason()
	}
	return "service " + s.config.Name
}

// usable reports whether the services that come after s may start.
func (s *service) usable() bool { return s.ready || s.completed }

// neighbours is the services on one side of a service in the start order.
type neighbours struct {
	list   []*service
	cursor int
}

// find returns one that matches, or nil. It resumes where it last stopped, so
// waiting for each of n services in turn costs n tests and not n².
func (n *neighbours) find(matches func(*service) bool) *service {
	for range n.list {
		if s := n.list[n.cursor]; matches(s) {
			return s
		}
		n.cursor = (n.cursor + 1) % len(n.list)
	}
	return nil
}

// touch has the services advanced before the present event is over.
func (m *Machine) touch(services ...*service) {
	for _, s := range services {
		if s.touched {
			continue
		}
		s.touched = true
		m.unsettled++
		m.later(func() {
			s.touched = false
			m.unsettled--
			m.advance(s)
		})
	}
}

// advance takes a service as far towards what is wanted as it can go for now.
func (m *Machine) advance(s *service) {
	if s.leaving {
		m.leave(s)
	}
	if s.wanted && s.run == nil && !s.delay.pending() {
		m.arrive(s)
	}
	m.answerWatches(s)
	m.keepSchedule(s)
	if s.run == nil && !s.wanted && !s.leaving {
		m.forgetIfGone(s)
	}
}

// leave signals a service once its dependents are out of the way, and makes way
// in turn for those that it comes after.
func (m *Machine) leave(s *service) {
	free := s.dependents.find(func(d *service) bool { return d.leaving && (d.run == nil || !d.run.unkillable) }) == nil
	switch {
	case s.run == nil && (free || s.wanted):
		s.leaving = false
		m.touch(s.after.list...)
	case s.state == status.Stopping && free:
		m.terminate(s.run)
	case s.run != nil && s.run.ending && s.run.stalledOn != "":
		m.writeOff(s.run)
	}
}

// arrive launches a service, unless it has to wait for another.
func (m *Machine) arrive(s *service) {
	blocker := s.after.find(func(before *service) bool { return !before.usable() })
	if blocker == nil {
		m.launch(s)
		return
	}
	var stuckOn *service
	switch {
	case !blocker.wanted, blocker.delay.pending() && !blocker.lastExit.Requested:
		stuckOn = blocker
	case blocker.state == status.Waiting:
		stuckOn = blocker.stuckOn
	}
	if s.state != status.Waiting || s.stuckOn != stuckOn {
		s.stuckOn = stuckOn
		m.enter(s, status.Waiting)
	}
}

// enter changes a service's state and tells everyone who follows it.
func (m *Machine) enter(s *service, state status.State) {
	wasAlive := s.state == status.Running || s.state == status.Stopping
	s.state = state
	s.ready = s.ready && state == status.Running
	m.touch(s)
	if s.role != RoleService {
		return
	}
	// The pid goes first, for the sake of those who wait for the state.
	name := s.config.Name
	switch {
	case state == status.Running:
		m.host.SetProperty(pidPrefix+name, strconv.Itoa(s.run.pid))
		if !s.hasRun {
			s.hasRun = true
			m.setDefault("ro.boottime."+name, strconv.FormatInt(int64(s.run.startedAt.Sub(m.epoch)/time.Nanosecond), 10))
		}
	case wasAlive && s.run == nil:
		m.host.SetProperty(pidPrefix+name, "")
	}
	if state != status.Waiting && state != status.Starting {
		m.blame(setting{"init.svc." + name, string(state)}, s.trail)
		m.host.SetProperty("init.svc."+name, string(state))
	}
	m.announce(s)
}

func (m *Machine) announce(s *service) {
	m.observer.ServiceChanged(s.describe())
	for _, dependent := range s.dependents.list {
		if dependent.state == status.Waiting {
			m.touch(dependent)
		}
	}
}
