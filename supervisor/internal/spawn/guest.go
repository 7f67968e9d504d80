package spawn

import (
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/boot/launcher"
	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/sys/rootfs"
	"github.com/halinit/halinit/internal/sys/rundir"
)

// guestName is what the log calls every guest.
const guestName = "exec"

// RunGuest runs a command to its end.
func (s *Spawner) RunGuest(guest launcher.Guest) (Exit, error) {
	type start struct {
		process *Process
		err     error
	}
	started, exited, cancel := make(chan start, 1), make(chan Exit, 1), make(chan struct{})
	s.startGuest(guest, Spec{
		Service:   &rcload.Service{Name: guestName, Process: rcload.Process{EmulateBinder: new(s.Binder.Mode != launcher.EmulateNone)}},
		Args:      guest.Args,
		Cancel:    cancel,
		OnStart:   func(p *Process, err error) { started <- start{p, err} },
		OnWarning: guest.Warn,
		OnExit:    func(exit Exit) { exited <- exit },
	})

	var process *Process
	var early []syscall.Signal
	for signals := guest.Signals; ; {
		select {
		case result := <-started:
			if process = result.process; result.err != nil {
				return Exit{}, result.err
			}
			for _, sig := range early {
				process.signalGuest(sig)
			}
		case sig, open := <-signals:
			if !open {
				sig, signals = unix.SIGKILL, nil
			}
			switch {
			case process != nil:
				process.signalGuest(sig)
			case !slices.Contains(early, sig):
				if early = append(early, sig); len(early) == 1 {
					close(cancel)
				}
			}
		case exit := <-exited:
			return exit, nil
		}
	}
}

func (s *Spawner) startGuest(guest launcher.Guest, spec Spec) {
	l := s.newLaunch(spec)
	l.process.isCommand = true
	l.attr.Session = true
	for _, entry := range guest.Env {
		switch name, value, ok := strings.Cut(entry, "="); {
		case !ok, name == rundir.EnvVar, name == rootfs.EnvVar:
		case name == "PATH":
			l.env.set(name, joinPaths(value, l.env.get(name)))
		default:
			l.env.set(name, value)
		}
	}
	l.start(func() error {
		if guest.Dir != "" {
			l.enter(guest.Dir)
		}
		// The launch may outlast the caller's descriptors, if it is given up.
		for _, fd := range guest.Stdio {
			own, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
			if err != nil {
				return err
			}
			l.opened = append(l.opened, own)
			l.pass(own)
		}
		if guest.Terminal {
			l.attr.Terminal = new(l.attr.Files[0])
		}
		return nil
	}, l.findCommand, l.inspect, l.planBinder, l.planOptions)
}

// joinPaths returns the folders of the first PATH, and then the others of the second.
func joinPaths(first, second string) string {
	folders := filepath.SplitList(first)
	for _, folder := range filepath.SplitList(second) {
		if !slices.Contains(folders, folder) {
			folders = append(folders, folder)
		}
	}
	return strings.Join(folders, ":")
}

// signalGuest sends what a terminal would send to the whole job, and the rest to the process.
func (p *Process) signalGuest(sig syscall.Signal) {
	p.spawner.mu.Lock()
	defer p.spawner.mu.Unlock()
	if p.spawner.children[p.PID] != p {
		return
	}
	target := p.PID
	switch sig {
	case unix.SIGINT, unix.SIGQUIT, unix.SIGHUP, unix.SIGWINCH, unix.SIGSTOP, unix.SIGCONT, unix.SIGKILL:
		target = -p.PID
	}
	_ = unix.Kill(target, sig) // It may be a set-user-ID program.
}
