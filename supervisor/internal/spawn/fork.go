package spawn

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"time"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/boot/launcher"
	"github.com/halinit/halinit/supervisor/internal/child"
)

// forkLaunches makes every child, in order, from one thread. Children are killed
// if halinit dies, but the kernel ties that to the life of the thread that made them.
// They get to their programs side by side, and are answered for in order.
func (s *Spawner) forkLaunches() {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	if !s.Embedded {
		s.ReserveThreads(0) // Only the first child has to wait for them.
	}
	underWay := make(chan *launch, cap(s.launches))
	defer close(underWay)
	go func() {
		defer close(s.launched)
		for l := range underWay {
			l.inTurn(l.conclude)
			close(l.seenTo)
		}
	}()
	for {
		select {
		case l := <-s.launches:
			l.fork()
			if underWay <- l; l.useLauncher {
				<-l.seenTo // Each has threads, and a crowd of them could use up the pids.
			}
		case <-s.closing:
			s.abandonQueued()
			return
		}
	}
}

// queue hands a prepared launch to the forking thread.
func (s *Spawner) queue(l *launch) {
	select {
	case s.launches <- l:
	case <-s.closing:
		l.abandon(ErrGivenUp)
	}
	select {
	case <-s.closing:
		s.abandonQueued() // That thread may have ended.
	default:
	}
}

func (s *Spawner) abandonQueued() {
	for {
		select {
		case l := <-s.launches:
			l.abandon(ErrGivenUp)
		default:
			return
		}
	}
}

// AwaitExecs returns once the children that have been made run their programs, or are overdue.
// Until then they have copies of what halinit had open. So a file that it has written
// could not be run, nor its file system unmounted.
func (s *Spawner) AwaitExecs() {
	s.mu.Lock()
	latest := s.latest
	s.mu.Unlock()
	if latest != nil {
		<-latest
	}
}

// birth is what a fork has come to.
type birth struct {
	child  *child.Child // nil if there is none,
	err    error        // for this reason
	socket *os.File     // to the child, if it is a launcher

	seenTo  chan struct{} // closed when its conclusion is over or overdue
	started chan bool     // whether OnStart was given the process
	undone  chan struct{} // closed when one that it was not given is gone
}

// fork runs on the forking thread, and leaves to conclude whatever may block.
func (l *launch) fork() {
	defer l.closeOpened()
	l.seenTo, l.started, l.undone = make(chan struct{}), make(chan bool, 1), make(chan struct{})
	l.process.onExit = l.ended
	switch {
	case l.isAnswered():
		l.err = ErrGivenUp
	case l.useLauncher:
		l.err = l.forkLauncher()
	default:
		l.attr.Dir, l.attr.Env, l.attr.Credential = string(l.plan.Dir), l.env, l.plan.Credential
		l.err = l.forkProgram(string(l.plan.Path), l.Args)
	}
}

// forkProgram makes the process, which the reaper knows of before it can see it exit.
func (l *launch) forkProgram(path string, args []string) (err error) {
	s, p := l.spawner, l.process
	l.attr.PendingSignals, l.attr.KeepFileLimit = s.pendingSignals, s.fileLimitSet.Load()
	s.mu.Lock()
	defer s.mu.Unlock()
	p.forkedAt = time.Now()
	if l.child, err = child.Start(path, args, &l.attr); err == nil {
		p.PID, s.children[l.child.PID], s.latest = l.child.PID, p, l.seenTo
	}
	return err
}

func (l *launch) forkLauncher() error {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	_ = unix.SetNonblock(pair[0], true) // It cannot fail on a new socket.
	l.socket, l.opened = os.NewFile(uintptr(pair[0]), "launcher socket"), append(l.opened, pair[1])
	if l.plan.OwnMounts {
		l.attr.Namespaces |= unix.CLONE_NEWNS
	}
	if l.plan.OwnPIDs {
		l.attr.Namespaces |= unix.CLONE_NEWPID
	}
	var args []string
	args, l.attr.Env = launcher.Command(l.spawner.executable, l.pass(pair[1]), l.process.kept != nil)
	return l.forkProgram(l.spawner.executable, args)
}

// conclude answers for a launch, once its program runs or has failed to.
func (l *launch) conclude() {
	p, err := l.process, l.awaitProgram()
	if errors.Is(err, launcher.ErrExec) {
		err = l.explainStart(err)
	}
	switch {
	case l.child == nil:
		l.abandon(err)
	case err == nil && l.answer(p, nil):
		l.started <- true
		if p.kept != nil {
			go p.listenToKeeper(l.OnAdopt)
		}
		if l.notify != nil {
			go l.notify.serve(p, l.OnReady)
		}
	default: // It has failed, or been given up.
		l.started <- false
		p.Signal(unix.SIGKILL)
		<-l.undone
		l.answer(nil, err)
	}
}

func (l *launch) awaitProgram() error {
	if l.socket != nil {
		defer l.socket.Close()
	}
	if l.child == nil {
		return l.explainFork(l.err)
	}
	exec := "the exec of " + string(l.plan.Path)
	l.waitsFor(exec)
	if err := l.child.Await(); err != nil || l.socket == nil {
		return l.explainFork(err)
	}
	if err := l.writePID(); err != nil {
		return err
	}
	l.waitsFor(exec)
	return launcher.Send(l.socket, &l.plan, launcher.Parent{
		Warn:       l.warn,
		Trapped:    func(listener int) { l.spawner.Binder.Devices.Serve(listener, l.Service.Name) },
		NotTrapped: l.warnOfBinder,
	})
}

// explainFork says at what a child has failed, before any launcher could.
func (l *launch) explainFork(err error) error {
	var stage child.Stage
	if failure, ok := errors.AsType[*child.Failure](err); ok {
		stage = failure.Stage
	}
	switch {
	case err == nil, errors.Is(err, ErrGivenUp):
		return err
	case errors.Is(err, unix.EPERM) && l.attr.Namespaces != 0:
		return fmt.Errorf("cannot make its namespaces, which takes CAP_SYS_ADMIN: %w", err)
	case l.useLauncher:
		return fmt.Errorf("cannot start its launcher, %s: %w", l.spawner.executable, err)
	case stage == child.ChangingUser:
		return fmt.Errorf("cannot switch to uid %d, gid %d: %w", l.plan.Credential.Uid, l.plan.Credential.Gid, err)
	case stage == child.EnteringDir:
		return fmt.Errorf("workdir %s: %w", l.plan.Dir, err)
	}
	return fmt.Errorf("%w %s: %w", launcher.ErrExec, l.plan.Path, err)
}

// ended reports the exit of a process, which may be gone before anyone has been told of it.
func (l *launch) ended() {
	p := l.process
	if p.kept != nil {
		defer p.kept.tie.Close()
	}
	if !<-l.started {
		close(l.undone)
		return
	}
	if p.kept != nil {
		p.hearKeeperOut()
	}
	l.explainExit(&p.exit)
	l.OnExit(p.exit)
}
