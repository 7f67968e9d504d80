package spawn

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/boot/launcher"
	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/keyword"
	"github.com/halinit/halinit/supervisor/internal/cgroup"
)

// launchPatience is how long a start waits to hear that a launcher has run its program.
const launchPatience = 5 * time.Second

// Spec is a process to start.
type Spec struct {
	// Service gives the name, the limits, and every process option but sigstop.
	Service *rcload.Service
	// Args are the program, as written, and its expanded arguments.
	Args    []string
	Sigstop bool
	// Quiet keeps its output for [Exit] and out of the log.
	Quiet bool

	// OnStart is called first, once the program runs or has failed to. It must not
	// block. After a failure nothing is left, and nothing else is called.
	OnStart func(*Process, error)
	// OnReady, if set, is called at the first READY=1 on NOTIFY_SOCKET.
	OnReady func()
	// OnExit is called once nothing is left of the process. Each call has a
	// goroutine to itself, so OnReady may come later.
	OnExit func(Exit)
}

// launch is a start in the making.
type launch struct {
	Spec
	spawner *Spawner
	process *Process
	env     variables
	rlimits []keyword.Rlimit
	attr    syscall.SysProcAttr
	plan    launcher.Plan
	files   []uintptr // the child's descriptors, in order
	opened  []int     // to close once the child has its copies

	useLauncher bool
	notify      *notifySocket
}

// Start prepares a process and queues its fork, so that the next can be prepared
// meanwhile. An option that would confine it and cannot be had is an error; one that
// would privilege it, a warning.
func (s *Spawner) Start(spec Spec) {
	l := s.newLaunch(spec)
	// A session of its own keeps it from the terminal, and from the signals typed there.
	l.attr.Setsid = true
	l.start(l.chooseIdentity, l.findProgram, l.openStdio, l.openSockets, l.openFiles, l.openNotifySocket,
		l.planOptions, l.makeCgroup)
}

func (s *Spawner) newLaunch(spec Spec) *launch {
	l := &launch{Spec: spec, spawner: s, process: &Process{UID: s.UID(spec.Service), spawner: s, name: spec.Service.Name}}
	l.env, l.rlimits = s.env.copy()
	return l
}

func (l *launch) start(preparations ...func() error) {
	for _, prepare := range preparations {
		if err := prepare(); err != nil {
			l.abandon(err)
			return
		}
	}
	l.spawner.launches <- l
}

// abandon gives up on a launch that has no process.
func (l *launch) abandon(err error) {
	l.closeOpened()
	l.process.cleanUp()
	if group := l.process.group; group != nil {
		_ = group.Remove() // It is empty.
	}
	l.OnStart(nil, err)
}

// complete runs on the forking thread.
func (l *launch) complete() {
	// The process may be gone before anyone has been told of it.
	p, onExit := l.process, l.OnExit
	started, undone := make(chan bool, 1), make(chan struct{})
	p.onExit = func() {
		if <-started {
			onExit(p.exit)
		} else {
			close(undone)
		}
	}

	err := l.run()
	l.closeOpened()
	switch {
	case err == nil:
		l.OnStart(p, nil)
		started <- true
		if l.notify != nil {
			go l.notify.serve(p, l.OnReady)
		}
	case p.PID == 0:
		l.abandon(err)
	default: // Its launcher has failed.
		started <- false
		p.Signal(unix.SIGKILL)
		<-undone
		l.OnStart(nil, err)
	}
}

func (l *launch) warn(what string) {
	name := l.Service.Name
	l.spawner.warnOnce(name+"\x00"+what, "a service has to do without an option", "service", name, "cause", what)
}

func (l *launch) findProgram() error {
	for _, v := range l.Service.Env {
		l.env.set(v.Name, v.Value)
	}
	root := l.spawner.Root
	if l.Service.Workdir != "" {
		dir, err := root.Resolve(l.Service.Workdir)
		if err != nil {
			return fmt.Errorf("workdir: %w", err)
		}
		l.plan.Dir = []byte(dir)
		if l.env.get("PWD") != "" {
			l.env.set("PWD", dir)
		}
	}
	path, err := findProgram(l.Args[0], l.env, root.Path)
	l.plan.Path = []byte(path)
	return err
}

