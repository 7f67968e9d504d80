// Package timeline records where the time of a boot went, and shows it as text
// or as an SVG chart.
package timeline

import (
	"slices"
	"time"

	"github.com/halinit/halinit/internal/boot/status"
)

const (
	// MaxSteps bounds the triggers that are kept, and the commands.
	MaxSteps = 1000
	// slowCommand is the least time for which a command is worth keeping.
	slowCommand = time.Millisecond
)

// Timeline is the record of one boot. Every moment in it is the time since the
// boot began, and zero for one that has not come.
type Timeline struct {
	Now    time.Duration `json:"now"`
	Booted time.Duration `json:"booted"`
	// Triggers are the events that ran any action before Booted, in order.
	Triggers []Step `json:"triggers"`
	// Commands are those that held the queue noticeably before Booted, in order.
	Commands []Step `json:"commands"`
	// Services has the first run of each service, in the order they were asked for.
	Services []Service `json:"services"`
}

// Step is a trigger or a command.
type Step struct {
	Name  string        `json:"name"`
	Place string        `json:"place,omitempty"` // a command's file and line
	Began time.Duration `json:"began"`
	Ended time.Duration `json:"ended"`
}

// Service is the way of a service from being asked for to being ready.
type Service struct {
	Name    string        `json:"name"`
	Wanted  time.Duration `json:"wanted"`
	Started time.Duration `json:"started"`
	Ready   time.Duration `json:"ready"`
	Ended   time.Duration `json:"ended"`
	Exit    *status.Exit  `json:"exit,omitempty"`
}

// Recorder builds a timeline. It is not safe for concurrent use.
type Recorder struct {
	now      func() time.Time
	epoch    time.Time
	timeline Timeline
	trigger  Step           // the latest; it is kept once it runs a command
	kept     bool           // it is the last of timeline.Triggers
	command  Step           // the one in progress, if it has a name
	services map[string]int // indices into timeline.Services
}

// NewRecorder returns a recorder for a boot that begins now.
func NewRecorder(now func() time.Time) *Recorder {
	return &Recorder{now: now, epoch: now(), services: map[string]int{}}
}

// elapsed is never zero, which stands for "not yet".
func (r *Recorder) elapsed() time.Duration { return max(1, r.now().Sub(r.epoch)) }

// Recording reports whether triggers and commands are still of interest.
func (r *Recorder) Recording() bool { return r.timeline.Booted == 0 }

// Triggered notes that the queue has moved on to another event.
func (r *Recorder) Triggered(name string) {
	r.trigger, r.kept = Step{Name: name, Began: r.elapsed()}, false
}

// CommandBegan notes that the queue is running a command of the latest trigger.
func (r *Recorder) CommandBegan(command, place string) {
	r.command = Step{Name: command, Place: place, Began: r.elapsed()}
	if !r.kept && len(r.timeline.Triggers) < MaxSteps {
		r.timeline.Triggers, r.kept = append(r.timeline.Triggers, r.trigger), true
	}
	r.endTrigger(0)
}

// CommandEnded notes the end of that command.
func (r *Recorder) CommandEnded() {
	r.command.Ended = r.elapsed()
	r.endTrigger(r.command.Ended)
	if r.command.Ended-r.command.Began >= slowCommand && len(r.timeline.Commands) < MaxSteps {
		r.timeline.Commands = append(r.timeline.Commands, r.command)
	}
	r.command = Step{}
}

func (r *Recorder) endTrigger(at time.Duration) {
	if r.kept {
		r.timeline.Triggers[len(r.timeline.Triggers)-1].Ended = at
	}
}

// Booted notes the end of the boot.
func (r *Recorder) Booted() { r.timeline.Booted = r.elapsed() }

// ServiceChanged notes a service's new state.
func (r *Recorder) ServiceChanged(change status.Service) {
	i, known := r.services[change.Name]
	if !known {
		if change.State == status.Stopped || change.Schedule != "" && !r.Recording() {
			return // A job that the clock starts is no part of the boot.
		}
		i = len(r.timeline.Services)
		r.services[change.Name] = i
		r.timeline.Services = append(r.timeline.Services, Service{Name: change.Name, Wanted: r.elapsed()})
	}
	switch s := &r.timeline.Services[i]; {
	case s.Ended != 0:
	case change.State == status.Stopped, change.State == status.Restarting:
		s.Ended, s.Exit = r.elapsed(), change.LastExit
	case change.State == status.Running:
		now := r.elapsed()
		if s.Started == 0 {
			s.Started = now
		}
		if change.Ready {
			s.Ready = now
		}
	}
}

// Timeline returns a copy of the record so far.
func (r *Recorder) Timeline() Timeline {
	t := r.timeline
	t.Now = r.elapsed()
	t.Triggers, t.Commands, t.Services = slices.Clone(t.Triggers), slices.Clone(t.Commands), slices.Clone(t.Services)
	if r.command.Name != "" {
		t.Commands = append(t.Commands, r.command)
	}
	return t
}
