package spawn

import (
	"math"
	"os"
	"path/filepath"
	"runtime"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/sys/sigaction"
)

const (
	// maxProcs caps the threads that run Go code. An init has no use for more,
	// and each costs memory and must be reserved.
	maxProcs = 4
	// blockingThreads covers the threads that can be in a system call at once:
	// stdout, stderr, signals, forks, saving properties, file commands, and a few brief ones.
	blockingThreads = 12
	// maxPendingSignals bounds the queue of real-time signals; more are merged, as
	// ordinary ones always are. The kernel searches the queue for every signal that it
	// delivers, so a storm that filled the usual 100,000 places would take minutes to clear.
	maxPendingSignals = 256
)

// ReserveThreads makes now every thread that halinit will need, and extra on top.
// The runtime keeps idle threads for ever, and aborts when it cannot make a new one,
// as happens once services have used up the container's pids. Half of what is free
// is left to them.
func (s *Spawner) ReserveThreads(extra int) {
	if runtime.GOMAXPROCS(0) > maxProcs {
		runtime.GOMAXPROCS(maxProcs)
	}
	var locked, released sync.WaitGroup
	release := make(chan struct{})
	for range min(runtime.GOMAXPROCS(0)+blockingThreads+extra, s.cgroups.FreePids()/2) {
		locked.Add(1)
		released.Go(func() {
			runtime.LockOSThread()
			defer runtime.UnlockOSThread()
			locked.Done()
			<-release
		})
	}
	locked.Wait()
	close(release)
	released.Wait()
}

// guardSignals keeps real-time signals from harming halinit, and returns the limit
// on pending ones that it was started with.
func guardSignals() *unix.Rlimit {
	var queue unix.Rlimit
	_ = unix.Getrlimit(unix.RLIMIT_SIGPENDING, &queue) // The resource exists, and only the soft limit changes.
	_ = unix.Setrlimit(unix.RLIMIT_SIGPENDING, &unix.Rlimit{Cur: min(queue.Cur, maxPendingSignals), Max: queue.Max})
	// Go leaves these to a C library. With none, they would end the process:
	// even PID 1, if one comes while its first thread is in a signal handler.
	for _, sig := range []unix.Signal{32, 34} {
		if !sigaction.Of(sig).Catches() {
			sigaction.Ignore.Apply(sig)
		}
	}
	return &queue
}

// hideInheritedDescriptors keeps from children what halinit's own parent left open.
func hideInheritedDescriptors() {
	if unix.CloseRange(3, math.MaxUint32, unix.CLOSE_RANGE_CLOEXEC) == nil {
		return
	}
	// Before Linux 5.11. The limit can be in the billions, so stop after a long gap.
	const longGap = 4096
	for fd, last := 3, 3; fd < last+longGap; fd++ {
		if _, err := unix.FcntlInt(uintptr(fd), unix.F_SETFD, unix.FD_CLOEXEC); err == nil {
			last = fd
		}
	}
}

// openEmptyInput returns /dev/null, or where there is none, a pipe at its end.
func openEmptyInput() (int, error) {
	if fd, err := unix.Open(os.DevNull, unix.O_RDWR|unix.O_CLOEXEC, 0); err == nil {
		return fd, nil
	}
	var pipe [2]int
	if err := unix.Pipe2(pipe[:], unix.O_CLOEXEC); err != nil {
		return -1, err
	}
	return pipe[0], unix.Close(pipe[1])
}

// findExecutable returns a path that runs this program. The one in /proc is best,
// as it outlasts an upgrade of the file.
func findExecutable() string {
	const self = "/proc/self/exe"
	if unix.Access(self, unix.X_OK) == nil {
		return self
	}
	path := os.Args[0]
	if filepath.Base(path) == path {
		path, _ = searchPath(path, os.Getenv("PATH"), func(path string) (string, error) { return path, nil })
	}
	if abs, err := filepath.Abs(path); err == nil {
		return abs
	}
	return path
}
