package supervisor

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/halinit/halinit/internal/boot/status"
	"github.com/halinit/halinit/internal/log/servicelog"
)

// State is what a service is doing. More states may be added.
type State string

// The states of a service.
const (
	Stopped    State = "stopped"
	Waiting    State = "waiting"  // for a service that it comes after
	Starting   State = "starting" // its process is being made
	Running    State = "running"
	Stopping   State = "stopping"
	Restarting State = "restarting"
)

// Service is the state of one service at one moment.
type Service struct {
	Name  string
	State State
	PID   int // 0 without a process
	Ready bool
	// Problem says why it is unhealthy. It is empty if it is ready, or down on purpose.
	Problem  string
	Restarts int
	// LastExit is nil until a run of it has ended.
	LastExit *Exit
}

// Exit is how a run of a service ended.
type Exit struct {
	Time time.Time
	// Status is as a shell gives it: 128 + n for a signal, 126 or 127 if it could not start.
	Status int
	// Requested is set if a stop, a restart or the shutdown ended it.
	Requested bool
	// Description follows the service's name, as in "was killed by SIGKILL (out of memory)".
	Description string
}

// Line is a line of a service's stdout or stderr.
type Line struct {
	Time    time.Time
	Service string
	// Text has no newline, and its control characters are spelled out.
	Text string
	// Dropped, if not zero, says that this is no line but a gap of that many, as the follower fell behind.
	Dropped int
}

func publicService(s status.Service) Service {
	service := Service{Name: s.Name, State: State(s.State), PID: s.PID, Ready: s.Ready, Problem: s.Problem, Restarts: s.Restarts}
	if exit := s.LastExit; exit != nil {
		service.LastExit = &Exit{Time: exit.At, Status: exit.Status(), Requested: exit.Requested, Description: exit.String()}
	}
	return service
}

// awaitRun returns once the runner has an engine.
func (r *Runner) awaitRun(ctx context.Context) error {
	if !r.made() {
		return errNotMade
	}
	select {
	case <-r.begun:
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	if r.engine == nil {
		return ErrShuttingDown
	}
	return nil
}

// Start starts a service and returns once it is ready. If ctx ends first, the
// service goes on starting.
func (r *Runner) Start(ctx context.Context, name string) error {
	if err := r.awaitRun(ctx); err != nil {
		return err
	}
	return r.engine.Start(ctx, name)
}

// Stop stops a service and returns once its processes have gone.
func (r *Runner) Stop(ctx context.Context, name string) error {
	if err := r.awaitRun(ctx); err != nil {
		return err
	}
	return r.engine.Stop(ctx, name)
}

// Restart replaces a service's process and returns once the new one is ready.
func (r *Runner) Restart(ctx context.Context, name string) error {
	if err := r.awaitRun(ctx); err != nil {
		return err
	}
	return r.engine.Restart(ctx, name)
}

// Status returns every service, in the order of their definitions.
func (r *Runner) Status(ctx context.Context) ([]Service, error) {
	if err := r.awaitRun(ctx); err != nil {
		return nil, err
	}
	report, err := r.engine.Status(ctx)
	var services []Service
	for _, service := range report.Services {
		services = append(services, publicService(service))
	}
	return services, err
}

// Follow calls each with the latest 64 KiB of a service's lines, or of every service's if
// name is "", and then with new ones. It returns nil once the run is over, and
// otherwise the error of each or of ctx. A slow follower delays nothing else.
func (r *Runner) Follow(ctx context.Context, name string, each func(Line) error) error {
	switch {
	case !r.made():
		return errNotMade
	case each == nil:
		return errors.New("cannot follow output without a function to call")
	case name != "" && r.loaded.Service(name) == nil:
		return fmt.Errorf("cannot follow %s: %w", name, ErrUnknownService)
	}
	if err := r.awaitRun(ctx); err != nil {
		return err
	}
	return r.engine.options.Logs.Follow(ctx, name, func(line servicelog.Line) error {
		return each(Line{Time: line.Time, Service: line.Service, Text: line.Text, Dropped: line.Dropped})
	})
}

// Property returns the value of a property, or "" if it is not set.
func (r *Runner) Property(name string) string {
	if !r.made() {
		return ""
	}
	return r.store.Get(name)
}

// SetProperty sets a property, which fires the actions that wait for it.
func (r *Runner) SetProperty(name, value string) error {
	if !r.made() {
		return errNotMade
	}
	return r.store.Set(name, value)
}
