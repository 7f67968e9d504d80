// Package chroot makes a folder the real "/" of halinit, for "run --chroot".
//
//	halinit run --chroot DIR          [Run]: passes signals on, and waits
//	└── halinit run --chroot DIR      [Enter]: PID 1 of new namespaces; builds the root, and boots
//	    └── services
//
// It takes two processes because a Go program, having threads, cannot enter a user
// namespace, and none can change its own PID namespace. Every mount is the child's
// alone, so nothing is left to clean up however it ends.
package chroot

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/sys/jobctl"
	"github.com/halinit/halinit/internal/sys/rootfs"
	"github.com/halinit/halinit/internal/sys/rundir"
)

const (
	// childVar marks the child. It names a descriptor, which the child closes once
	// it has signal handlers: the kernel drops what is sent to a PID 1 that has none.
	childVar    = "HALINIT_CHROOT_CHILD"
	stateDirVar = "HALINIT_STATE_DIR"

	refusedAdvice = "--chroot needs namespaces and mounts, which are refused here, as by Docker's defaults. " +
		"In a container, make the tree the image and halinit its entry point; elsewhere run as root, or allow user namespaces"
)

// Started reports whether this process is the child of [Run], and should call [Enter].
func Started() bool { return os.Getpid() == 1 && os.Getenv(childVar) != "" }

// Run runs this program again with the same arguments, in new namespaces, and
// returns the status to exit with.
func Run(dir string) (status int, err error) {
	if _, err := rootfs.New(dir); err != nil {
		return 0, err
	}
	if linkedDynamically() {
		return 0, errors.New("--chroot needs a static halinit, which can start itself again inside; build it with CGO_ENABLED=0, as make does")
	}
	if err := errors.Join(settleRuntimeDir(), settleStateDir()); err != nil {
		return 0, err
	}
	const everySignal = 64
	signals := make(chan os.Signal, everySignal)
	signal.Notify(signals)
	signal.Reset(unix.SIGCHLD, unix.SIGURG, unix.SIGPROF, unix.SIGPIPE) // These concern this process alone.

	// The child inherits this thread's capabilities, and dies with it.
	runtime.LockOSThread()
	child, err := start()
	if err != nil {
		return 0, err
	}
	go relay(signals, child)
	state, err := child.Wait()
	if err != nil {
		return 0, err
	}
	takeTerminalBack()
	if ended, ok := state.Sys().(syscall.WaitStatus); ok && ended.Signaled() {
		return 128 + int(ended.Signal()), nil
	}
	return state.ExitCode(), nil
}

func linkedDynamically() bool {
	const interpreterAddress = 7 // AT_BASE
	vector, _ := unix.Auxv()     // Every Linux process has one.
	return slices.ContainsFunc(vector, func(entry [2]uintptr) bool { return entry[0] == interpreterAddress && entry[1] != 0 })
}

// settleRuntimeDir picks the folder here, where the user is still who clients take it to be.
func settleRuntimeDir() error {
	claim, err := rundir.Acquire()
	if err != nil {
		return err
	}
	return errors.Join(claim.Release(), setRealPath(rundir.EnvVar, string(claim.Dir)))
}

func settleStateDir() error {
	dir := os.Getenv(stateDirVar)
	if dir == "" {
		return nil
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return fmt.Errorf("cannot use %s: %w", stateDirVar, err)
	}
	return setRealPath(stateDirVar, dir)
}

func setRealPath(variable, path string) error {
	path, err := realPath(path)
	if err != nil {
		return err
	}
	return os.Setenv(variable, path)
}

func realPath(path string) (string, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return "", err
	}
	return filepath.EvalSymlinks(path)
}

// start returns once the child can be signalled.
func start() (*os.Process, error) {
	attr := &syscall.SysProcAttr{
		Cloneflags: unix.CLONE_NEWNS | unix.CLONE_NEWPID | unix.CLONE_NEWNET | unix.CLONE_NEWIPC | unix.CLONE_NEWUTS,
		Pdeathsig:  unix.SIGKILL,
		// In a group of its own it gets each signal once, and has a group that it can name.
		Setpgid: true,
	}
	attr.Ctty, attr.Foreground = foregroundTerminal()
	if os.Geteuid() != 0 {
		// The user becomes root there, since Android's libc trusts no other's property area.
		attr.Cloneflags |= unix.CLONE_NEWUSER
		attr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
		attr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}
	}
	// No namespace holds these in, and phones do set the clock and load modules.
	for _, capability := range []uintptr{unix.CAP_SYS_TIME, unix.CAP_SYS_MODULE, unix.CAP_SYS_RAWIO} {
		_ = unix.Prctl(unix.PR_CAPBSET_DROP, capability, 0, 0, 0) // Only root has them to drop.
	}

	// The write end is inherited under its own number, so as to displace no descriptor of the user's.
	var pipe [2]int
	if err := unix.Pipe(pipe[:]); err != nil {
		return nil, err
	}
	unix.CloseOnExec(pipe[0])
	started := os.NewFile(uintptr(pipe[0]), "pipe")
	defer started.Close()
	_ = os.Setenv(childVar, strconv.Itoa(pipe[1])) // The name is valid.
	child, err := os.StartProcess("/proc/self/exe", os.Args, &os.ProcAttr{Files: []*os.File{os.Stdin, os.Stdout, os.Stderr}, Sys: attr})
	unix.Close(pipe[1])
	if errno, ok := errors.AsType[syscall.Errno](err); ok && errno != unix.ENOENT {
		return nil, fmt.Errorf("cannot make namespaces: %w; %s", errno, refusedAdvice)
	} else if err != nil {
		return nil, fmt.Errorf("--chroot needs /proc: %w", err)
	}
	_, _ = io.Copy(io.Discard, started) // Only its end matters.
	return child, nil
}

func relay(signals <-chan os.Signal, child *os.Process) {
	for caught := range signals {
		// A shell's "fg" has given the foreground to this process, and meant the child.
		if fd, ok := foregroundTerminal(); ok && caught == unix.SIGCONT {
			_ = jobctl.SetForeground(fd, child.Pid) // It may have ended.
		}
		_ = child.Signal(caught) // As above.
	}
}

func foregroundTerminal() (fd int, ok bool) {
	for fd := range 3 {
		if jobctl.InForeground(fd) {
			return fd, true
		}
	}
	return 0, false
}

// takeTerminalBack does so if the foreground is with a group that has ended.
func takeTerminalBack() {
	for fd := range 3 {
		group, err := unix.IoctlGetUint32(fd, unix.TIOCGPGRP)
		if err == nil && group > 1 && errors.Is(unix.Kill(-int(group), 0), unix.ESRCH) {
			_ = jobctl.SetForeground(fd, unix.Getpgrp()) // The terminal may have hung up.
		}
	}
}
