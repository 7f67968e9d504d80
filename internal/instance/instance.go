package instance

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/boot/inputs"
	"github.com/halinit/halinit/internal/boot/launcher"
	"github.com/halinit/halinit/internal/boot/status"
	"github.com/halinit/halinit/internal/instance/control"
	"github.com/halinit/halinit/internal/instance/guest"
	"github.com/halinit/halinit/internal/instance/policy"
	"github.com/halinit/halinit/internal/instance/rest"
	"github.com/halinit/halinit/internal/log/initlog"
	"github.com/halinit/halinit/internal/log/logsocket"
	"github.com/halinit/halinit/internal/log/servicelog"
	"github.com/halinit/halinit/internal/log/throttle"
	"github.com/halinit/halinit/internal/prop/propserver"
	"github.com/halinit/halinit/internal/sys/rundir"
	"github.com/halinit/halinit/sm"
	"github.com/halinit/halinit/supervisor"
)

const (
	stateDirVar      = "HALINIT_STATE_DIR"
	managerProperty  = "hwservicemanager.ready"
	idleTimeProperty = "ro.halinit.lazy_idle_ms"

	loadPatience = 2 * time.Second
)

// Options is the command line of "halinit run".
type Options struct {
	Inputs    inputs.Request
	Command   []string
	Transport Transport
	// EmulateBinder says which programs get the emulated binder devices.
	EmulateBinder launcher.BinderMode
	// Strict refuses to boot if the files have errors.
	Strict bool
	// WaitReady holds the command back until all is healthy.
	WaitReady bool
	// FailFast ends the run when an exec, a job or a start fails during the boot.
	FailFast bool
	// JSON makes both halinit's log and the services' output JSON lines.
	JSON bool
}

type instance struct {
	options  Options
	log      *initlog.Log
	refusals *throttle.Log
	unit     *systemdUnit
	rest     rest.Keeper

	output     *servicelog.Hub
	logSockets *logsocket.Server
	store      *propserver.Store
	properties *propserver.Server
	devices    binderDevices
	manager    *sm.Manager
	supervisor *supervisor.Supervisor
	closers    []func() error // run last to first

	policy atomic.Pointer[policy.Policy]
	reloader
}

// Run boots, and returns the status to exit with once all is shut down. It logs
// whatever goes wrong.
func Run(ctx context.Context, options Options) (exitStatus int) {
	signals := catchSignals(options.Command != nil)
	log := initlog.New(os.Stderr, options.JSON)
	defer log.Close()
	in := &instance{options: options, log: log, refusals: throttle.New(log.Logger), unit: detectSystemd(log.Logger)}
	defer in.close()

	loaded, err := in.load(signals)
	if err == nil {
		err = in.assemble(ctx, loaded)
	}
	if err != nil {
		log.Error(err.Error())
		return 1
	}
	in.background(ctx, func(ctx context.Context) { signals.relay(ctx, in.supervisor, log.Logger) })
	in.background(ctx, func(ctx context.Context) { in.unit.run(ctx, in.supervisor.Ping) })
	exitStatus, err = in.supervisor.Run(ctx)
	if err != nil {
		log.Error(err.Error())
	}
	return exitStatus
}

// load reads the files. If one of them blocks, a signal can still end halinit.
func (in *instance) load(signals *signals) (*inputs.Inputs, error) {
	var loaded *inputs.Inputs
	done := make(chan error, 1)
	go func() {
		var err error
		loaded, err = inputs.Load(in.options.Inputs)
		done <- err
	}()
	// Until it is overdue, signals stay queued for an orderly shutdown.
	var ending <-chan os.Signal
	for overdue := time.After(loadPatience); ; {
		select {
		case err := <-done:
			if err != nil {
				return nil, fmt.Errorf("cannot boot: %w", err)
			}
			return loaded, nil
		case <-overdue:
			in.log.Warn("still reading the files to boot from; one may be a pipe, or lie on a mount that does not answer")
			ending = signals.ending
		case caught := <-ending:
			number, _ := caught.(syscall.Signal)
			return nil, fmt.Errorf("not booting: received %s while waiting for the files", unix.SignalName(number))
		}
	}
}

// assemble makes every part, and publishes the instance once all of them listen.
func (in *instance) assemble(ctx context.Context, loaded *inputs.Inputs) error {
	in.logDiagnostics(slices.Concat(loaded.Diagnostics, loaded.Config.TooLate()))
	if err := in.mayBoot(loaded); err != nil {
		return err
	}

	claim, err := rundir.Acquire()
	if err != nil {
		return err
	}
	in.onClose(claim.Release)
	if err := in.makeParts(loaded, claim.Dir); err != nil {
		return err
	}
	in.configure(loaded)
	in.serveLogs(loaded.Config)
	transport, err := in.listen(ctx, claim.Dir)
	if err != nil {
		return err
	}
	if err := errors.Join(in.store.Set(managerProperty, "true"), in.preferMemfd(), claim.Publish(transport)); err != nil {
		return err
	}
	in.log.Info("booting", "runtime", string(claim.Dir), "transport", transport.String())
	return nil
}

