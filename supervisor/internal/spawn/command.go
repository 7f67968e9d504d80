package spawn

import (
	"os"
	"path/filepath"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/sys/jobctl"
)

// StartCommand runs spec.Args with halinit's own stdin, stdout and stderr, and if
// halinit has a terminal's foreground, with that until it exits. It ignores spec.Service.
func (s *Spawner) StartCommand(spec Spec) {
	spec.Service = &rcload.Service{Name: spec.Args[0]}
	l := s.newLaunch(spec)
	l.attr.Files = []int{0, 1, 2}

	p := l.process
	p.isCommand = true
	p.terminal, p.hasTerminal = foregroundTerminal()
	p.cleanUps = append(p.cleanUps, p.takeTerminalBack)
	// In a group of its own it gets each signal once, not from the terminal and again from halinit.
	if p.hasTerminal {
		l.attr.Terminal = new(p.terminal)
	}
	l.start(l.findCommand, l.inspect, l.planBinder, l.planOptions)
}

// findCommand takes a command as the shell that started halinit would. Only
// what is not there is looked for below the root.
func (l *launch) findCommand() error {
	return l.locateProgram(func(path string) (string, error) {
		if _, err := os.Stat(path); err != nil && filepath.IsAbs(path) {
			if below, err := l.belowRoot(path); err == nil {
				return below, nil
			}
		}
		return path, nil
	})
}

// foregroundTerminal returns the first standard descriptor on which halinit has the foreground.
func foregroundTerminal() (fd int, ok bool) {
	for fd := range 3 {
		if jobctl.InForeground(fd) {
			return fd, true
		}
	}
	return 0, false
}

func (p *Process) takeTerminalBack() {
	if p.hasTerminal {
		_ = jobctl.SetForeground(p.terminal, unix.Getpgrp()) // The terminal may have hung up.
	}
}

// signalCommand passes a signal on. The caller holds the spawner's lock.
func (p *Process) signalCommand(sig syscall.Signal) {
	target := p.PID
	if sig == unix.SIGCONT {
		// A shell's "fg" has given the foreground to halinit, and meant the command.
		if fd, ok := foregroundTerminal(); ok && jobctl.SetForeground(fd, p.PID) == nil {
			p.terminal, p.hasTerminal = fd, true
		}
		target = -p.PID
	}
	_ = unix.Kill(target, sig) // It may be a set-user-ID program.
}

// commandStopped undoes Ctrl-Z. No shell waits for the command, so none would take
// the terminal back, and it would hang.
func (p *Process) commandStopped(by syscall.Signal) {
	if by == unix.SIGTSTP && p.hasTerminal {
		_ = unix.Kill(-p.PID, unix.SIGCONT)
	}
}
