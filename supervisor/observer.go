package supervisor

import (
	"time"

	"github.com/halinit/halinit/internal/boot/machine"
	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/boot/status"
	"github.com/halinit/halinit/internal/boot/timeline"
)

// observer passes what the machine does to the timeline and to the callbacks.
type observer struct {
	*Supervisor
	recorder *timeline.Recorder
	timed    *machine.Command // the one that the recorder is timing
}

func newObserver(s *Supervisor) *observer {
	return &observer{Supervisor: s, recorder: timeline.NewRecorder(time.Now)}
}

func (o *observer) Triggered(trigger string) { o.recorder.Triggered(trigger) }

func (o *observer) ActionBegan(*rcload.Action) {}

func (o *observer) CommandBegan(c *machine.Command) {
	if c.Queued() && o.recorder.Recording() {
		o.timed = c
		o.recorder.CommandBegan(c.String(), c.Pos.FileLine())
	}
}

func (o *observer) CommandEnded(c *machine.Command, _ error) {
	if c == o.timed {
		o.recorder.CommandEnded()
	}
}

func (o *observer) ServiceChanged(service status.Service) {
	o.recorder.ServiceChanged(service)
	if o.options.OnService != nil {
		o.identify(&service)
		o.survive(func() { o.options.OnService(service) })
	}
}

// identify adds the uid that a service runs as, or would.
func (o *observer) identify(service *status.Service) {
	service.UID = o.host.spawner.UID(o.machine.Definition(service.Name))
	if process := o.host.byPID[service.PID]; process != nil {
		service.UID = process.UID
	}
}

func (o *observer) StageChanged(stage status.Stage) {
	if stage == status.Booted {
		o.recorder.Booted()
		o.runPrelude()
	}
	if o.options.OnStage != nil {
		o.survive(func() { o.options.OnStage(stage) })
	}
}
