package spawn

import "golang.org/x/sys/unix"

const (
	// backlog is how many launches may wait for their fork, and how many for their exec.
	// It lets each stage work in bursts, with fewer hand-overs between threads.
	backlog = 16
	// About so many descriptors are open for halinit itself, and for a full backlog. A service takes one.
	ownFiles, backlogFiles = 32, 6 * backlog
	// firstFiles is how many the kernel makes room for at first.
	firstFiles = 64
)

// affordableBacklog is none where it could take the descriptors that services need.
func affordableBacklog(services int) int {
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_NOFILE, &limit) != nil || limit.Cur < 2*uint64(ownFiles+backlogFiles+services) {
		return 0
	}
	return backlog
}

// growFileTable makes room for the descriptors of that many services, at once and in the background.
// The kernel would double the table whenever it fills, and stop all starts for 10 to 20 ms each time.
func growFileTable(services int) {
	if ownFiles+services <= firstFiles {
		return
	}
	go func() {
		// Beyond the limit it fails, and the table grows as usual.
		if fd, err := unix.FcntlInt(uintptr(unix.Stderr), unix.F_DUPFD_CLOEXEC, ownFiles+backlogFiles+services); err == nil {
			unix.Close(fd)
		}
	}()
}
