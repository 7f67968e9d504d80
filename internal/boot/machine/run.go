package machine

import (
	"cmp"
	"slices"
	"strconv"
	"syscall"
	"time"

	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/boot/status"
)

const (
	defaultStopSignal = syscall.SIGTERM
	// slowStart is how long a stalled spawn may be put down to a slow machine.
	slowStart = 10 * time.Second
)

// Role is what a process is for.
type Role int

// The roles.
const (
	RoleService Role = iota
	RoleExec         // the program of an exec or exec_background
	RoleProbe        // a service's health check
	RoleCommand      // the command after "--"
)

// Run is one process, from the request to spawn it until its exit. Events name
// their run, so one that comes late cannot be taken for the next run's. The
// exported fields never change, and may be read from any goroutine.
type Run struct {
	Role Role
	// Config is the definition that it runs under; for a probe, its service's.
	Config  *rcload.Service
	Args    []string // expanded
	Sigstop bool

	service   *service
	command   *Command // is held until the spawn has been answered; may be nil
	pid       int
	startedAt time.Time
	signals   []syscall.Signal // that were sent before it existed
	stalledOn string           // what its spawn was last seen to wait for
	over      bool

	ending     bool   // it has been asked to stop
	verdict    ending // and that is for this fault, unless it is requested
	superseded bool   // its definition has changed
	dismissed  bool   // a stop came, so whatever follows is a new start and no restart
	wave       int    // of the onrestart line that asked
	cause      string // for its Exit

	lenient    bool // a critical service may lack its program, as on Android
	failFast   bool
	unkillable bool // it has outlasted SIGKILL, as a process asleep on a dead NFS server does
	steady     bool // it has lasted long enough to end a crash loop

	timeout, kill, lingering, steadying *timer
	heralding                           *timer // of a line in the log about its start
	readiness
}

// Failure is the kind of reason for which no process could be made.
type Failure int

// The kinds of failure.
const (
	// Refused counts as a crash.
	Refused Failure = iota
	// Missing means that there is no such program. It disables the service.
	Missing
	// Transient is a lack of pids, memory or descriptors. Even a oneshot is tried again.
	Transient
)

// launch asks for a process.
func (m *Machine) launch(s *service) {
	r := &Run{Role: s.role, Config: s.config, Args: s.config.Args, Sigstop: s.sigstop, service: s, startedAt: m.host.Now()}
	r.lenient, r.failFast = r.Config.Critical != nil && (m.config.DeviceBoot || m.waived(s)), m.failFast
	s.run, s.stuckOn = r, nil
	m.timers.cancel(s.postponed)
	if s.returning {
		s.returning = false
		s.restarts++
	}
	m.enter(s, status.Starting)
	if s.role == RoleService {
		var err error
		if r.Args, err = m.expandArgs(r.Args); err != nil || r.Config.Unfit != nil {
			m.failedToSpawn(r, Refused, cmp.Or(err, r.Config.Unfit))
			return
		}
	}
	// Android spawns within the command, so the next one may rely on the result.
	if c := m.cause; c != nil && c.script.current == c {
		r.command = c
		c.holds++
	}
	m.host.Spawn(r)
}

// expandArgs expands all but the program.
func (m *Machine) expandArgs(argv []string) ([]string, error) {
	args, err := m.expand(argv[1:])
	return append(argv[:1:1], args...), err
}

// Spawned reports that a run has a process.
func (m *Machine) Spawned(r *Run, pid int) {
	defer m.settle()
	m.spawnAnswered(r)
	m.timers.cancel(r.heralding)
	r.pid, r.startedAt, r.stalledOn = pid, m.host.Now(), ""
	for _, signal := range r.signals {
		m.host.Signal(r, signal)
	}
	if r.over || r.Role == RoleProbe {
		return
	}
	s := r.service
	if r.Role == RoleService {
		m.logStart(r)
	}
	r.shown = m.readyAtOnce(r)
	if !r.ending && r.isReady() {
		m.markReady(s)
	}
	m.enter(s, status.Running)
	if r.ending {
		m.enter(s, status.Stopping)
		return
	}
	if r.Config.Timeout > 0 {
		r.timeout = m.after(r.Config.Timeout, func() {
			r.cause = "timeout_period of " + r.Config.Timeout.String() + " ran out"
			m.signal(r, syscall.SIGKILL)
		})
	}
	m.awaitSteady(r)
	m.limitReadiness(r)
	m.beginProbing(r)
}

