package supervisor

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"runtime/debug"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/halinit/halinit/internal/boot/launcher"
	"github.com/halinit/halinit/internal/boot/machine"
	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/boot/status"
	"github.com/halinit/halinit/internal/log/servicelog"
	"github.com/halinit/halinit/internal/prop/propserver"
	"github.com/halinit/halinit/internal/sys/rootfs"
	"github.com/halinit/halinit/internal/text/termtext"
)

// Options configures a [Supervisor]. Config, Properties, Logs and Logger are required.
type Options struct {
	Config     *rcload.Config
	Properties *propserver.Store
	// Root stands in for "/".
	Root rootfs.Root
	// RuntimeDir is passed on to the children, and holds their notify sockets.
	RuntimeDir string
	// Command is started once the boot is complete, and its end ends the run.
	Command []string
	// WaitReady holds Command back until every service is healthy.
	WaitReady bool
	// FailFast ends the run with the status of an exec, a job or a start that fails during the boot.
	FailFast bool
	// BeforeCommand, if set, runs once the boot is complete, and Command waits for it.
	BeforeCommand func(context.Context)
	// Binder says which programs get the emulated binder devices.
	Binder launcher.Binder
	// Logs receives the services' output.
	Logs *servicelog.Hub
	// Logger is for the supervisor's own messages. The loglevel command sets Level.
	Logger *slog.Logger
	Level  *slog.LevelVar

	// OnService and OnStage are told of every change, in order. They must not
	// block, nor call a method of the supervisor that takes a context.
	OnService func(status.Service)
	OnStage   func(status.Stage)

	// embedded leaves alone what an init would tune in its own process.
	embedded bool
}

// Supervisor is one init, as halinit itself uses it; other programs want a [Runner]. Its methods are safe for concurrent use.
type Supervisor struct {
	options Options
	inbox   *mailbox // work for the loop
	ended   chan struct{}
	closed  sync.Once

	signatures signatures

	// Only the loop uses these.
	machine  *machine.Machine
	host     *host
	observer *observer
	reported map[string]bool // the ignored keywords that have been logged
}

// New prepares a supervisor, and makes this process the reaper of its
// descendants. The caller must go on to [Supervisor.Run] or [Supervisor.Close].
func New(options Options) (*Supervisor, error) {
	if options.Config == nil || options.Properties == nil || options.Logs == nil || options.Logger == nil {
		return nil, errors.New("a supervisor needs Config, Properties, Logs and Logger; outside halinit, use NewRunner")
	}
	s := &Supervisor{options: options, inbox: newMailbox(), ended: make(chan struct{}), reported: map[string]bool{}}
	var err error
	if s.host, err = newHost(s); err != nil {
		return nil, err
	}
	s.observer = newObserver(s)
	s.machine = machine.New(machine.Options{
		Config:      options.Config,
		Command:     options.Command,
		WaitReady:   options.WaitReady,
		FailFast:    options.FailFast,
		Host:        s.host,
		Observer:    s.observer,
		Log:         options.Logger,
		HoldCommand: options.BeforeCommand != nil,
	})
	options.Properties.OnChange(func(name, value string) {
		s.inbox.post(func() { s.machine.PropertyChanged(name, value) })
	})
	return s, nil
}

// Run boots, and returns once everything has been shut down: because ctx ended,
// on a signal, through sys.powerctl, or at the end of the command. It returns the
// status to exit with, and what went wrong if the status alone does not say.
func (s *Supervisor) Run(ctx context.Context) (exitStatus int, err error) {
	stop := context.AfterFunc(ctx, func() {
		s.inbox.post(func() { s.machine.Shutdown(context.Cause(ctx).Error()) })
	})
	defer stop()
	s.reportIgnored(s.options.Config)

	outcome := s.loop()
	s.Close()
	return outcome.Status, s.withLastLines(outcome.Err)
}

// Close undoes [New] for a supervisor that will not be run after all. It does
// nothing once Run has returned, and must not be called while it runs.
func (s *Supervisor) Close() {
	s.closed.Do(func() {
		s.inbox.close()
		close(s.ended)
		s.host.close()
	})
}

func (s *Supervisor) loop() machine.Outcome {
	alarm := time.NewTimer(0)
	defer alarm.Stop()
	for {
		for _, work := range s.inbox.take() {
			s.survive(work)
		}
		busy := true
		s.survive(func() { busy = s.machine.Step() })
		if outcome, over := s.machine.Outcome(); over {
			return outcome
		}
		if busy {
			continue
		}
		if deadline, ok := s.machine.Deadline(); ok {
			alarm.Reset(time.Until(deadline))
		} else {
			alarm.Stop()
		}
		select {
		case <-s.inbox.posted:
		case <-alarm.C:
		}
	}
}

// errPanic is the result of work that panicked.
var errPanic = errors.New("internal error; halinit's log has the details")

// survive does some work and reports whether that returned. It logs a panic, since
// the end of PID 1 would be the end of everything.
func (s *Supervisor) survive(work func()) (returned bool) {
	defer func() {
		if cause := recover(); cause != nil {
			s.options.Logger.Error("internal error in the supervisor", "panic", fmt.Sprint(cause), "stack", string(debug.Stack()))
		}
	}()
	work()
	return true
}

// reportIgnored logs, once for each, the keywords that do nothing off Android.
func (s *Supervisor) reportIgnored(config *rcload.Config) {
	for _, note := range config.Ignored() {
		if keyword, _, _ := strings.Cut(note.Message, " "); !s.reported[keyword] {
			s.reported[keyword] = true
			s.options.Logger.Info(note.Message, "at", note.FileLine())
		}
	}
}

// Signal passes on a signal that the process has received. While the command
// runs, it gets the signal. Otherwise SIGTERM, SIGINT, SIGQUIT and SIGPWR begin
// the shutdown, and others do nothing. It does not block.
func (s *Supervisor) Signal(signal os.Signal) {
	if number, ok := signal.(syscall.Signal); ok {
		s.inbox.post(func() { s.machine.Signal(number) })
	}
}

// HangUp begins the shutdown because the process has lost its terminal. It does not block.
func (s *Supervisor) HangUp() { s.inbox.post(s.machine.HangUp) }

// Registered says that HALs, each named as FQNAME/INSTANCE, have been registered,
// for the sake of services with "ready interface". It does not block.
func (s *Supervisor) Registered(interfaces ...string) {
	for _, name := range interfaces {
		s.inbox.post(func() { s.machine.Registered(name) })
	}
}

// lastLines is how much of a service's output an error about it carries.
const lastLines = 10

// withLastLines adds a service's output to an error that it may explain.
func (s *Supervisor) withLastLines(err error) error {
	about, ok := errors.AsType[*machine.ServiceError](err)
	if !ok {
		return err
	}
	lines := s.options.Logs.Tail(about.Service, lastLines)
	if len(lines) == 0 {
		return err
	}
	var text strings.Builder
	for _, line := range lines {
		text.WriteString("\n  | " + termtext.Line(line))
	}
	return fmt.Errorf("%w\nthe last lines from %s:%s", err, about.Service, &text)
}
