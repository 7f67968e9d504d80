package spawn

import (
	"cmp"
	"errors"
	"fmt"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/log/servicelog"
	"github.com/halinit/halinit/internal/sys/procfs"
	"github.com/halinit/halinit/supervisor/internal/cgroup"
)

// Process is one run of a program.
type Process struct {
	PID int
	UID uint32

	spawner  *Spawner
	name     string
	group    *cgroup.Group
	output   *servicelog.Capture // nil if it goes to a console
	cleanUps []func()
	kept     *kept        // nil unless the process is a keeper
	main     atomic.Int32 // the daemon that its keeper has found, or 0
	oneshot  bool

	// The spawner's lock guards these.
	forkedAt          time.Time
	signalled, killed bool // by halinit

	// The "-- COMMAND" has no group and no output, but may have halinit's terminal.
	isCommand   bool
	hasTerminal bool
	terminal    int

	exit   Exit
	onExit func() // runs once exit is final and all is cleaned up
}

// Usage is what a service uses, its children included.
type Usage = procfs.Usage

// Signal signals the process group, or with SIGKILL, everything that the process
// started. After the exit it does nothing.
func (p *Process) Signal(sig syscall.Signal) {
	p.spawner.mu.Lock()
	defer p.spawner.mu.Unlock()
	if p.spawner.children[p.PID] != p {
		return
	}
	if p.isCommand {
		p.signalCommand(sig)
		return
	}
	p.signalled = true
	if p.kept != nil && p.signalKept(sig) {
		return
	}
	// No session leader can leave its group, so this fails only for want of the right.
	err := unix.Kill(-p.PID, sig)
	if errors.Is(err, unix.ESRCH) { // Or it is too young to have one.
		err = unix.Kill(p.PID, sig)
	}
	if err != nil {
		p.spawner.warnOnce("kill", "cannot signal a service of another user, which takes CAP_KILL", "service", p.name, "cause", err)
	}
	switch sig {
	case unix.SIGKILL:
		p.killed = true // What escaped the process group follows when it is reaped.
		if err != nil {
			p.group.Kill() // In v2, that takes no capability.
		}
	case unix.SIGSTOP, unix.SIGTSTP, unix.SIGCONT:
	default:
		_ = unix.Kill(-p.PID, unix.SIGCONT) // A stopped process would not act on it.
	}
}

// signalKept reports whether the keeper will see to a signal. The caller holds the spawner's lock.
func (p *Process) signalKept(sig syscall.Signal) bool {
	if sig == unix.SIGKILL {
		// The end of a namespace or a cgroup takes all. Otherwise only the keeper knows who they are.
		if tracked, _ := p.group.Populated(); tracked || p.kept.ownPIDs {
			return false
		}
		p.killed = true
	}
	_ = unix.Kill(p.PID, unix.SIGCONT) // It passes this on as well, so that a stopped service acts.
	return p.kept.tie.Signal(sig, true) == nil
}

// SignalMain signals the main process alone.
func (p *Process) SignalMain(sig syscall.Signal) error {
	p.spawner.mu.Lock()
	defer p.spawner.mu.Unlock()
	if p.spawner.children[p.PID] != p {
		return unix.ESRCH
	}
	p.killed = p.killed || sig == unix.SIGKILL
	if p.kept != nil {
		return p.kept.tie.Signal(sig, false)
	}
	return unix.Kill(p.PID, sig)
}

// Usage measures a running process. It reads several files.
func (p *Process) Usage() Usage {
	if p.group == nil {
		return procfs.Sum(p.PID)
	}
	return p.group.Usage(cmp.Or(int(p.main.Load()), p.PID))
}

// cleanUp gives back what was made for the process, but for its cgroup.
func (p *Process) cleanUp() {
	if len(p.cleanUps) > 0 {
		// They remove files, and neither the reaper nor the next start can wait for a dead mount.
		done := make(chan struct{})
		go func() {
			defer close(done)
			for _, cleanUp := range p.cleanUps {
				cleanUp()
			}
		}()
		within(stuckAfter, done)
	}
	if p.output != nil {
		p.exit.Output = p.output.Finish()
	}
}

// Exit is how a process ended.
type Exit struct {
	Code      int
	Signal    syscall.Signal // zero if it exited by itself
	OOMKilled bool
	// Cause is set if the process that a pid_file should name could not be followed.
	Cause string
	// LeftBehind is set if it exited with status 0, unasked, while others of its processes lived.
	LeftBehind bool
	// Output is the last of what a quiet process printed.
	Output string
}

// Success reports whether it exited with status 0.
func (e Exit) Success() bool { return e.Status() == 0 }

// Status returns the exit status as a shell would: 128 + n for a signal.
func (e Exit) Status() int {
	if e.Signal != 0 {
		return 128 + int(e.Signal)
	}
	return e.Code
}

func (e Exit) String() string {
	switch name := unix.SignalName(e.Signal); {
	case e.OOMKilled:
		return "killed by the OOM killer: out of memory"
	case e.Signal == 0:
		return fmt.Sprintf("exited with status %d", e.Code)
	case name != "":
		return "killed by " + name
	}
	return fmt.Sprintf("killed by signal %d", int(e.Signal))
}

// ErrNoProgram reports that the program to run does not exist.
var ErrNoProgram = errors.New("no such program")

// ErrNoConsole reports that the console cannot be opened.
var ErrNoConsole = errors.New("no console")

// Transient reports whether a start failed for want of something that may come free.
func Transient(err error) bool {
	errno, _ := errors.AsType[syscall.Errno](err)
	switch errno {
	case unix.EAGAIN, unix.EMFILE, unix.ENFILE, unix.ENOMEM, unix.ETXTBSY:
		return true
	}
	return false
}

// FailureStatus returns what a shell exits with when it fails so to start a command.
func FailureStatus(err error) int {
	if errors.Is(err, ErrNoProgram) {
		return 127
	}
	return 126
}
