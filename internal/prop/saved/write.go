package saved

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"
)

// Another instance may be frozen while it holds the lock, and flock has no time-out.
const (
	lockPatience = 5 * time.Second
	lockRetry    = 2 * time.Millisecond
)

// locked runs work while no other process may write to the folder. The lock is on
// a private file, since whoever can read the folder could lock the folder itself.
func (f *File) locked(work func(dir *os.File) error) error {
	dir, err := f.openDir(f.Dir, 0o700)
	if err != nil {
		return err
	}
	defer dir.Close()
	lock, err := f.open(lockName, os.O_RDWR|os.O_CREATE)
	if err != nil {
		return err
	}
	defer lock.Close()
	fd, deadline := int(lock.Fd()), time.Now().Add(lockPatience)
	// Any other error comes from a file system that has no locks, which still serves one instance.
	for errors.Is(unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB), unix.EWOULDBLOCK) {
		if time.Now().After(deadline) {
			return fmt.Errorf("another halinit has held %s for %v", lock.Name(), lockPatience)
		}
		time.Sleep(lockRetry)
	}
	// Closing is not enough while a child between fork and exec has the descriptor.
	defer func() { _ = unix.Flock(fd, unix.LOCK_UN) }()
	return work(dir)
}

// replace writes a file of the folder, atomically and durably. The caller holds the lock.
func (f *File) replace(dir *os.File, name string, values Values) error {
	data := encode(values)
	if len(data) > MaxSize {
		return fmt.Errorf("%s would grow past the limit of %d MiB", f.path(name), MaxSize>>20)
	}
	_ = unix.Unlinkat(int(dir.Fd()), tempName, 0) // What a crash left. If it stays, creating it fails.
	err := f.writeTemp(data)
	if err == nil {
		err = f.rename(dir, tempName, name)
	}
	if err != nil {
		_ = unix.Unlinkat(int(dir.Fd()), tempName, 0) // Gives a full disk its room back.
		return err
	}
	return syncDir(dir)
}

func (f *File) writeTemp(data []byte) error {
	temp, err := f.open(tempName, os.O_WRONLY|os.O_CREATE|os.O_EXCL)
	if err != nil {
		return err
	}
	if _, err = temp.Write(data); err == nil {
		err = temp.Sync()
	}
	return errors.Join(err, temp.Close())
}

func (f *File) rename(dir *os.File, from, to string) error {
	if err := unix.Renameat(int(dir.Fd()), from, int(dir.Fd()), to); err != nil {
		return &os.LinkError{Op: "rename", Old: f.path(from), New: f.path(to), Err: err}
	}
	return nil
}

// openDir opens a folder. It makes those that are missing, durably.
func (f *File) openDir(name string, perm fs.FileMode) (*os.File, error) {
	name = filepath.Clean(name)
	dir, err := f.Root.OpenFile(name, os.O_RDONLY|unix.O_DIRECTORY, 0)
	if !errors.Is(err, fs.ErrNotExist) || name == filepath.Dir(name) {
		return dir, err
	}
	parent, err := f.openDir(filepath.Dir(name), 0o755)
	if err != nil {
		return nil, err
	}
	defer parent.Close()
	if err := f.Root.MkdirAll(name, perm); err != nil {
		return nil, err
	}
	if err := syncDir(parent); err != nil {
		return nil, err
	}
	return f.Root.OpenFile(name, os.O_RDONLY|unix.O_DIRECTORY, 0)
}

// syncDir makes do with a file system that cannot sync a folder, as some shared ones cannot.
func syncDir(dir *os.File) error {
	if err := dir.Sync(); !errors.Is(err, unix.EINVAL) {
		return err
	}
	return nil
}
