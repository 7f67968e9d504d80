// Package child makes a process without waiting for its exec.
//
// [syscall.ForkExec] stands still, with one of the scheduler's CPUs, until the child
// has been given a CPU and the kernel has loaded its program. That is most of the
// time that a start takes, and a boot could make the next ones meanwhile.
//
// Here the child shares this process's memory until its exec, as after vfork, but
// both run on. So it can have no stack and run no Go. All that it does is a list of
// system calls, made up beforehand, which a few lines of assembly go through.
package child

import (
	"fmt"
	"io"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Attr is what a child has, beside its arguments. Whatever it says, the child starts with no signal
// blocked, and none ignored but a terminal's, and is killed when the thread that made it ends.
type Attr struct {
	Env []string
	// Files become its descriptors from 0 up. They may be closed once Start has returned.
	Files []int
	// Dir, if set, is entered after the change to Credential.
	Dir        string
	Credential *syscall.Credential
	// PendingSignals, if set, replaces the limit that it would inherit.
	PendingSignals *unix.Rlimit
	// KeepFileLimit says that the limit on open files is meant, even if it is what Go raises it to.
	KeepFileLimit bool
	// Namespaces are CLONE_NEW flags.
	Namespaces uintptr
	// Cgroup, if set, is a folder of cgroup v2 to be born in, which takes Linux 5.7.
	Cgroup *int

	// Session makes it lead a session, and not just a process group.
	Session bool
	// Terminal, if set, becomes the session's, or else puts the group in its foreground.
	Terminal *int
}

// Stage is a part of the way to the exec.
type Stage int

// The stages.
const (
	Preparing Stage = iota
	ChangingUser
	EnteringDir
	Executing
)

// Failure is why a child has exited instead of running its program.
type Failure struct {
	Stage Stage
	Errno syscall.Errno
}

func (f *Failure) Error() string { return f.Errno.Error() }
func (f *Failure) Unwrap() error { return f.Errno }

// Child is a process on its way to a program. It must be awaited, and is the caller's to reap.
type Child struct {
	PID    int
	script *script
	report *os.File // a pipe, which the exec closes
}

// Start makes a child that will run the program at path. Only one goroutine may call it at a time,
// or a child could hold up the report of another.
func Start(path string, args []string, attr *Attr) (*Child, error) {
	pipe, err := reportPipe(len(attr.Files))
	if err != nil {
		return nil, err
	}
	defer unix.Close(pipe[1])
	c := new(Child)
	if c.script, err = compose(path, args, attr, pipe[1]); err == nil {
		c.PID, err = c.script.run(attr, pipe[1])
	}
	if err != nil {
		unix.Close(pipe[0])
		return nil, err
	}
	c.report = os.NewFile(uintptr(pipe[0]), "child's report")
	return c, nil
}

// reportPipe returns a pipe whose writing end is clear of the first descriptors.
func reportPipe(first int) (pipe [2]int, err error) {
	if err := unix.Pipe2(pipe[:], unix.O_CLOEXEC|unix.O_NONBLOCK); err != nil || pipe[1] >= first {
		return pipe, err
	}
	defer unix.Close(pipe[1])
	if pipe[1], err = unix.FcntlInt(uintptr(pipe[1]), unix.F_DUPFD_CLOEXEC, first); err != nil {
		unix.Close(pipe[0])
	}
	return pipe, err
}

// Await returns once the child runs its program or has died, or with the [Failure] that it reports.
// The wait takes no thread.
func (c *Child) Await() error {
	defer func() { c.script = nil }() // and no sooner
	defer c.report.Close()
	var last outcome
	switch _, err := io.ReadFull(c.report, unsafe.Slice((*byte)(unsafe.Pointer(&last)), unsafe.Sizeof(last))); err {
	case nil:
		return &Failure{last.stage, syscall.Errno(-last.result)}
	case io.EOF:
		return nil
	default:
		return fmt.Errorf("cannot hear from the new process: %w", err)
	}
}
