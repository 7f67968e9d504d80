package spawn

import (
	"fmt"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/boot/launcher"
	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/boot/status"
	"github.com/halinit/halinit/internal/keyword"
	"github.com/halinit/halinit/supervisor/internal/cgroup"
	"github.com/halinit/halinit/supervisor/internal/child"
)

// Spec is a process to start.
type Spec struct {
	// Service gives the name, the limits, and every process option but sigstop.
	Service *rcload.Service
	// Args are the program, as written, and its expanded arguments.
	Args    []string
	Sigstop bool
	// Quiet keeps its output for [Exit] and out of the log.
	Quiet bool
	// Cancel, once closed, makes the start fail with [ErrGivenUp] if it is stuck.
	Cancel <-chan struct{}

	// OnStart is called first, once the program runs or has failed to. It must not
	// block. After a failure nothing is left, and nothing else is called.
	OnStart func(*Process, error)
	// OnWait, if set, is told before that what a stuck start waits for. It must not block.
	OnWait func(what string)
	// OnWarning, if set, is told before that if the program must do without the binder devices.
	OnWarning func(string)
	// OnReady, if set, is called at the first READY=1 on NOTIFY_SOCKET.
	OnReady func()
	// OnAdopt, if set, is told of each process that the pid_file makes the main one.
	OnAdopt func(pid int)
	// OnExit is called once nothing is left of the process. Each call has a
	// goroutine to itself, so OnReady may come later.
	OnExit func(Exit)
}

// launch is a start in the making.
type launch struct {
	Spec
	progress
	birth
	spawner *Spawner
	process *Process
	env     variables
	rlimits []keyword.Rlimit
	attr    child.Attr
	plan    launcher.Plan
	opened  []int // to close once the child has its copies

	useLauncher bool
	forAndroid  bool // whether Android's linker loads the program
	notify      *notifySocket
}

// Start prepares a process and queues its fork, so that the next can be prepared
// meanwhile. An option that would confine it and cannot be had is an error; one that
// would privilege it, a warning.
func (s *Spawner) Start(spec Spec) {
	l := s.newLaunch(spec)
	// A session of its own keeps it from the terminal, and from the signals typed there.
	l.attr.Session = true
	l.start(l.chooseIdentity, l.setVariables, l.findWorkdir, l.findProgram, l.inspect, l.planBinder,
		l.openStdio, l.openSockets, l.openFiles, l.openNotifySocket, l.planOptions, l.makeCgroup, l.planKeeper)
}

func (s *Spawner) newLaunch(spec Spec) *launch {
	l := &launch{Spec: spec, spawner: s, process: &Process{UID: s.UID(spec.Service), spawner: s, name: spec.Service.Name}}
	l.env, l.rlimits = s.env.copy()
	l.process.oneshot = spec.Service.Oneshot || spec.Quiet
	l.answered = make(chan struct{})
	return l
}

func (l *launch) start(preparations ...func() error) {
	l.inTurn(func() {
		for _, prepare := range preparations {
			if err := prepare(); err != nil {
				l.abandon(err)
				return
			}
		}
		l.waitsFor(status.AwaitsTurn)
		l.spawner.queue(l)
	})
}

// abandon gives up on a launch that has no process.
func (l *launch) abandon(err error) {
	l.closeOpened()
	l.process.cleanUp()
	if kept := l.process.kept; kept != nil {
		kept.tie.Close()
	}
	if group := l.process.group; group != nil {
		_ = group.Remove() // It is empty.
	}
	l.answer(nil, err)
}

func (l *launch) warn(what string) {
	name := l.Service.Name
	l.spawner.warnOnce(name+"\x00"+what, "a service has to do without an option", "service", name, "cause", what)
}

func (l *launch) findWorkdir() error {
	if l.Service.Workdir == "" {
		return nil
	}
	if err := l.mayBlock("the workdir " + l.Service.Workdir); err != nil {
		return err
	}
	dir, err := l.spawner.Root.Resolve(l.Service.Workdir)
	if err != nil {
		return fmt.Errorf("workdir: %w", err)
	}
	l.enter(dir)
	return nil
}

// enter makes a folder of the host the program's own.
func (l *launch) enter(dir string) {
	l.plan.Dir = []byte(dir)
	if l.env.get("PWD") != "" {
		l.env.set("PWD", dir)
	}
	var mount unix.Statfs_t
	l.useLauncher = l.useLauncher || unix.Statfs(dir, &mount) == nil && isServed(&mount)
}

// planOptions comes after every descriptor that the program keeps.
func (l *launch) planOptions() error {
	options, plan := &l.Service.Process, &l.plan
	plan.Args, plan.Env, plan.Files = l.Args, launcher.Strings(l.env), len(l.attr.Files)
	plan.Priority, plan.OOMScoreAdjust, plan.Stop = options.Priority, options.OOMScoreAdjust, l.Sigstop
	plan.OwnMounts, plan.OwnPIDs, plan.Umask = options.MountNamespace, options.PIDNamespace, options.Umask
	if io := options.IOPriority; io != nil {
		const classShift = 13
		plan.IOPriority = new(io.Class<<classShift | io.Level)
	}
	for _, limit := range options.Rlimits {
		l.rlimits = append(withoutResource(l.rlimits, limit.Resource), limit)
	}
	for _, limit := range l.rlimits {
		plan.Rlimits = append(plan.Rlimits, launcher.Rlimit(limit))
	}
	if options.NetNamespace != "" {
		fd, err := l.openBelow(l.spawner.Root, options.NetNamespace, unix.O_RDONLY)
		if err != nil {
			return fmt.Errorf("enter_namespace: %w", err)
		}
		plan.NetNamespace = l.pass(fd)
	}
	l.useLauncher = l.useLauncher || plan.Adjusts() || len(options.WritePID) > 0
	return nil
}

func (l *launch) makeCgroup() error {
	group, err := l.spawner.cgroups.NewGroup(l.Service.Name, l.limits())
	if err != nil {
		return err
	}
	l.process.group = group
	birthplace, entrances := group.Entrances(l.spawner.canClone())
	if birthplace != "" {
		fd, err := l.open(birthplace, unix.O_PATH)
		if err != nil {
			return err
		}
		l.attr.Cgroup = &fd
	}
	for _, path := range entrances {
		fd, err := l.open(path, unix.O_WRONLY)
		if err != nil {
			return err
		}
		l.plan.Cgroups, l.useLauncher = append(l.plan.Cgroups, l.pass(fd)), true
	}
	return nil
}

func (l *launch) limits() cgroup.Limits {
	asked := l.Service.Limits
	limits := cgroup.Limits{Memory: asked.MemoryBytes, SoftMemory: asked.MemorySoftBytes, Pids: asked.PIDs, Cores: asked.CPUs}
	if asked.Swappiness != nil {
		limits.Swappiness = new(uint64(*asked.Swappiness))
	}
	var machine unix.Sysinfo_t
	if asked.MemoryPercent > 0 && unix.Sysinfo(&machine) == nil {
		share := int64(machine.Totalram) * int64(machine.Unit) / 100 * int64(min(asked.MemoryPercent, 100))
		if limits.Memory == 0 || share < limits.Memory {
			limits.Memory = share
		}
	}
	if name := asked.MemoryProperty; name != "" {
		value := l.spawner.Getprop(name)
		if bytes, err := strconv.ParseUint(value, 10, 63); err == nil {
			limits.Memory = int64(bytes)
		} else if value != "" {
			l.warn(fmt.Sprintf("memcg.limit_property: %s is %q, not a number of bytes", name, value))
		}
	}
	return limits
}