func (in *instance) makeParts(loaded *inputs.Inputs, dir rundir.Dir) (err error) {
	format := servicelog.Console
	if in.options.JSON {
		format = servicelog.JSON
	}
	if in.output, err = servicelog.NewHub(os.Stdout, format, in.log.Logger); err != nil {
		return err
	}

	in.store, err = propserver.NewStore(propserver.StoreOptions{
		Runtime:  dir,
		Root:     loaded.Root,
		StateDir: os.Getenv(stateDirVar),
		Initial:  loaded.Properties,
		Types:    loaded.Types,
		Logger:   in.log.Logger,
	})
	if err != nil {
		return err
	}
	in.onClose(in.store.Close)

	in.manager = sm.New(sm.Options{
		Log:         in.log.Logger,
		MayFind:     in.mayFind,
		MayFindAny:  func(uid uint32) bool { return in.policy.Load().FindsAny(uid) },
		MayRegister: in.mayRegister,
		Start:       in.startProvider,
		OnRegister:  func(names []string) { in.supervisor.Registered(names...) },
		IdleTime:    in.idleTime,
	})

	in.supervisor, err = supervisor.New(supervisor.Options{
		Config:     loaded.Config,
		Properties: in.store,
		Root:       loaded.Root,
		RuntimeDir: string(dir),
		Command:    in.options.Command,
		WaitReady:  in.options.WaitReady,
		FailFast:   in.options.FailFast,
		Binder: launcher.Binder{
			Mode:          in.options.EmulateBinder,
			Devices:       in.binderDevices(),
			BeforeAndroid: func() { in.properties.PublishAndroid() },
		},
		Logs:          in.output,
		Logger:        in.log.Logger,
		Level:         &in.log.Level,
		OnService:     in.serviceChanged,
		OnStage:       in.stageChanged,
		BeforeCommand: in.settler(loaded.Config),
	})
	return err
}

// listen opens the ways in.
func (in *instance) listen(ctx context.Context, dir rundir.Dir) (transport rundir.Transport, err error) {
	in.properties, err = propserver.Serve(in.store, propserver.ServerOptions{
		Authorize: in.authorizeSet,
		Control:   in.supervisor.Control,
		Android:   in.options.Inputs.PID1,
	})
	if err != nil {
		return transport, err
	}
	in.onClose(in.properties.Close)

	if transport, err = in.serveBinder(ctx, dir); err != nil {
		return transport, err
	}

	guests, err := guest.Serve(dir, in.log.Logger, in.supervisor.RunGuest)
	if err != nil {
		return transport, err
	}
	in.onClose(guests.Close)

	commands, err := control.Serve(dir, in.log.Logger, in.answer)
	if err != nil {
		return transport, err
	}
	in.onClose(commands.Close)
	return transport, nil
}

func (in *instance) serviceChanged(service status.Service) {
	provider := sm.Service{
		Name:   service.Name,
		Active: service.State != status.Stopped && service.State != status.Restarting,
		PID:    service.PID,
	}
	if service.LastExit != nil {
		provider.LastExit = service.LastExit.String()
	}
	in.manager.ServiceChanged(provider)
	in.unit.serviceChanged(service)
	in.rest.Worked()
}

func (in *instance) stageChanged(stage status.Stage) {
	in.unit.stageChanged(stage)
	in.rest.Worked()
}

// idleTime returns 0, which means the default, unless the property is a positive number.
func (in *instance) idleTime() time.Duration {
	milliseconds, _ := strconv.ParseUint(in.store.Get(idleTimeProperty), 10, 32)
	return time.Duration(milliseconds) * time.Millisecond
}

// background runs a task until the instance closes. One that does not end
// promptly is not worth holding up the exit for.
func (in *instance) background(ctx context.Context, task func(context.Context)) {
	ctx, cancel := context.WithCancel(ctx)
	done := make(chan struct{})
	go func() {
		defer close(done)
		task(ctx)
	}()
	in.onClose(func() error {
		cancel()
		select {
		case <-done:
		case <-time.After(time.Second):
		}
		return nil
	})
}

func (in *instance) onClose(closer func() error) { in.closers = append(in.closers, closer) }

func (in *instance) close() {
	in.rest.Close()
	if in.logSockets != nil {
		in.logSockets.Close()
	}
	if in.supervisor != nil {
		in.supervisor.Close()
	}
	// The output goes before the servers, which ends "logs -f" in good order.
	if in.output != nil {
		in.output.Close()
	}
	if in.manager != nil {
		in.manager.Close()
	}
	for _, closer := range slices.Backward(in.closers) {
		if err := closer(); err != nil {
			in.log.Warn("cannot clean up", "error", err)
		}
	}
	in.refusals.Flush()
}
