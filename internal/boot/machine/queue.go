package machine

import (
	"time"

	"github.com/halinit/halinit/internal/boot/status"
)

// MaxQueuedEvents is the length at which the queue starts to merge repeats. Past
// it, the queue grows by at most one event for each trigger in the configuration.
const MaxQueuedEvents = 10_000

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
	value string // of a property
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
	return e.name
}

// queue is the one FIFO of events.
type queue struct {
	events []*event
	newest map[topic]*event
	merged bool // since it was last empty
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
		m.queue.push(e)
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
		m.queue.push(e)
	}
}

func (m *Machine) trigger(name string) { m.enqueue(&event{topic: topic{name: name}}) }

func (m *Machine) queueBuiltin(step func()) { m.queue.push(&event{builtin: step}) }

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
		m.queue.push(&event{})
		m.queueBuiltin(func() {
			m.trigger("boot-completed")
			m.queueBuiltin(m.completeBoot)
		})
	})
}

func (m *Machine) completeBoot() {
	m.log.Info("boot completed", "took", m.host.Now().Sub(m.epoch).Round(time.Millisecond/10))
	m.enterStage(status.Booted)
	if m.foreground != nil {
		m.start(m.foreground, "")
	}
}

// stepQueue runs the next command, or else takes the next event.
func (m *Machine) stepQueue() bool {
	if m.main.current != nil {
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
		m.main.actions = m.triggers.match(e, m.host.Property)
	}
	return true
}
