// Package lifeline tells clients at once when halinit ends, however it ends.
//
// halinit holds a FIFO open for writing and never writes to it, so a reader sees
// the end of the file when halinit is gone. That works across PID namespaces,
// needs no polling, and costs halinit one descriptor for any number of clients.
package lifeline

import (
	"cmp"
	"errors"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/sys/rundir"
)

const name = "lifeline"

// Holder is halinit's end.
type Holder struct {
	file *os.File
}

// Hold makes the FIFO in dir, in place of any stale one.
func Hold(dir rundir.Dir) (*Holder, error) {
	path := dir.Path(name)
	if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	if err := unix.Mkfifo(path, 0o600); err != nil {
		return nil, &fs.PathError{Op: "mkfifo", Path: path, Err: err}
	}
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return nil, err
	}
	if err := file.Chmod(0o444); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return &Holder{file}, nil
}

// Close tells the clients, and removes the FIFO.
func (h *Holder) Close() error {
	err := os.Remove(h.file.Name())
	if errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	return errors.Join(err, h.file.Close())
}

// Line is a client's end.
type Line struct {
	file *os.File
}

// Open takes hold of the line of the instance in dir. If there is none, or it is
// dead, the error matches [fs.ErrNotExist].
func Open(dir rundir.Dir) (*Line, error) {
	path := dir.Path(name)
	fd, err := unix.Open(path, unix.O_RDONLY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, &fs.PathError{Op: "open", Path: path, Err: err}
	}
	if _, err := unix.Read(fd, make([]byte, 1)); !errors.Is(err, unix.EAGAIN) {
		unix.Close(fd)
		return nil, &fs.PathError{Op: "read", Path: path, Err: cmp.Or(err, fs.ErrNotExist)}
	}
	return &Line{os.NewFile(uintptr(fd), path)}, nil
}

// Wait returns when halinit is gone or the line is closed.
func (l *Line) Wait() { _, _ = l.file.Read(make([]byte, 1)) }

// Close lets go of the line.
func (l *Line) Close() error { return l.file.Close() }
