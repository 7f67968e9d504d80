package emulate

import (
	"time"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/binder/trap"
)

// handleLife is how long a bell's handle is kept for its next change.
const handleLife = 100 * time.Millisecond

// bell is the pipe that a program polls in place of its device. It holds a byte
// while there is work.
//
// The writer's end tells when the program has closed the device, but only while
// halinit has no reader of its own. So the handle that takes the byte out is short-lived.
type bell struct {
	id     trap.FileID
	writer int
	handle int // or -1
	rung   bool
	locked func(func())
}

func newBell(locked func(func())) (b *bell, theirs int, err error) {
	var ends [2]int
	if err := unix.Pipe2(ends[:], unix.O_CLOEXEC); err != nil {
		return nil, -1, err
	}
	// Pipes count against their user's quota by their capacity.
	_, _ = unix.FcntlInt(uintptr(ends[1]), unix.F_SETPIPE_SZ, unix.Getpagesize())
	id, _ := trap.IDOf(ends[1], "") // It is open.
	return &bell{id: id, writer: ends[1], handle: -1, locked: locked}, ends[0], nil
}

func (b *bell) set(rung bool) {
	if rung == b.rung {
		return
	}
	if b.handle < 0 {
		handle, err := unix.Open(trap.OwnPath(b.writer), unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
		if err != nil {
			return // The next change tries again.
		}
		b.handle = handle
		time.AfterFunc(handleLife, func() { b.locked(b.letGo) })
	}
	// These fail only if the program has meddled with its end.
	var one [1]byte
	if b.rung = rung; rung {
		_, _ = unix.Write(b.handle, one[:])
	} else {
		_, _ = unix.Read(b.handle, one[:])
	}
}

func (b *bell) letGo() {
	if b.handle >= 0 {
		unix.Close(b.handle)
		b.handle = -1
	}
}
