package spawn

import (
	"errors"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/sys/procfs"
)

const (
	// leftoverPatience is how long an exit is held back while what the process left
	// behind dies, so that the next run does not find its port or its lock taken.
	leftoverPatience = 2 * time.Second
	// leftoverPause is the longest wait between looks at such leftovers. Their
	// SIGCHLD nearly always comes first.
	leftoverPause = 20 * time.Millisecond
	// orphanPatience is how long orphans get at the end, after SIGTERM and again after SIGKILL.
	orphanPatience = time.Second
)

// reaper is the state of the one goroutine that waits for children.
type reaper struct {
	*Spawner
	dying    []dying    // reaped, with leftovers that have been killed
	stubborn []*Process // reported, with leftovers that SIGKILL has not ended
}

type dying struct {
	*Process
	deadline time.Time
}

func (s *Spawner) reap() {
	defer close(s.reaped)
	r := reaper{Spawner: s}
	for {
		r.collect()
		var again <-chan time.Time
		if len(r.dying) > 0 {
			again = time.After(leftoverPause)
		}
		select {
		case <-s.sigchld:
		case <-again:
		case <-s.quit:
			r.sweep()
			return
		}
	}
}

// collect reaps what has exited, and reports the exits that are complete.
func (r *reaper) collect() {
	// A flood of orphans must not hold back the reports.
	const batch = 256
	for more := true; more; {
		for range batch {
			if more = r.reapOne(); !more {
				break
			}
		}
		r.dying = slices.DeleteFunc(r.dying, r.settle)
	}
	r.stubborn = slices.DeleteFunc(r.stubborn, func(p *Process) bool { return p.group.Remove() == nil })
}

// reapOne reports whether there was a child to wait for.
func (r *reaper) reapOne() bool {
	r.mu.Lock()
	var status unix.WaitStatus
	pid, _ := unix.Wait4(-1, &status, unix.WNOHANG|unix.WUNTRACED, nil)
	p := r.children[pid]
	switch {
	case p == nil:
	case status.Stopped():
		p.commandStopped(status.StopSignal())
		p = nil
	default:
		delete(r.children, pid)
		r.noteDeparture(p)
		if !p.isCommand {
			p.exit.LeftBehind = status == 0 && !p.signalled && p.kept == nil && r.leftBehind(p)
			// Under the lock, no new child can have taken the number. Most often the group is empty.
			_ = unix.Kill(-pid, unix.SIGKILL)
		}
	}
	r.mu.Unlock()

	if p != nil {
		r.exited(p, status)
	}
	return pid > 0
}

func (r *reaper) exited(p *Process, status unix.WaitStatus) {
	if status.Signaled() {
		p.exit.Signal = status.Signal()
	} else {
		p.exit.Code = status.ExitStatus()
	}
	if p.isCommand {
		p.finish()
		return
	}
	// Where a shell stands between, its child's death shows as a status.
	if !p.killed && p.exit.Status() == 128+int(unix.SIGKILL) {
		p.exit.OOMKilled = p.group.OOMKilled()
	}
	r.dying = append(r.dying, dying{p, time.Now().Add(leftoverPatience)})
}

// settle reports whether it is done with d.
func (r *reaper) settle(d dying) bool {
	if d.group.Remove() != nil || unix.Kill(-d.PID, 0) == nil {
		d.group.Kill()
		if time.Now().Before(d.deadline) {
			return false
		}
		r.Log.Warn("processes that a service left behind have survived SIGKILL", "service", d.name)
		r.stubborn = append(r.stubborn, d.Process)
	}
	d.finish()
	return true
}

func (p *Process) finish() {
	p.cleanUp()
	go p.onExit()
}

// sweep ends every descendant. It can see only children, but each one's death
// hands its own children to this process.
func (r *reaper) sweep() {
	for _, sig := range []unix.Signal{unix.SIGTERM, unix.SIGKILL} {
		signalled := map[int]bool{}
		for deadline := time.Now().Add(orphanPatience); time.Now().Before(deadline); {
			r.collect()
			left := r.leftChildren()
			if len(left) == 0 && len(r.dying) == 0 {
				return
			}
			for _, pid := range left {
				if !signalled[pid] {
					signalled[pid] = true
					_ = unix.Kill(pid, sig) // Only this goroutine reaps, so it is still ours.
				}
			}
			select {
			case <-r.sigchld:
			case <-time.After(leftoverPause):
			}
		}
	}
	r.Log.Warn("some processes have survived SIGKILL", "pids", r.leftChildren())
}

// leftChildren spares those that were there first, such as a tee that takes halinit's output.
func (r *reaper) leftChildren() []int {
	left := slices.DeleteFunc(livingChildren(), func(pid int) bool { return slices.Contains(r.inherited, pid) })
	r.mu.Lock()
	defer r.mu.Unlock()
	for pid := range r.children { // for want of /proc
		left = append(left, pid)
	}
	slices.Sort(left)
	return slices.Compact(left)
}

func livingChildren() []int {
	err := unix.Waitid(unix.P_ALL, 0, new(unix.Siginfo), unix.WEXITED|unix.WNOHANG|unix.WNOWAIT, nil)
	if errors.Is(err, unix.ECHILD) {
		return nil
	}
	return procfs.Children()
}
