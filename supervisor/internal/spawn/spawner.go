// Package spawn starts, signals and reaps halinit's children.
//
// A [Spawner] waits for any child, so there can be only one in a process, and
// nothing else there may start processes.
package spawn

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"sync"
	"sync/atomic"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/boot/launcher"
	"github.com/halinit/halinit/internal/log/servicelog"
	"github.com/halinit/halinit/internal/sys/rootfs"
	"github.com/halinit/halinit/supervisor/internal/cgroup"
)

// maxWarnings bounds the memory of which warnings have been given.
const maxWarnings = 4096

// Config is what a Spawner needs.
type Config struct {
	Root       rootfs.Root
	RuntimeDir string
	Logs       *servicelog.Hub
	Log        *slog.Logger
	Getprop    func(name string) string
	Binder     launcher.Binder
	// Services is about how many will run at once.
	Services int
	// Embedded says that the process is not just an init, so its threads and signals are not the spawner's to tune.
	Embedded bool
}

// Spawner owns all child processes. Its methods are safe for concurrent use.
type Spawner struct {
	Config
	env        environment
	cgroups    *cgroup.Tree
	canClone   func() bool // whether CLONE_INTO_CGROUP works
	mayKill    bool        // whether halinit has CAP_KILL
	executable string      // halinit itself, to run as a launcher
	emptyInput int
	inherited  []int // children that this process had before it became halinit

	wasSubreaper   bool
	pendingSignals *unix.Rlimit // for children; nil if embedded
	fileLimitSet   atomic.Bool  // by an rc file, and not just raised by Go

	turns    turns
	launches chan *launch
	closing  chan struct{}
	launched chan struct{} // closed when the last has been concluded
	sigchld  chan os.Signal
	quit     chan struct{}
	reaped   chan struct{} // closed when the reaper has ended

	// mu is held from before a fork until the child is in children, and from
	// before a wait until it is out. Whoever holds it can trust a pid.
	mu       sync.Mutex
	children map[int]*Process
	departed []departed      // oldest first
	latest   <-chan struct{} // the seenTo of the youngest

	warnMu sync.Mutex
	warned map[string]bool
}

// reaping is set while there is a Spawner. Like the children, it belongs to the process.
var reaping atomic.Bool

// New makes this process fit to be an init, and starts reaping.
func New(config Config) (_ *Spawner, err error) {
	if reaping.Swap(true) {
		return nil, errors.New("a supervisor already runs in this process, and waits for all of its children")
	}
	defer func() { reaping.Store(err == nil) }()
	var wasSubreaper int32
	_, _, _ = unix.RawSyscall(unix.SYS_PRCTL, unix.PR_GET_CHILD_SUBREAPER, uintptr(unsafe.Pointer(&wasSubreaper)), 0) // If it fails, so does the next.
	if err := unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0); err != nil {
		return nil, fmt.Errorf("cannot become a subreaper: %w", err)
	}
	growFileTable(config.Services)
	hideInheritedDescriptors()
	emptyInput, err := openEmptyInput()
	if err != nil {
		return nil, fmt.Errorf("cannot make an empty stdin for services: %w", err)
	}
	s := &Spawner{
		Config:       config,
		cgroups:      cgroup.Open(config.Log),
		mayKill:      launcher.Permitted()&(1<<unix.CAP_KILL) != 0,
		executable:   findExecutable(),
		wasSubreaper: wasSubreaper != 0,
		emptyInput:   emptyInput,
		inherited:    livingChildren(),
		launches:     make(chan *launch, affordableBacklog(config.Services)),
		closing:      make(chan struct{}),
		launched:     make(chan struct{}),
		sigchld:      make(chan os.Signal, 1),
		quit:         make(chan struct{}),
		reaped:       make(chan struct{}),
		children:     map[int]*Process{},
		warned:       map[string]bool{},
	}
	s.env.inherit(config)
	s.canClone = sync.OnceValue(s.tryCloneIntoCgroup)
	signal.Notify(s.sigchld, unix.SIGCHLD)
	if !config.Embedded {
		s.pendingSignals = guardSignals()
	}
	go s.forkLaunches()
	go s.reap()
	return s, nil
}

// Close ends and reaps every process that is left, and removes the cgroups.
// Starts that have no process yet fail.
func (s *Spawner) Close() {
	defer reaping.Store(false)
	close(s.closing)
	<-s.launched
	close(s.quit)
	<-s.reaped
	signal.Stop(s.sigchld)
	if !s.wasSubreaper {
		_ = unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 0, 0, 0, 0) // It has worked before.
	}
	unix.Close(s.emptyInput)
	if err := s.cgroups.Close(); err != nil {
		s.Log.Warn("cannot remove halinit's cgroups; the next run will", "cause", err)
	}
}

// tryCloneIntoCgroup makes a child that has nothing to run.
func (s *Spawner) tryCloneIntoCgroup() bool {
	fd, err := unix.Open(s.cgroups.Dir(), unix.O_PATH|unix.O_CLOEXEC, 0)
	if err != nil {
		return false
	}
	defer unix.Close(fd)
	s.mu.Lock() // ForkExec waits for it, and the reaper must not.
	defer s.mu.Unlock()
	_, err = syscall.ForkExec("", nil, &syscall.ProcAttr{Sys: &syscall.SysProcAttr{UseCgroupFD: true, CgroupFD: fd}})
	return err == unix.ENOENT || err == unix.EBUSY //nolint:errorlint // A bare errno. EBUSY: a folder with controllers takes no process.
}

// warnOnce logs a warning the first time that it comes with this key, so that a
// service that keeps restarting does not keep repeating it.
func (s *Spawner) warnOnce(key, message string, attrs ...any) {
	s.warnMu.Lock()
	defer s.warnMu.Unlock()
	if s.warned[key] {
		return
	}
	if len(s.warned) >= maxWarnings {
		clear(s.warned)
	}
	s.warned[key] = true
	s.Log.Warn(message, attrs...)
}
