package spawn

import (
	"errors"
	"fmt"
	"os"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/boot/launcher"
)

// complete runs on the forking thread, and leaves to others whatever may block.
func (l *launch) complete() {
	// The process may be gone before anyone has been told of it.
	p, onExit := l.process, l.OnExit
	started, undone := make(chan bool, 1), make(chan struct{})
	p.onExit = func() {
		if p.kept != nil {
			defer p.kept.tie.Close()
		}
		if !<-started {
			close(undone)
			return
		}
		if p.kept != nil {
			p.hearKeeperOut()
		}
		l.explainExit(&p.exit)
		onExit(p.exit)
	}
	conclude := func(err error) {
		switch {
		case p.PID == 0:
			l.abandon(err)
		case err == nil && l.answer(p, nil):
			started <- true
			if p.kept != nil {
				go p.listenToKeeper(l.OnAdopt)
			}
			if l.notify != nil {
				go l.notify.serve(p, l.OnReady)
			}
		default: // Its launcher has failed, or it has been given up.
			started <- false
			p.Signal(unix.SIGKILL)
			<-undone
			l.answer(nil, err)
		}
	}

	socket, err := l.fork()
	l.closeOpened()
	if err == nil && socket == nil && !l.isAnswered() {
		conclude(nil)
		return
	}
	l.inTurn(func() {
		if socket != nil {
			err = l.instruct(socket)
		}
		if errors.Is(err, launcher.ErrExec) {
			err = l.explainStart(err)
		}
		conclude(err)
	})
}

// fork makes the process. If that is a launcher, it returns the socket to it.
func (l *launch) fork() (*os.File, error) {
	if l.isAnswered() {
		return nil, ErrGivenUp
	}
	if !l.useLauncher {
		// All that a direct start tells is an errno. If more than the exec can have
		// failed, a launcher will say what did.
		if err := l.forkProgram(); err == nil || Transient(err) || l.plan.Credential == nil && len(l.plan.Dir) == 0 {
			return nil, err
		}
	}
	return l.forkLauncher()
}

func (l *launch) forkProgram() error {
	attr := &syscall.ProcAttr{Dir: string(l.plan.Dir), Env: l.env, Files: l.files, Sys: new(l.attr)}
	attr.Sys.Credential = l.plan.Credential
	if err := l.spawner.fork(l.process, string(l.plan.Path), l.Args, attr); err != nil {
		return fmt.Errorf("%w %s: %w", launcher.ErrExec, l.plan.Path, err)
	}
	return nil
}

func (l *launch) forkLauncher() (*os.File, error) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("cannot make a socket for its launcher: %w", err)
	}
	l.opened = append(l.opened, pair[1])

	executable := l.spawner.executable
	args, env := launcher.Command(executable, l.pass(pair[1]), l.process.kept != nil)
	attr := &syscall.ProcAttr{Env: env, Files: l.files, Sys: new(l.attr)}
	if l.plan.OwnMounts {
		attr.Sys.Cloneflags |= unix.CLONE_NEWNS
	}
	if l.plan.OwnPIDs {
		attr.Sys.Cloneflags |= unix.CLONE_NEWPID
	}
	err = l.spawner.fork(l.process, executable, args, attr)
	if err == nil {
		_ = unix.SetNonblock(pair[0], true) // It cannot fail on a new socket.
		return os.NewFile(uintptr(pair[0]), "launcher socket"), nil
	}
	unix.Close(pair[0])
	switch {
	case errors.Is(err, unix.EBADF):
		return nil, fmt.Errorf("cannot start its launcher: %w", unix.EMFILE)
	case errors.Is(err, unix.EPERM) && attr.Sys.Cloneflags != 0:
		return nil, fmt.Errorf("cannot make its namespaces, which takes CAP_SYS_ADMIN: %w", err)
	}
	return nil, fmt.Errorf("cannot start its launcher, %s: %w", executable, err)
}

// instruct sees a launcher through to the exec of the program.
func (l *launch) instruct(socket *os.File) error {
	defer socket.Close()
	if err := l.writePID(); err != nil {
		return err
	}
	l.waitsFor("the exec of " + string(l.plan.Path))
	return launcher.Send(socket, &l.plan, launcher.Parent{
		Warn:       l.warn,
		Trapped:    func(listener int) { l.spawner.Binder.Devices.Serve(listener, l.Service.Name) },
		NotTrapped: l.warnOfBinder,
	})
}
