package guest

import (
	"io"
	"os"
	"strings"
	"time"

	"golang.org/x/sys/unix"
	"golang.org/x/term"

	"github.com/halinit/halinit/internal/sys/jobctl"
)

// maxLastOutput is more than a pseudo-terminal holds. It ends the reading of one
// that a process in the background keeps filling.
const maxLastOutput = 256 << 10

// terminal joins the caller's terminal to a new one. A terminal controls one session
// only, and the command is in another, so it could not have the caller's own.
type terminal struct {
	master *os.File
	slave  int
	before *term.State
	shown  chan struct{} // closed when the copying of output has ended
}

// borrowTerminal puts the new terminal in the caller's place in stdio. It returns nil
// in a pipeline or in the background, where the keys are not this process's to take,
// and where no terminal can be made: the command then gets the descriptors as they are.
func borrowTerminal(stdio []int) *terminal {
	modes, err := unix.IoctlGetTermios(0, unix.TCGETS)
	if err != nil || !jobctl.InForeground(0) || !jobctl.InForeground(1) {
		return nil
	}
	master, err := unix.Open("/dev/ptmx", unix.O_RDWR|unix.O_NOCTTY|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
	if err != nil {
		return nil
	}
	t := &terminal{master: os.NewFile(uintptr(master), "terminal"), shown: make(chan struct{})}
	_ = unix.IoctlSetPointerInt(master, unix.TIOCSPTLCK, 0) // If it stays locked, the next call fails.
	slave, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(master), unix.TIOCGPTPEER, unix.O_RDWR|unix.O_NOCTTY|unix.O_CLOEXEC)
	if errno != 0 {
		t.master.Close()
		return nil
	}
	t.slave = int(slave)
	_ = unix.IoctlSetTermios(t.slave, unix.TCSETS, modes) // The defaults would do.
	t.resize()
	if t.before, err = term.MakeRaw(0); err != nil {
		t.close()
		return nil
	}
	for i, fd := range stdio {
		if jobctl.InForeground(fd) {
			stdio[i] = t.slave
		}
	}
	go io.Copy(t.master, os.Stdin) //nolint:errcheck // It ends with the process.
	go func() {
		defer close(t.shown)
		_, _ = io.Copy(os.Stdout, t.master) // It ends at the deadline that giveBack sets.
	}()
	return t
}

// resize makes the kernel send the command its SIGWINCH.
func (t *terminal) resize() {
	if size, err := unix.IoctlGetWinsize(0, unix.TIOCGWINSZ); err == nil {
		_ = unix.IoctlSetWinsize(t.slave, unix.TIOCSWINSZ, size) // It may have hung up.
	}
}

// cooked adapts say to a terminal that no longer returns the carriage by itself.
func (t *terminal) cooked(say func(string)) func(string) {
	return func(text string) { say(strings.ReplaceAll(text, "\n", "\r\n") + "\r") }
}

// giveBack shows the command's last output, and restores the caller's terminal.
func (t *terminal) giveBack() {
	_ = t.master.SetReadDeadline(time.Now()) // A terminal can be polled.
	<-t.shown
	if conn, err := t.master.SyscallConn(); err == nil {
		_ = conn.Control(func(master uintptr) {
			buffer := make([]byte, 4096)
			for left := maxLastOutput; left > 0; {
				n, _ := unix.Read(int(master), buffer)
				if n <= 0 {
					return
				}
				_, _ = os.Stdout.Write(buffer[:n]) // It may have hung up.
				left -= n
			}
		})
	}
	_ = term.Restore(0, t.before) // Likewise.
	t.close()
}

func (t *terminal) close() {
	unix.Close(t.slave)
	t.master.Close()
}
