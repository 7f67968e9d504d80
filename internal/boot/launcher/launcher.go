package launcher

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"runtime"
	"strconv"
	"sync/atomic"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/keyword"
)

// failureStatus is what a shell also exits with when it cannot run a program.
const failureStatus = 126

func init() {
	// Most of a plan applies to one thread. It has to be the first, whose id the
	// parent knows, and only during init is that sure to be the current one.
	if asked() {
		runtime.LockOSThread()
	}
}

func asked() bool {
	return len(os.Args) == 3 && (os.Args[0] == launcherName || os.Args[0] == keeperName)
}

var installed atomic.Bool

// Installed reports whether this program calls [RunIfAsked]. If not, a launcher would be a second run of all of it.
func Installed() bool { return installed.Load() }

// RunIfAsked must come first in main. It returns at once unless this process was
// started by [Command], and otherwise never.
func RunIfAsked() {
	if !asked() {
		installed.Store(true)
		return
	}
	fd, err := strconv.Atoi(os.Args[1])
	if err != nil {
		os.Exit(failureStatus)
	}
	l := launcher{socket: os.NewFile(uintptr(fd), "launcher socket")}
	if os.Args[0] == keeperName {
		err = l.keep(fd, os.Args[2])
	} else {
		err = l.launch(fd)
	}
	errno, _ := errors.AsType[syscall.Errno](err)
	l.report(report{Text: err.Error(), Errno: errno, Fatal: true, Exec: errors.Is(err, ErrExec)})
	os.Exit(failureStatus)
}

type launcher struct {
	socket *os.File
	Plan
}

// report falls back on the service's log if the parent no longer listens.
func (l *launcher) report(r report) {
	if json.NewEncoder(l.socket).Encode(r) != nil {
		fmt.Fprintln(os.Stderr, "halinit:", r.Text)
	}
}

// warn reports a privilege that the service must do without.
func (l *launcher) warn(option string, err error) {
	if err != nil {
		l.report(report{Text: fmt.Sprintf("%s: %v", option, err)})
	}
}

// launch returns only if it fails.
func (l *launcher) launch(lastFD int) error {
	line, err := bufio.NewReader(l.socket).ReadBytes('\n')
	if err == nil {
		err = json.Unmarshal(line, &l.Plan)
	}
	if err != nil {
		return fmt.Errorf("the launcher got no plan: %w", err)
	}
	for fd := l.Files; fd <= lastFD; fd++ {
		unix.CloseOnExec(fd)
	}
	if l.ListenPID {
		l.Env = append(l.Env, "LISTEN_PID="+strconv.Itoa(os.Getpid()))
	}
	exec, err := l.prepareExec()
	if err != nil {
		return err
	}
	for _, step := range []func() error{
		l.enterNamespaces, l.raiseRlimits, l.tune, l.trapBinder, l.joinCgroups,
		l.changeIdentity, l.changeDir, l.lowerRlimits, l.stop,
	} {
		if err := step(); err != nil {
			return err
		}
	}
	return fmt.Errorf("%w %s: %w", ErrExec, l.Path, exec())
}

// prepareExec does all the allocating beforehand, as the runtime may get no more
// memory once the limits apply.
func (l *launcher) prepareExec() (exec func() syscall.Errno, err error) {
	path, pathErr := syscall.BytePtrFromString(string(l.Path))
	args, argsErr := syscall.SlicePtrFromStrings(l.Args)
	env, envErr := syscall.SlicePtrFromStrings(l.Env)
	if pathErr != nil || argsErr != nil || envErr != nil {
		return nil, errors.New("an argument or variable holds a NUL byte")
	}
	// Go raises the limit on open files at start. Only syscall.Exec knows the old
	// value, and it puts that back even when it fails.
	_ = syscall.Exec("", nil, nil)
	return func() syscall.Errno {
		_, _, errno := unix.RawSyscall(unix.SYS_EXECVE,
			uintptr(unsafe.Pointer(path)), uintptr(unsafe.Pointer(&args[0])), uintptr(unsafe.Pointer(&env[0])))
		return errno
	}, nil
}

