package supervisor

import (
	"context"
	"errors"
	"fmt"
	"syscall"

	"github.com/halinit/halinit/internal/boot/machine"
	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/boot/status"
	"github.com/halinit/halinit/internal/boot/timeline"
	"github.com/halinit/halinit/supervisor/internal/spawn"
)

// Start starts a service and returns once it is ready. If ctx ends first, the
// service goes on starting.
func (s *Supervisor) Start(ctx context.Context, name string) error {
	return s.withLastLines(s.request(ctx, func(answer machine.Answer) machine.Withdraw { return s.machine.Start(name, answer) }))
}

// Stop stops a service and returns once its processes have gone.
func (s *Supervisor) Stop(ctx context.Context, name string) error {
	return s.request(ctx, func(answer machine.Answer) machine.Withdraw { return s.machine.Stop(name, answer) })
}

// Restart replaces a service's process and returns once the new one is ready.
func (s *Supervisor) Restart(ctx context.Context, name string) error {
	return s.withLastLines(s.request(ctx, func(answer machine.Answer) machine.Withdraw { return s.machine.Restart(name, answer) }))
}

// Operate starts, stops or restarts several services in their order, or none if a name is wrong.
func (s *Supervisor) Operate(ctx context.Context, order machine.Order) error {
	err := s.request(ctx, func(answer machine.Answer) machine.Withdraw { return s.machine.Operate(order, answer) })
	joined, ok := err.(interface{ Unwrap() []error })
	if !ok {
		return err
	}
	var errs []error
	for _, err := range joined.Unwrap() {
		errs = append(errs, s.withLastLines(err))
	}
	return errors.Join(errs...)
}

// Members returns the names of the services of a class.
func (s *Supervisor) Members(ctx context.Context, class string) ([]string, error) {
	return call(ctx, s, func(answer func([]string, error)) { answer(s.machine.Members(class)) })
}

// SignalServices signals the main processes of services, or none unless each has one.
func (s *Supervisor) SignalServices(ctx context.Context, signal syscall.Signal, order machine.Order) error {
	_, err := call(ctx, s, func(answer func(struct{}, error)) {
		runs, err := s.machine.MainProcesses(order)
		for _, run := range runs {
			if failure := s.host.processes[run].SignalMain(signal); failure != nil {
				err = errors.Join(err, fmt.Errorf("cannot signal %s: %w", run.Config.Name, failure))
			}
		}
		answer(struct{}{}, err)
	})
	return err
}

// Control carries out the set of the property ctl.VERB to target. It waits for
// the result of a launch that can be made at once, and for nothing else. Its error
// has none of the service's output, since any client of a lazy HAL may get to see it.
func (s *Supervisor) Control(ctx context.Context, verb, target string) error {
	return s.request(ctx, func(answer machine.Answer) machine.Withdraw { return s.machine.Control(verb, target, answer) })
}

func (s *Supervisor) request(ctx context.Context, ask func(machine.Answer) machine.Withdraw) error {
	withdraw := func() {} // Only the loop touches it.
	_, err := call(ctx, s, func(answer func(struct{}, error)) {
		withdraw = ask(func(err error) { answer(struct{}{}, err) })
	})
	if ctx.Err() != nil {
		s.inbox.post(func() { withdraw() })
	}
	return err
}

// Ping returns once the loop has shown that it is alive.
func (s *Supervisor) Ping(ctx context.Context) error {
	_, err := call(ctx, s, func(answer func(struct{}, error)) { answer(struct{}{}, nil) })
	return err
}

// Status describes the services, and the command that holds the queue if one does.
func (s *Supervisor) Status(ctx context.Context) (status.Report, error) {
	var processes []*spawn.Process
	report, err := call(ctx, s, func(answer func(status.Report, error)) {
		report := s.machine.Status()
		for i := range report.Services {
			s.observer.identify(&report.Services[i])
			processes = append(processes, s.host.byPID[report.Services[i].PID])
		}
		answer(report, nil)
	})
	// Usage is read from files, which is no work for the loop.
	for i := range report.Services {
		if process := processes[i]; process != nil {
			report.Services[i].Usage = usageOf(process)
		}
	}
	return report, err
}

func usageOf(process *spawn.Process) *status.Usage {
	usage := process.Usage()
	if usage == (spawn.Usage{}) {
		return nil
	}
	return &status.Usage{MemoryBytes: usage.Memory, CPUSeconds: usage.CPU.Seconds(), Tasks: uint64(usage.Tasks)}
}

// Reload replaces the configuration. It stops the services that are gone, restarts
// those that have changed and starts new ones of a started class, and returns once
// that is done, without waiting for them to be ready.
func (s *Supervisor) Reload(ctx context.Context, config *rcload.Config) (status.Changes, error) {
	return call(ctx, s, func(answer func(status.Changes, error)) {
		s.reportIgnored(config)
		s.machine.Reload(config, func(changes status.Changes, err error) {
			for _, name := range changes.Removed {
				if s.machine.Config().Service(name) == nil {
					s.options.Logs.Forget(name)
				}
			}
			answer(changes, err)
		})
		s.host.ids.Store(s.machine.Config().IDs)
	})
}

// Timeline returns where the time of the boot went.
func (s *Supervisor) Timeline(ctx context.Context) (timeline.Timeline, error) {
	return call(ctx, s, func(answer func(timeline.Timeline, error)) { answer(s.observer.recorder.Timeline(), nil) })
}

// call has the loop run ask, and waits until that or later work has given its one answer.
func call[T any](ctx context.Context, s *Supervisor, ask func(answer func(T, error))) (T, error) {
	type result struct {
		value T
		err   error
	}
	answered := make(chan result, 2) // An answer, and a panic before or after it.
	s.inbox.post(func() {
		if !s.survive(func() { ask(func(value T, err error) { answered <- result{value, err} }) }) {
			answered <- result{err: errPanic}
		}
	})

	var r result
	select {
	case r = <-answered:
	case <-ctx.Done():
		r.err = context.Cause(ctx)
	case <-s.ended:
		select {
		case r = <-answered: // It was among the loop's last acts.
		default:
			r.err = machine.ErrShuttingDown
		}
	}
	return r.value, r.err
}
