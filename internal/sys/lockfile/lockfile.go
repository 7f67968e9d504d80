// Package lockfile lets a process show that it lives by holding a lock on a file.
//
// The locks belong to the open file, so unlike POSIX's they outlast the closing of
// another descriptor for it, and they can be seen from any PID namespace.
package lockfile

import (
	"io/fs"
	"os"
	"syscall"
)

// F_OFD_GETLK and F_OFD_SETLK, which package syscall lacks. Package quickget keeps x/sys out of here.
const getLock, setLock = 36, 37

// Lock takes the lock on a file that is open for writing. It fails with EAGAIN if another has it.
func Lock(file *os.File) error {
	return syscall.FcntlFlock(file.Fd(), setLock, &syscall.Flock_t{Type: syscall.F_WRLCK})
}

// Unlock gives the lock up. Closing does so too, unless the file is mapped.
func Unlock(file *os.File) error {
	return syscall.FcntlFlock(file.Fd(), setLock, &syscall.Flock_t{Type: syscall.F_UNLCK})
}

// Held reports whether anyone has the lock on the file at path.
func Held(path string) (bool, error) {
	fd, err := syscall.Open(path, syscall.O_RDONLY|syscall.O_NONBLOCK|syscall.O_CLOEXEC, 0)
	if err != nil {
		return false, &fs.PathError{Op: "open", Path: path, Err: err}
	}
	defer syscall.Close(fd)
	probe := syscall.Flock_t{Type: syscall.F_RDLCK}
	err = syscall.FcntlFlock(uintptr(fd), getLock, &probe)
	return err == nil && probe.Type != syscall.F_UNLCK, err
}