// Stalled reports that a spawn is taking long, and what it waits for, such as
// "execve of /mnt/x". From then on it holds up nothing but its own service.
func (m *Machine) Stalled(r *Run, on string) {
	defer m.settle()
	if r.over && r.pid == 0 {
		m.host.Signal(r, syscall.SIGKILL) // A health check that is no longer wanted.
	}
	if r.over || r.pid != 0 {
		return
	}
	if r.stalledOn == "" && r.Role != RoleProbe {
		m.warnIfStuck(r)
	}
	r.stalledOn = m.conceal(r, on)
	m.spawnAnswered(r)
	if r.Role == RoleProbe {
		return
	}
	m.touch(r.service)
	if i := slices.IndexFunc(r.signals, asksForShutdown); i >= 0 && r.Role == RoleCommand {
		m.shutdownOn(r.signals[i])
	}
}

func (m *Machine) warnIfStuck(r *Run) {
	r.heralding = m.after(slowStart, func() {
		if r.stalledOn == status.AwaitsTurn { // That is for the one in its way to tell.
			m.warnIfStuck(r)
		} else {
			m.log.Warn("a start is stuck", "service", r.Config.Name, "waits_for", r.stalledOn)
		}
	})
}

// writeOff ends a run whose spawn has stalled. A process that comes of it after all is killed.
func (m *Machine) writeOff(r *Run) {
	r.signals = nil
	m.signal(r, syscall.SIGKILL)
	m.finish(r, status.Exit{Code: 126, Error: "it was stopped while it waited for " + r.stalledOn}, Refused)
}

// Adopted reports that the process which a run's pid_file names has become its main one.
func (m *Machine) Adopted(r *Run, pid int) {
	defer m.settle()
	if r.over {
		return
	}
	s := r.service
	r.pid, r.adopted = pid, true
	m.log.Info("service has forked", "service", r.Config.Name, "pid", pid)
	m.host.SetProperty(pidPrefix+r.Config.Name, strconv.Itoa(pid))
	if m.announce(s); r.shown {
		m.becomeReady(s)
	}
}

// SpawnFailed reports that a run will have no process.
func (m *Machine) SpawnFailed(r *Run, kind Failure, err error) {
	defer m.settle()
	m.spawnAnswered(r)
	m.failedToSpawn(r, kind, err)
}

// spawnAnswered releases the command that launched r, but not before the
// dependents that can now be launched have taken their own holds on it.
func (m *Machine) spawnAnswered(r *Run) {
	if m.cause, r.command = r.command, nil; m.cause != nil {
		m.release(m.cause, nil)
	}
}

func (m *Machine) failedToSpawn(r *Run, kind Failure, err error) {
	exit := status.Exit{Code: 126, Error: m.conceal(r, err.Error())}
	if kind == Missing {
		exit.Code = 127
	}
	m.finish(r, exit, kind)
}

// Exited reports the end of a run's process, and of all that it left behind.
func (m *Machine) Exited(r *Run, exit status.Exit) {
	defer m.settle()
	exit.Cause = m.conceal(r, exit.Cause)
	m.finish(r, exit, Refused)
}

// conceal takes the secrets of a run out of what the host says of it.
func (m *Machine) conceal(r *Run, message string) string {
	var tokens []string
	if c := r.service.command; c != nil {
		tokens = c.line.Args
	} else if source := r.Config.Source; source != nil && message != "" {
		for _, option := range source.Options {
			tokens = append(tokens, option.Args...)
		}
		if r.Role == RoleProbe { // Its output could be anything.
			tokens = append(tokens, source.Args...)
		}
	}
	return m.config.Conceal(message, tokens)
}

// signal signals a run now, or as soon as it has a process.
func (m *Machine) signal(r *Run, signal syscall.Signal) {
	if r.pid == 0 && !slices.Contains(r.signals, signal) {
		r.signals = append(r.signals, signal)
	}
	if r.pid != 0 || r.stalledOn != "" && signal == syscall.SIGKILL {
		m.host.Signal(r, signal)
	}
}

// terminate asks a process to end, and kills it if it does not.
func (m *Machine) terminate(r *Run) {
	if r.kill != nil {
		return
	}
	m.endProbing(r)
	m.signal(r, r.Config.StopSignal)
	if r.Config.StopSignal != syscall.SIGKILL {
		m.signal(r, syscall.SIGCONT) // A suspended process would never see it.
	}
	r.kill = m.after(r.Config.StopTimeout, func() {
		m.log.Warn("killing a service that did not stop in time", "service", r.Config.Name, "pid", r.pid, "stop_timeout", r.Config.StopTimeout)
		if r.cause == "" {
			r.cause = "it did not stop within " + r.Config.StopTimeout.String()
		}
		m.noteKilled(r)
		m.signal(r, syscall.SIGKILL)
		r.lingering = m.after(killPatience, func() {
			r.unkillable = true
			m.touch(r.service)
			m.touch(r.service.after.list...)
		})
	})
}
