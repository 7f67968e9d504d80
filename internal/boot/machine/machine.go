// Package machine decides what an init does: the action queue, the life cycle
// of services, reloading and shutdown.
//
// A [Machine] touches nothing itself. It is told what happened through its
// methods, reads a clock that it is given, and asks a [Host] for every effect.
// The supervisor and "halinit simulate" are two hosts of the same machine, so
// they cannot disagree.
//
// One goroutine drives it, in a loop that ends when there is an [Outcome]:
// deliver whatever has happened, call [Machine.Step], and when that has nothing
// to do, sleep until more happens or until [Machine.Deadline].
package machine

import (
	"log/slog"
	"syscall"
	"time"

	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/boot/status"
	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/proprule"
)

// Host carries out a machine's effects. No method may block or call the machine:
// results are delivered later, by the loop.
type Host interface {
	Now() time.Time
	Property(name string) string
	// SetProperty publishes one of the machine's own properties. Like any other
	// set, it comes back through [Machine.PropertyChanged].
	SetProperty(name, value string)
	// Spawn makes a process, in the order of the calls. The answer is either
	// [Machine.SpawnFailed], or [Machine.Spawned] and in the end [Machine.Exited].
	// [Machine.Stalled] may come before it.
	Spawn(*Run)
	// Signal signals a run that has been spawned. SIGKILL may also come for one that
	// has stalled, and then asks for its spawn to be given up.
	Signal(*Run, syscall.Signal)
	// Do carries out a command that acts on the world, such as write or setprop.
	// The answer is [Machine.Done].
	Do(*Command)
	// Abandon says that nothing waits for that answer any more.
	Abandon(*Command)
}

// Observer is told what a machine does, as it does it. It is bound by the same
// rules as a [Host].
type Observer interface {
	// Triggered reports that an event has reached the head of the queue.
	Triggered(trigger string)
	ActionBegan(*rcload.Action)
	CommandBegan(*Command)
	CommandEnded(*Command, error)
	// ServiceChanged reports a new state, or that a service became ready.
	ServiceChanged(status.Service)
	StageChanged(status.Stage)
}

// Options is what a machine is made from. Config, Host, Observer and Log are required.
type Options struct {
	Config *rcload.Config
	// Command is started once the boot is complete, and its end ends everything.
	Command []string
	// WaitReady holds the command back until the instance is healthy.
	WaitReady bool
	// HoldCommand holds it back until [Machine.ReleaseCommand].
	HoldCommand bool
	// FailFast ends everything if an exec, a job or a start of the boot fails.
	FailFast bool
	// Date gives the time for schedules, which unlike [Host.Now] may jump. Nil
	// means the wall clock's reading of that.
	Date func() time.Time

	Host     Host
	Observer Observer
	Log      *slog.Logger
}

// Machine is the state of one init. It is not safe for concurrent use.
type Machine struct {
	host     Host
	observer Observer
	log      *slog.Logger
	date     func() time.Time
	epoch    time.Time
	stage    status.Stage
	timers   timers
	agenda   []func() // what the present event still entails; see settle

	config *rcload.Config
	lookUp func(name string) string // a property, or else env.NAME
	roster
	children       []*service      // made by the exec family
	foreground     *service        // runs Options.Command; nil without one
	startedClasses map[string]bool // those that a service added by a reload joins

	triggers triggers
	queue    queue
	main     script // the actions of the event last taken from the queue
	// waitingFor holds the wait_for_prop commands that are in progress.
	waitingFor map[setting][]*Command
	// cause is the command on whose behalf the machine is acting, if any.
	cause       *Command
	waves       int // see script.wave
	serial      int // see script.serial
	failures    map[diag.Position]int
	warned      map[warning]bool
	paces       map[starter]*pace
	brakedUntil time.Time
	setters     map[setting]trail // of the sets that have yet to come back

	bootState
	givenApexStatus string

	shutdown *shutdown // nil until it begins
}

