package child

import (
	"errors"
	"math"
	"os"
	"slices"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/sys/sigaction"
	"github.com/halinit/halinit/supervisor/internal/child/original"
)

//nolint:unused // The assembly uses them.
const (
	sysWrite, sysExit = unix.SYS_WRITE, unix.SYS_EXIT_GROUP
	failureStatus     = 126
)

const lastSignal = 64

// script is all the memory that a child touches. Until the exec, it is the child's alone.
type script struct {
	steps []step
	held  []unsafe.Pointer // what the steps have addresses of
	pid   int32            // the child's, from the kernel
	stage Stage            // of the steps being added
}

// step is a system call. It has failed unless its result is from least to least+span.
type step struct {
	trap        uintptr
	args        [4]uintptr
	until       uintptr // it is repeated while its first argument counts up to this
	least, span uintptr
	outcome     outcome
}

type outcome struct {
	stage  Stage
	result int
}

// add appends a call that must not return an error.
func (s *script) add(trap uintptr, args ...uintptr) *step {
	s.steps = append(s.steps, step{trap: trap, span: math.MaxInt, outcome: outcome{stage: s.stage}})
	added := &s.steps[len(s.steps)-1]
	copy(added.args[:], args)
	return added
}

// try appends a call that may fail.
func (s *script) try(trap uintptr, args ...uintptr) *step {
	added := s.add(trap, args...)
	added.span = math.MaxUint
	return added
}

// address returns where a value lies, and keeps it there.
func address[T any](s *script, value *T) uintptr {
	s.held = append(s.held, unsafe.Pointer(value))
	return uintptr(unsafe.Pointer(value))
}

func compose(path string, args []string, attr *Attr, report int) (*script, error) {
	program, pathErr := syscall.BytePtrFromString(path)
	dir, dirErr := syscall.BytePtrFromString(attr.Dir)
	argv, argsErr := syscall.SlicePtrFromStrings(args)
	envp, envErr := syscall.SlicePtrFromStrings(attr.Env)
	if pathErr != nil || dirErr != nil || argsErr != nil || envErr != nil {
		return nil, errors.New("an argument or variable holds a NUL byte")
	}
	const usualSteps = 16
	s := &script{steps: make([]step, 0, usualSteps)}
	s.lead(attr.Session, attr.Terminal)
	s.arrange(attr.Files, report)
	s.restoreLimits(attr)
	if s.stage = ChangingUser; attr.Credential != nil {
		s.add(unix.SYS_SETGROUPS, uintptr(len(attr.Credential.Groups)), address(s, unsafe.SliceData(slices.Clone(attr.Credential.Groups))))
		s.add(unix.SYS_SETGID, uintptr(attr.Credential.Gid))
		s.add(unix.SYS_SETUID, uintptr(attr.Credential.Uid))
	}
	if s.stage = EnteringDir; attr.Dir != "" {
		s.add(unix.SYS_CHDIR, address(s, dir))
	}
	s.stage = Executing
	s.dieWithParent(attr.Namespaces) // A change of user would undo it.
	s.resetSignals()
	s.add(unix.SYS_EXECVE, address(s, program), address(s, &argv[0]), address(s, &envp[0]))
	return s, nil
}

func (s *script) lead(session bool, terminal *int) {
	if session {
		s.add(unix.SYS_SETSID)
	} else {
		s.add(unix.SYS_SETPGID, 0, 0)
	}
	switch {
	case terminal == nil:
	case session:
		s.add(unix.SYS_IOCTL, uintptr(*terminal), unix.TIOCSCTTY, 1)
	default:
		s.add(unix.SYS_IOCTL, uintptr(*terminal), unix.TIOCSPGRP, address(s, &s.pid))
	}
}

// arrange gives the nth file the number n. One that an earlier would overwrite steps aside first.
func (s *script) arrange(files []int, report int) {
	sources, aside := slices.Clone(files), len(files)
	for n, fd := range files {
		if fd < n {
			for aside == report || slices.Contains(sources, aside) {
				aside++
			}
			s.add(unix.SYS_DUP3, uintptr(fd), uintptr(aside), unix.O_CLOEXEC)
			sources[n] = aside
		}
	}
	for n, fd := range sources {
		if fd == n {
			s.add(unix.SYS_FCNTL, uintptr(fd), unix.F_SETFD, 0)
		} else {
			s.add(unix.SYS_DUP3, uintptr(fd), uintptr(n), 0)
		}
	}
	// The exec would close the others too, but perhaps only after the report. This takes Linux 5.9.
	s.try(unix.SYS_CLOSE_RANGE, uintptr(len(files)), uintptr(report-1))
	s.try(unix.SYS_CLOSE_RANGE, uintptr(report+1), math.MaxUint32)
}

// restoreLimits takes back Go's raise of the limit on open files, for the sake of programs that
// use select, unless the limit has since been changed.
func (s *script) restoreLimits(attr *Attr) {
	var files unix.Rlimit
	soft, hard := original.FileLimit()
	raised := unix.Rlimit{Cur: hard - 1, Max: hard}
	if !attr.KeepFileLimit && unix.Getrlimit(unix.RLIMIT_NOFILE, &files) == nil && files == raised {
		s.try(unix.SYS_PRLIMIT64, 0, unix.RLIMIT_NOFILE, address(s, &unix.Rlimit{Cur: soft, Max: hard}))
	}
	if attr.PendingSignals != nil {
		s.try(unix.SYS_PRLIMIT64, 0, unix.RLIMIT_SIGPENDING, address(s, attr.PendingSignals))
	}
}

func (s *script) dieWithParent(namespaces uintptr) {
	s.add(unix.SYS_PRCTL, unix.PR_SET_PDEATHSIG, uintptr(unix.SIGKILL))
	if namespaces&unix.CLONE_NEWPID == 0 { // From in there, no parent shows.
		tooLate := s.add(unix.SYS_GETPPID)
		tooLate.least, tooLate.span = uintptr(os.Getpid()), 0
	}
}

// resetSignals undoes what this process has done to them, be it to catch or to ignore.
func (s *script) resetSignals() {
	const setSize = lastSignal / 8
	byDefault := address(s, new(sigaction.Action))
	reset := func(first, last syscall.Signal) { // It fails for SIGKILL and SIGSTOP.
		s.try(unix.SYS_RT_SIGACTION, uintptr(first), byDefault, 0, setSize).until = uintptr(last)
	}
	reset(1, unix.SIGTTIN-1)
	reset(unix.SIGTTOU+1, lastSignal)
	for _, sig := range [...]syscall.Signal{unix.SIGTTIN, unix.SIGTTOU} { // A shell may have meant these to be ignored.
		if sigaction.Of(sig).Catches() {
			reset(sig, sig)
		}
	}
	s.add(unix.SYS_RT_SIGPROCMASK, unix.SIG_SETMASK, address(s, new(uint64)), 0, setSize)
}
