package supervisor

import (
	"context"
	"errors"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/halinit/halinit/internal/boot/machine"
	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/boot/status"
	"github.com/halinit/halinit/internal/sys/elfdeps"
	"github.com/halinit/halinit/internal/sys/ids"
	"github.com/halinit/halinit/supervisor/internal/builtin"
	"github.com/halinit/halinit/supervisor/internal/spawn"
)

// host is the machine's way to the real world. Its methods are called on the
// loop, and whatever they set going posts its result back there.
type host struct {
	*Supervisor
	spawner  *spawn.Spawner
	builtins *builtin.Runner
	ids      atomic.Pointer[ids.Table] // for the builtins, which run off the loop
	// launches is worked through by one goroutine, which keeps the start order and
	// keeps a class of thousands from deafening the loop.
	launches relay

	spawning  map[*machine.Run]chan struct{} // closing one gives the spawn up
	processes map[*machine.Run]*spawn.Process
	pids      map[*machine.Run]int // those that the machine knows, which a pid_file changes
	byPID     map[int]*spawn.Process
	cancels   map[*machine.Command]context.CancelFunc
}

func newHost(s *Supervisor) (*host, error) {
	spawner, err := spawn.New(spawn.Config{
		Root:       s.options.Root,
		RuntimeDir: s.options.RuntimeDir,
		Logs:       s.options.Logs,
		Log:        s.options.Logger,
		Getprop:    s.options.Properties.Get,
		Embedded:   s.options.embedded,
		Binder:     s.options.Binder,
		Services:   len(s.options.Config.Services),
	})
	if err != nil {
		return nil, err
	}
	h := &host{
		Supervisor: s,
		spawner:    spawner,
		launches:   newRelay(),
		spawning:   map[*machine.Run]chan struct{}{},
		processes:  map[*machine.Run]*spawn.Process{},
		pids:       map[*machine.Run]int{},
		byPID:      map[int]*spawn.Process{},
		cancels:    map[*machine.Command]context.CancelFunc{},
	}
	h.ids.Store(s.options.Config.IDs)
	h.builtins = builtin.New(builtin.Config{
		Root:      s.options.Root,
		IDs:       h.ids.Load,
		Log:       s.options.Logger,
		Getprop:   s.options.Properties.Get,
		Export:    spawner.Export,
		SetRlimit: spawner.SetRlimit,
	})
	return h, nil
}

// close kills and reaps whatever is left.
func (h *host) close() {
	for _, cancel := range h.cancels {
		cancel()
	}
	h.launches.close()
	<-h.launches.done // No start holds it for longer than its turn.
	h.spawner.Close()
}

func (h *host) Now() time.Time { return time.Now() }

func (h *host) Property(name string) string { return h.options.Properties.Get(name) }

func (h *host) SetProperty(name, value string) {
	if err := h.options.Properties.Set(name, value); err != nil {
		h.options.Logger.Warn("cannot publish a property", "error", err)
	}
}

func (h *host) Signal(run *machine.Run, signal syscall.Signal) {
	switch process := h.processes[run]; {
	case process == nil:
		if giveUp := h.spawning[run]; giveUp != nil && signal == syscall.SIGKILL {
			close(giveUp)
			delete(h.spawning, run)
		}
	case run.Role == machine.RoleService && run.Config.StopMainOnly && signal != syscall.SIGKILL:
		_ = process.SignalMain(signal) // If that is not allowed, the SIGKILL will say so.
	default:
		process.Signal(signal)
	}
}

func (h *host) Spawn(run *machine.Run) {
	giveUp := make(chan struct{})
	h.spawning[run] = giveUp
	h.launches.post(func() { h.launch(run, giveUp) })
}

// launch runs off the loop.
func (h *host) launch(run *machine.Run, giveUp <-chan struct{}) {
	spec := spawn.Spec{
		Service: run.Config,
		Args:    run.Args,
		Sigstop: run.Sigstop,
		Cancel:  giveUp,
		OnWait:  func(what string) { h.inbox.post(func() { h.machine.Stalled(run, what) }) },
		OnStart: func(process *spawn.Process, err error) { h.inbox.post(func() { h.started(run, process, err) }) },
		OnAdopt: func(pid int) { h.inbox.post(func() { h.adopted(run, pid) }) },
		OnExit:  func(exit spawn.Exit) { h.inbox.post(func() { h.exited(run, exit) }) },
	}
	start := h.spawner.Start
	switch run.Role {
	case machine.RoleCommand:
		start = h.spawner.StartCommand
	case machine.RoleProbe:
		spec.Service, spec.Quiet = probeOf(run.Config), true
	case machine.RoleService, machine.RoleExec:
		if run.Config.Ready.Kind == rcload.ReadyNotify {
			spec.OnReady = func() { h.inbox.post(func() { h.machine.Notified(run) }) }
		}
	}
	if !h.survive(func() { start(spec) }) {
		spec.OnStart(nil, errPanic)
	}
}

func (h *host) started(run *machine.Run, process *spawn.Process, err error) {
	delete(h.spawning, run)
	if err != nil {
		h.machine.SpawnFailed(run, failureKind(run, err), err)
		return
	}
	h.processes[run] = process
	h.notePID(run, process.PID)
	h.machine.Spawned(run, process.PID)
}

func (h *host) adopted(run *machine.Run, pid int) {
	if h.processes[run] != nil {
		h.forgetPID(run)
		h.notePID(run, pid)
		h.machine.Adopted(run, pid)
	}
}

func (h *host) notePID(run *machine.Run, pid int) { h.pids[run], h.byPID[pid] = pid, h.processes[run] }

func (h *host) forgetPID(run *machine.Run) {
	if pid := h.pids[run]; h.byPID[pid] == h.processes[run] {
		delete(h.byPID, pid)
	}
	delete(h.pids, run)
}

// probeOf defines a health check: who and where its service is, without the
// sockets, files and limits that are the service's own.
func probeOf(service *rcload.Service) *rcload.Service {
	return &rcload.Service{Pos: service.Pos, Name: "healthcheck:" + service.Name, Process: rcload.Process{
		User:          service.User,
		Groups:        service.Groups,
		IdentityError: service.IdentityError,
		Capabilities:  service.Capabilities,
		EnvFiles:      service.EnvFiles,
		Env:           service.Env,
		Umask:         service.Umask,
		Workdir:       service.Workdir,
		NetNamespace:  service.NetNamespace,
		EmulateBinder: service.EmulateBinder,
	}}
}

func (h *host) exited(run *machine.Run, exit spawn.Exit) {
	h.forgetPID(run)
	delete(h.processes, run)

	described := status.Exit{Code: exit.Code, Signal: exit.Signal, Cause: exit.Cause, LeftBehind: exit.LeftBehind}
	switch output := strings.TrimSpace(exit.Output); {
	case exit.OOMKilled:
		described.Cause = "out of memory"
	case run.Role == machine.RoleProbe:
		described.Cause = output[strings.LastIndexByte(output, '\n')+1:]
	}
	h.machine.Exited(run, described)
}

func failureKind(run *machine.Run, err error) machine.Failure {
	_, unloadable := errors.AsType[*elfdeps.Problem](err)
	switch {
	case unloadable && run.Role == machine.RoleService: // It would fail the same way for ever.
		return machine.Missing
	case errors.Is(err, spawn.ErrNoProgram), errors.Is(err, spawn.ErrNoConsole):
		return machine.Missing
	case spawn.Transient(err):
		return machine.Transient
	}
	return machine.Refused
}
