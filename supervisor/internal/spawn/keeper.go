package spawn

import (
	"path/filepath"

	"github.com/halinit/halinit/internal/boot/launcher"
)

// kept is halinit's side of a process that is only the keeper of its service.
type kept struct {
	tie       *launcher.Tie
	ownPIDs   bool
	listening chan struct{} // closed when the keeper has said its last
	ending    *launcher.Ending
}

// planKeeper comes after every other descriptor but the launcher's socket.
func (l *launch) planKeeper() error {
	if l.Service.PIDFile == "" && !l.plan.OwnPIDs {
		return nil
	}
	charge := launcher.Charge{Root: []byte(l.spawner.Root.Dir())}
	if l.Service.PIDFile != "" {
		charge.PIDFile = []byte(l.inWorkdir(l.Service.PIDFile))
	}
	tie, theirs, err := launcher.NewTie(charge)
	if err != nil {
		return err
	}
	l.opened, l.useLauncher = append(l.opened, theirs), true
	l.pass(theirs)
	l.process.kept = &kept{tie: tie, ownPIDs: l.plan.OwnPIDs, listening: make(chan struct{})}
	return nil
}

// inWorkdir makes a relative path start from the service's workdir, if it has one.
func (l *launch) inWorkdir(path string) string {
	if l.Service.Workdir == "" || filepath.IsAbs(path) {
		return path
	}
	return l.Service.Workdir + "/" + path
}

// listenToKeeper runs from the start of the program until the keeper's end.
func (p *Process) listenToKeeper(onAdopt func(pid int)) {
	defer close(p.kept.listening)
	p.kept.ending = p.kept.tie.Listen(func(pid int) {
		if p.kept.ownPIDs {
			pid = p.PID // The number means nothing outside.
		}
		p.main.Store(int32(pid))
		if onAdopt != nil {
			onAdopt(pid)
		}
	})
}

// hearKeeperOut makes the exit that of the main process.
func (p *Process) hearKeeperOut() {
	// A launcher that is stuck before its exec still has the keeper's end.
	if within(stuckAfter, p.kept.listening) && p.kept.ending != nil {
		ending := p.kept.ending
		p.exit.Code, p.exit.Signal, p.exit.Cause = ending.Code, ending.Signal, ending.Cause
	}
}
