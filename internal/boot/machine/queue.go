package machine

import (
	"cmp"
	"time"
)

// MaxQueuedEvents is the length at which the queue starts to merge repeats. Past
// it, the queue grows by at most one event for each trigger in the configuration.
const MaxQueuedEvents = 10_000

// A loop of triggers makes the queue rest for spinRest after every spinRounds events.
const (
	spinRounds = 100
	spinRest   = 20 * time.Millisecond
)

// Sweep is how the first test of all property triggers is named to an [Observer].
const Sweep = "(property triggers enabled)"

// topic is what an event is about. The zero topic is the sweep.
type topic struct {
	name     string
	property bool
}

// event is one entry in the queue.
type event struct {
	topic
	value  string // of a property
	shown  string // stands for a name that came from the environment
	serial int    // see script.serial
	cause  trail
	// builtin, if set, makes this one of the machine's own steps instead.
	builtin func()
}

func (e *event) String() string {
	switch {
	case e.property:
		return "property:" + e.name + "=" + e.value
	case e.name == "":
		return Sweep
	}
	return cmp.Or(e.shown, e.name)
}

// queue is the one FIFO of events.
type queue struct {
	events []*event
	newest map[topic]*event
	merged bool // since it was last empty

	spins  int // events that a loop has caused, since spunAt
	spunAt time.Time
	rest   *timer
}

func (q *queue) push(e *event) {
	q.events = append(q.events, e)
	if e.builtin != nil {
		return
	}
	if q.newest == nil {
		q.newest = map[topic]*event{}
	}
	q.newest[e.topic] = e
}

// pop returns nil if the queue is empty.
func (q *queue) pop() *event {
	if len(q.events) == 0 {
		q.merged = false
		return nil
	}
	e := q.events[0]
	q.events[0], q.events = nil, q.events[1:]
	if q.newest[e.topic] == e {
		delete(q.newest, e.topic)
	}
	return e
}

// enqueue appends an event. When the queue is full, a repeat only updates the
// copy that is already waiting, so that a runaway trigger costs other triggers
// nothing and a property's last value is never the one that is lost.
func (m *Machine) enqueue(e *event) {
	if len(m.queue.events) < MaxQueuedEvents {
		m.push(e)
		return
	}
	switch waiting := m.queue.newest[e.topic]; {
	case waiting != nil:
		waiting.value = e.value
		if !m.queue.merged {
			m.queue.merged = true
			m.log.Warn("the action queue is full, so repeated events are merged; look for a trigger loop or a command that holds the queue",
				"trigger", e.String(), "limit", MaxQueuedEvents)
		}
	case e.property || m.triggers.byEvent[e.name] != nil:
		m.push(e)
	}
}

func (m *Machine) push(e *event) {
	m.serial++
	e.serial = m.serial
	m.queue.push(e)
}

func (m *Machine) trigger(name string) { m.enqueue(&event{topic: topic{name: name}}) }

func (m *Machine) queueBuiltin(step func()) { m.push(&event{builtin: step}) }

// stepQueue runs the next command, or else takes the next event.
func (m *Machine) stepQueue() bool {
	if m.main.current != nil || m.queue.rest.pending() {
		return false
	}
	if m.stepScript(&m.main) {
		return true
	}
	e := m.queue.pop()
	switch {
	case e == nil:
		return m.queueDrained()
	case e.builtin != nil:
		e.builtin()
	default:
		m.observer.Triggered(e.String())
		m.main.actions, m.main.serial, m.main.cause = m.triggers.match(e, m.lookUp), e.serial, e.cause
		if e.cause.loops {
			m.countSpin(e)
		}
	}
	return true
}

// countSpin keeps a loop that starts nothing from taking a whole CPU. Any other
// event waits for one rest at most, however long the loop has made the queue.
func (m *Machine) countSpin(e *event) {
	q, now := &m.queue, m.host.Now()
	if q.spins++; q.spins < max(spinRounds, len(q.events)) {
		return
	}
	if now.Sub(q.spunAt) < calm {
		m.warnOfLoop("actions trigger each other over and over, so they are slowed", e.cause)
		q.rest = m.after(spinRest, func() {})
		m.brakeFor(spinRest)
	}
	q.spins, q.spunAt = 0, now
}