// New returns a machine with the boot sequence in its queue.
func New(options Options) *Machine {
	m := &Machine{
		host:            options.Host,
		observer:        options.Observer,
		log:             options.Log,
		epoch:           options.Host.Now(),
		stage:           status.Booting,
		roster:          roster{byName: map[string]*service{}},
		startedClasses:  map[string]bool{},
		waitingFor:      map[setting][]*Command{},
		givenApexStatus: options.Host.Property(apexStatus),
		failures:        map[diag.Position]int{},
		warned:          map[warning]bool{},
		paces:           map[starter]*pace{},
		setters:         map[setting]trail{},
		date:            options.Date,
		bootState:       bootState{booting: true, failFast: options.FailFast, waitReady: options.WaitReady, failedOf: map[bool]int{}},
	}
	if m.date == nil {
		m.date = func() time.Time { return m.host.Now().Round(0) }
	}
	m.commandHeld = options.HoldCommand
	m.adopt(options.Config)
	if argv := options.Command; len(argv) > 0 {
		m.foreground = newChild(RoleCommand, &rcload.Service{Name: argv[0], Args: argv})
	}
	m.queueBoot()
	return m
}

// Step fires the timers that are due and takes one step along the action queue,
// which is at most one command. It reports whether it did anything. Keeping
// steps this small is what lets the loop reap and answer during a trigger loop.
func (m *Machine) Step() bool {
	busy := false
	for now := m.host.Now(); m.timers.fireNext(now); busy = true {
		m.settle()
	}
	busy = m.stepQueue() || busy
	m.settle()
	busy = m.admitCommand() || busy
	m.settle()
	return busy
}

// Deadline returns when the next timer is due, if one is set.
func (m *Machine) Deadline() (time.Time, bool) { return m.timers.next() }

// later puts work off until the present decision has been recorded in full.
// Thus "stop these ten" marks all ten before it works out which goes first.
func (m *Machine) later(work func()) { m.agenda = append(m.agenda, work) }

// settle works through the agenda. Every exported method that changes anything
// ends with it, and nothing else calls it.
func (m *Machine) settle() {
	for len(m.agenda) > 0 {
		work := m.agenda[0]
		m.agenda[0], m.agenda = nil, m.agenda[1:]
		work()
	}
	m.cause = nil
}

// after sets a timer.
func (m *Machine) after(delay time.Duration, fire func()) *timer {
	return m.timers.add(m.host.Now().Add(delay), fire)
}

func (m *Machine) enterStage(stage status.Stage) {
	m.stage = stage
	m.observer.StageChanged(stage)
	for _, s := range m.services {
		m.keepSchedule(s)
	}
}

// warning is one that is given once for a line.
type warning struct {
	about string
	pos   diag.Position
}

func (m *Machine) firstWarning(about string, pos diag.Position) bool {
	given := m.warned[warning{about, pos}]
	m.warned[warning{about, pos}] = true
	return !given
}

// flag reads a property as Android reads a boolean one.
func (m *Machine) flag(name string) bool {
	switch m.host.Property(name) {
	case "1", "y", "yes", "on", "true":
		return true
	}
	return false
}

// PropertyChanged reports a successful set, whether or not the value is new.
func (m *Machine) PropertyChanged(name, value string) {
	defer m.settle()
	if name == proprule.PowerControl && proprule.PowerRequest(value) {
		m.beginShutdown(name+" was set to "+value, Outcome{})
	}
	set := setting{name, value}
	for _, command := range m.waitingFor[set] {
		m.release(command, nil)
	}
	delete(m.waitingFor, set)
	for _, s := range m.readyAt[set] {
		m.becomeReady(s)
	}
	if m.triggers.enabled && m.triggers.watches(set) {
		m.enqueue(&event{topic: topic{name: name, property: true}, value: value, cause: m.setters[set]})
	}
	delete(m.setters, set)
}

// setting is a property with one value.
type setting struct{ name, value string }