func (l *launcher) enterNamespaces() error {
	if l.NetNamespace != 0 {
		if err := unix.Setns(l.NetNamespace, unix.CLONE_NEWNET); err != nil {
			return fmt.Errorf("cannot enter the network namespace: %w", err)
		}
	}
	if !l.OwnMounts {
		return nil
	}
	if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_SLAVE, ""); err != nil {
		return fmt.Errorf("cannot keep its mounts to itself: %w", err)
	}
	// Both of these show the namespace of whoever mounted them.
	const flags = unix.MS_NODEV | unix.MS_NOEXEC | unix.MS_NOSUID
	if l.OwnPIDs {
		l.warn("a /proc of its own", unix.Mount("proc", "/proc", "proc", flags, ""))
	}
	if l.NetNamespace != 0 {
		l.warn("a /sys of its own", unix.Mount("sysfs", "/sys", "sysfs", flags, ""))
	}
	return nil
}

// raiseRlimits does the half of the job that takes privilege.
func (l *launcher) raiseRlimits() error {
	for i, want := range l.Rlimits {
		var limit unix.Rlimit
		if err := unix.Getrlimit(want.Resource, &limit); err != nil {
			return fmt.Errorf("rlimit %s: %w", keyword.ResourceName(want.Resource), err)
		}
		if want.Hard <= limit.Max {
			continue
		}
		if err := unix.Setrlimit(want.Resource, &unix.Rlimit{Cur: limit.Cur, Max: want.Hard}); err != nil {
			l.warn(fmt.Sprintf("rlimit %s above %d", keyword.ResourceName(want.Resource), limit.Max), err)
			l.Rlimits[i].Soft, l.Rlimits[i].Hard = min(want.Soft, limit.Max), limit.Max
		}
	}
	return nil
}

// lowerRlimits does the half that would hamper the launcher itself.
func (l *launcher) lowerRlimits() error {
	for _, want := range l.Rlimits {
		if err := unix.Setrlimit(want.Resource, &unix.Rlimit{Cur: want.Soft, Max: want.Hard}); err != nil {
			return fmt.Errorf("rlimit %s: %w", keyword.ResourceName(want.Resource), err)
		}
	}
	return nil
}

func (l *launcher) tune() error {
	if l.Umask != nil {
		unix.Umask(int(*l.Umask))
	}
	if l.Terminal {
		l.warn("console as its controlling terminal", unix.IoctlSetInt(0, unix.TIOCSCTTY, 0))
	}
	if l.OOMScoreAdjust != nil {
		l.warn("oom_score_adjust", os.WriteFile("/proc/self/oom_score_adj", []byte(strconv.Itoa(*l.OOMScoreAdjust)), 0))
	}
	if l.IOPriority != nil {
		const whoProcess = 1
		l.warn("ioprio", onThisThread(unix.SYS_IOPRIO_SET, whoProcess, 0, uintptr(*l.IOPriority)))
	}
	if l.Priority != nil {
		l.warn("priority", unix.Setpriority(unix.PRIO_PROCESS, 0, *l.Priority))
	}
	return nil
}

var self = []byte("0")

func (l *launcher) joinCgroups() error {
	for _, fd := range l.Cgroups {
		// A move can take milliseconds. If the runtime knew of the wait, it might
		// start a thread that pids.max has just forbidden.
		if _, _, errno := unix.RawSyscall(unix.SYS_WRITE, uintptr(fd), uintptr(unsafe.Pointer(&self[0])), 1); errno != 0 {
			return fmt.Errorf("cannot join its cgroup: %w", errno)
		}
	}
	return nil
}

func (l *launcher) changeDir() error {
	if len(l.Dir) == 0 {
		return nil
	}
	if err := unix.Chdir(string(l.Dir)); err != nil {
		return fmt.Errorf("workdir %s: %w", l.Dir, err)
	}
	return nil
}

func (l *launcher) stop() error {
	if !l.Stop {
		return nil
	}
	l.socket.Close() // The parent must not wait for whoever sends SIGCONT.
	// Aimed at this thread, the signal is sure to act before the call returns.
	return unix.Tgkill(os.Getpid(), unix.Gettid(), unix.SIGSTOP)
}

// onThisThread makes a system call that package syscall would make on every thread, or lacks.
func onThisThread(trap, a1, a2, a3 uintptr) error {
	if _, _, errno := unix.RawSyscall(trap, a1, a2, a3); errno != 0 {
		return errno
	}
	return nil
}
