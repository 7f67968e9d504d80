package launcher

import (
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/sys/procfs"
)

// A keeper stands between halinit and a service that cannot simply be halinit's child:
//
//   - In a PID namespace it is PID 1. The service would have orphans to reap there,
//     and SIGTERM would not end it.
//   - For a program that forks and exits it is the subreaper. Whatever the program
//     leaves behind stays below it, so it can tell the daemon from a stranger, and
//     can end all of it, with no cgroup.
//
// It starts an ordinary launcher with the same descriptors, and ends as the main
// process does. halinit talks to it through a [Tie].
type keeper struct {
	Charge
	tie *Tie

	first int // the launcher, and then the program; 0 once it has exited
	main  int // 0 while the daemon is not known
	file  *pidFile
}

// killPatience is how long a keeper waits for what it has killed.
const killPatience = 2 * time.Second

// keep returns only if it fails. The tie is the descriptor before the socket.
func (l *launcher) keep(socket int, executable string) error {
	const everySignal = 64
	signals, children := make(chan os.Signal, everySignal), make(chan os.Signal, 1)
	signal.Notify(signals)
	signal.Notify(children, unix.SIGCHLD)

	k := keeper{tie: newTie(socket - 1)}
	if err := k.tie.from.Decode(&k.Charge); err != nil {
		return fmt.Errorf("the keeper got no charge: %w", err)
	}
	if err := unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0); err != nil {
		return fmt.Errorf("the keeper cannot become a subreaper: %w", err)
	}
	if len(k.PIDFile) > 0 {
		k.file = watchPIDFile(k.Charge)
	}
	// The parent writes the plan once it has carried out writepid, which the service should inherit.
	if _, _, err := unix.Recvfrom(socket, make([]byte, 1), unix.MSG_PEEK); err != nil {
		return fmt.Errorf("the launcher got no plan: %w", err)
	}
	files := make([]uintptr, socket+1)
	for fd := range files {
		files[fd] = uintptr(fd)
	}
	args, env := Command(executable, socket, false)
	// In a group of its own the service gets each signal once, and has no other group to move to.
	attr := &syscall.ProcAttr{Env: env, Files: files, Sys: &syscall.SysProcAttr{Setpgid: true, Pdeathsig: unix.SIGKILL}}
	var err error
	if k.first, err = syscall.ForkExec(executable, args, attr); err != nil {
		return fmt.Errorf("its keeper cannot fork: %w", err)
	}
	l.socket.Close()
	for fd := 3; fd < socket-1; fd++ {
		unix.Close(fd)
	}
	if k.file == nil {
		k.main = k.first
	}

	ending := k.watch(signals, children)
	_ = k.tie.to.Encode(news{Ending: &ending}) // If halinit has gone, nobody wants to know.
	killDescendants(children)
	os.Exit(ending.status())
	return nil
}

// watch returns once the service is over.
func (k *keeper) watch(signals, children <-chan os.Signal) Ending {
	orders := k.tie.orders()
	for {
		if ending := k.reap(); ending != nil {
			return *ending
		}
		var again <-chan time.Time
		if k.file != nil {
			pause, ending := k.follow()
			if ending != nil {
				return *ending
			}
			if pause > 0 {
				again = time.After(pause)
			}
		}
		select {
		case <-children:
		case <-again:
		case o, open := <-orders:
			if !open || o.Signal == unix.SIGKILL {
				return Ending{Signal: unix.SIGKILL}
			}
			k.pass(o)
		case received := <-signals:
			// The Go runtime sends itself SIGURG.
			if sig, ok := received.(syscall.Signal); ok && sig != unix.SIGCHLD && sig != unix.SIGURG {
				k.pass(order{Signal: sig, Group: true})
			}
		}
	}
}

// reap waits for the children that have exited. It returns nil if the service goes on.
func (k *keeper) reap() *Ending {
	for {
		var status unix.WaitStatus
		pid, _ := unix.Wait4(-1, &status, unix.WNOHANG, nil)
		if pid <= 0 {
			return nil
		}
		wasFirst, wasMain := pid == k.first, pid == k.main
		if wasFirst {
			k.first = 0
		}
		switch {
		case !wasMain && (!wasFirst || k.main != 0):
		case status.Signaled():
			return &Ending{Signal: status.Signal()}
		case status.ExitStatus() != 0 || k.file == nil || wasMain && !k.hasSuccessor():
			return &Ending{Code: status.ExitStatus()}
		default:
			k.main = 0
			k.file.expect()
		}
	}
}

// pass signals the main process or its group, or before there is one, what has been started.
func (k *keeper) pass(o order) {
	var targets []int
	switch {
	case k.main != 0 && descends(k.main):
		targets = []int{k.main}
	case k.first != 0:
		targets = []int{k.first}
	default:
		targets = procfs.Children()
	}
	for _, pid := range targets {
		if group, err := unix.Getpgid(pid); o.Group && err == nil && group > 1 && group != unix.Getpgrp() {
			pid = -group
		}
		_ = unix.Kill(pid, o.Signal) // It may have ended.
	}
}

// hasChild reports whether a process, or with pid 0 any, is this one's child.
func hasChild(pid int) bool {
	kind := unix.P_PID
	if pid == 0 {
		kind = unix.P_ALL
	}
	return !errors.Is(unix.Waitid(kind, pid, new(unix.Siginfo), unix.WEXITED|unix.WNOHANG|unix.WNOWAIT, nil), unix.ECHILD)
}

// descends reports whether a process is this one's child, or lives further below it.
func descends(pid int) bool { return hasChild(pid) || procfs.Descends(pid) }

// killDescendants can see only children, but each one's death hands its own to this process.
func killDescendants(exited <-chan os.Signal) {
	if os.Getpid() == 1 {
		return // The kernel will.
	}
	for deadline := time.After(killPatience); hasChild(0); {
		for _, pid := range procfs.Children() {
			_ = unix.Kill(pid, unix.SIGKILL) // If it may not, halinit will say what has survived.
		}
		select {
		case <-exited:
		case <-time.After(lookOften):
		case <-deadline:
			return
		}
		for pid := 1; pid > 0; {
			pid, _ = unix.Wait4(-1, nil, unix.WNOHANG, nil)
		}
	}
}
