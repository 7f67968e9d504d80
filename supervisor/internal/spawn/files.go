package spawn

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/log/servicelog"
	"github.com/halinit/halinit/internal/sys/rootfs"
)

// pass hands a descriptor to the child, and returns its number there.
func (l *launch) pass(fd int) int {
	l.attr.Files = append(l.attr.Files, fd)
	return len(l.attr.Files) - 1
}

func (l *launch) closeOpened() {
	for _, fd := range l.opened {
		unix.Close(fd)
	}
	l.opened = nil
}

// open opens a path on the host, for as long as the launch takes.
func (l *launch) open(path string, flag int) (int, error) {
	fd, err := unix.Open(path, flag|unix.O_CLOEXEC, 0)
	for errors.Is(err, unix.EINTR) {
		fd, err = unix.Open(path, flag|unix.O_CLOEXEC, 0)
	}
	if err != nil {
		return 0, &fs.PathError{Op: "open", Path: path, Err: err}
	}
	l.opened = append(l.opened, fd)
	return fd, nil
}

// openBelow is like open for a path that an rc file names. It does not wait for a
// FIFO's other end or a serial line's carrier.
func (l *launch) openBelow(root rootfs.Root, path string, flag int) (int, error) {
	if err := l.mayBlock("the file " + path); err != nil {
		return 0, err
	}
	file, err := root.OpenFile(path, flag|unix.O_NONBLOCK|unix.O_NOCTTY, 0)
	if err != nil {
		return 0, err
	}
	defer file.Close()
	fd, err := unix.FcntlInt(file.Fd(), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return 0, err
	}
	l.opened = append(l.opened, fd)
	return fd, unix.SetNonblock(fd, false)
}

// optional turns the failure of an option into a warning, unless a retry may help.
func (l *launch) optional(option string, err error) error {
	if err == nil {
		return nil
	}
	if err = fmt.Errorf("%s: %w", option, err); Transient(err) || errors.Is(err, ErrGivenUp) {
		return err
	}
	l.warn(err.Error())
	return nil
}

func (l *launch) openStdio() error {
	root, input := l.spawner.Root.Guarded(), l.spawner.emptyInput
	if l.Service.Console != "" {
		fd, err := l.openBelow(root, l.Service.Console, unix.O_RDWR)
		if Transient(err) || errors.Is(err, ErrGivenUp) {
			return fmt.Errorf("console: %w", err)
		} else if err != nil {
			return fmt.Errorf("%w: %w", ErrNoConsole, err)
		}
		l.attr.Files, l.plan.Terminal = []int{fd, fd, fd}, true
		return nil
	}
	if l.Service.StdioToKmsg {
		fd, err := l.openBelow(root, "/dev/kmsg", unix.O_WRONLY|unix.O_APPEND)
		if err == nil {
			l.attr.Files = []int{input, fd, fd}
			return nil
		}
		if err := l.optional("stdio_to_kmsg", err); err != nil {
			return err
		}
	}

	mode := servicelog.Prefixed
	switch {
	case l.Quiet:
		mode = servicelog.Quiet
	case l.Service.Output == rcload.OutputRaw:
		mode = servicelog.Raw
	case l.Service.Output == rcload.OutputDiscard:
		if fd, err := l.open(os.DevNull, unix.O_WRONLY); err == nil {
			l.attr.Files = []int{input, fd, fd}
			return nil
		}
		mode = servicelog.Quiet
	}
	// One pipe for both keeps the lines in the order in which they were written.
	output, fd, err := l.spawner.Logs.Capture(l.Service.Name, mode)
	if err != nil {
		return err
	}
	l.process.output, l.opened = output, append(l.opened, fd)
	l.attr.Files = []int{input, fd, fd}
	if cred := l.plan.Credential; cred != nil {
		// Many programs log by opening /dev/stdout, which only the pipe's owner may.
		_ = unix.Fchown(fd, int(cred.Uid), -1)
	}
	return nil
}

func (l *launch) openFiles() error {
	for _, file := range l.Service.Files {
		fd, err := l.openBelow(l.spawner.Root.Guarded(), file.Path, file.Flag)
		if err == nil {
			l.env.set(descriptorVariable("ANDROID_FILE_", file.Path), strconv.Itoa(l.pass(fd)))
		} else if err := l.optional("file", err); err != nil {
			return err
		}
	}
	return nil
}

// writePID runs while the launcher waits for its plan.
func (l *launch) writePID() error {
	for _, path := range l.Service.WritePID {
		if err := l.mayBlock("the file " + path); err != nil {
			return err
		}
		const flag = os.O_WRONLY | os.O_CREATE | os.O_TRUNC | unix.O_NOFOLLOW | unix.O_NONBLOCK | unix.O_NOCTTY
		file, err := l.spawner.Root.Guarded().OpenFile(path, flag, 0o644)
		if err == nil {
			// Not file.Write, which would wait for room in a FIFO.
			_, err = unix.Write(int(file.Fd()), []byte(strconv.Itoa(l.process.PID)))
			err = errors.Join(err, file.Close())
		}
		if err != nil {
			l.warn(fmt.Sprintf("writepid %s: %v", path, err))
		}
	}
	return nil
}