// planOptions comes after every descriptor that the program keeps.
func (l *launch) planOptions() error {
	options, plan := &l.Service.Process, &l.plan
	plan.Args, plan.Env, plan.Files = l.Args, launcher.Strings(l.env), len(l.files)
	plan.Priority, plan.OOMScoreAdjust, plan.Stop = options.Priority, options.OOMScoreAdjust, l.Sigstop
	plan.OwnMounts, plan.OwnPIDs = options.MountNamespace, options.PIDNamespace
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
	l.useLauncher = plan.Adjusts() || len(options.WritePID) > 0
	return nil
}

func (l *launch) makeCgroup() error {
	group, err := l.spawner.cgroups.NewGroup(l.Service.Name, l.limits())
	if err != nil {
		return err
	}
	l.process.group = group
	birthplace, entrances := group.Entrances(l.spawner.canClone)
	if birthplace != "" {
		if l.attr.CgroupFD, err = l.open(birthplace, unix.O_PATH); err != nil {
			return err
		}
		l.attr.UseCgroupFD = true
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

func (l *launch) run() error {
	var err error
	if !l.useLauncher {
		err = l.runDirectly()
		// All that a direct start tells is an errno. If more than the exec can have
		// failed, a launcher will say what did.
		l.useLauncher = err != nil && !Transient(err) && (l.plan.Credential != nil || len(l.plan.Dir) > 0)
	}
	if l.useLauncher {
		err = l.runLauncher()
	}
	if l.useLauncher && !errors.Is(err, launcher.ErrExec) || err == nil {
		return err
	}
	return explainExec(err, string(l.plan.Path), string(l.plan.Dir))
}

func (l *launch) runDirectly() error {
	attr := &syscall.ProcAttr{Dir: string(l.plan.Dir), Env: l.env, Files: l.files, Sys: new(l.attr)}
	attr.Sys.Credential = l.plan.Credential
	if err := l.spawner.fork(l.process, string(l.plan.Path), l.Args, attr); err != nil {
		return fmt.Errorf("cannot run %s: %w", l.plan.Path, err)
	}
	return nil
}

func (l *launch) runLauncher() error {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return fmt.Errorf("cannot make a socket for its launcher: %w", err)
	}
	_ = unix.SetNonblock(pair[0], true) // It cannot fail on a new socket.
	socket := os.NewFile(uintptr(pair[0]), "launcher socket")
	defer socket.Close()
	l.opened = append(l.opened, pair[1])

	executable := l.spawner.executable
	args, env := launcher.Command(executable, l.pass(pair[1]), l.plan.OwnPIDs)
	attr := &syscall.ProcAttr{Env: env, Files: l.files, Sys: new(l.attr)}
	if l.plan.OwnMounts {
		attr.Sys.Cloneflags |= unix.CLONE_NEWNS
	}
	if l.plan.OwnPIDs {
		attr.Sys.Cloneflags |= unix.CLONE_NEWPID
	}
	switch err := l.spawner.fork(l.process, executable, args, attr); {
	case errors.Is(err, unix.EBADF):
		return fmt.Errorf("cannot start its launcher: %w", unix.EMFILE)
	case errors.Is(err, unix.EPERM) && attr.Sys.Cloneflags != 0:
		return fmt.Errorf("cannot make its namespaces, which takes CAP_SYS_ADMIN: %w", err)
	case err != nil:
		return fmt.Errorf("cannot start its launcher, %s: %w", executable, err)
	}
	l.closeOpened()

	l.writePID()
	warnings, err := launcher.Send(socket, &l.plan, launchPatience)
	for _, warning := range warnings {
		l.warn(warning)
	}
	return err
}
