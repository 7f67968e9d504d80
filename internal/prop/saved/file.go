package saved

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/rootfs"
)

const (
	// MaxSize is the size in bytes of the largest file that is read or written.
	MaxSize = 16 << 20

	fileName = "persistent_properties"
	tempName = fileName + ".tmp"
)

// File is the saved properties in one state folder, which need not exist yet.
type File struct {
	Root rootfs.Root
	Dir  string
}

// Path returns where the file lies on the host.
func (f File) Path() string { return f.Root.Path(filepath.Join(f.Dir, fileName)) }

// DamageError reports a file that could not be understood, and was set aside.
type DamageError struct {
	Cause   error
	MovedTo string
}

func (e *DamageError) Error() string {
	return fmt.Sprintf("the saved properties are damaged (%v) and were moved to %s", e.Cause, e.MovedTo)
}

// Load reads the file. A missing one is empty. After a [*DamageError] it is
// missing; after any other error it must not be replaced.
func (f File) Load() (Values, error) {
	file, err := f.Root.OpenFile(filepath.Join(f.Dir, fileName), os.O_RDONLY|unix.O_NOFOLLOW|unix.O_NONBLOCK, 0)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, unix.ENOTDIR) {
		return Values{}, nil
	} else if err != nil {
		return nil, err
	}
	defer file.Close()
	if info, err := file.Stat(); err != nil || !info.Mode().IsRegular() {
		return nil, errors.Join(err, fmt.Errorf("%s is not a regular file", f.Path()))
	}
	data, err := io.ReadAll(io.LimitReader(file, MaxSize+1))
	if err != nil {
		return nil, err
	}
	if len(data) > MaxSize {
		return nil, f.setAside(fmt.Errorf("it is larger than the limit of %d MiB", MaxSize>>20))
	}
	values, err := decode(data)
	if err != nil {
		return nil, f.setAside(err)
	}
	return values, nil
}

// setAside renames the file, never over one that was set aside before.
func (f File) setAside(damage error) error {
	dir, err := f.Root.OpenFile(f.Dir, os.O_RDONLY|unix.O_DIRECTORY, 0)
	if err != nil {
		return err
	}
	defer dir.Close()
	fd, name := int(dir.Fd()), fileName+".damaged"
	for n := 2; unix.Fstatat(fd, name, new(unix.Stat_t), unix.AT_SYMLINK_NOFOLLOW) == nil; n++ {
		name = fmt.Sprintf("%s.damaged.%d", fileName, n)
	}
	if err := unix.Renameat(fd, fileName, fd, name); err != nil {
		return fmt.Errorf("%s is damaged (%w) and cannot be moved aside: %w", f.Path(), damage, err)
	}
	return &DamageError{Cause: damage, MovedTo: filepath.Join(dir.Name(), name)}
}

// Save replaces the file, and returns once the new one would survive a power cut.
// Whenever it is interrupted, the file is whole: either the old one or the new.
func (f File) Save(values Values) error {
	data := encode(values)
	if len(data) > MaxSize {
		return fmt.Errorf("%s would grow past the limit of %d MiB", f.Path(), MaxSize>>20)
	}
	dir, err := f.openDir(f.Dir, 0o700)
	if err != nil {
		return err
	}
	defer dir.Close()
	fd := int(dir.Fd())
	_ = unix.Unlinkat(fd, tempName, 0) // What a crash left. If it stays, creating it fails.
	err = f.writeTemp(data)
	if err == nil {
		err = os.NewSyscallError("rename "+f.Path(), unix.Renameat(fd, tempName, fd, fileName))
	}
	if err != nil {
		_ = unix.Unlinkat(fd, tempName, 0) // Gives a full disk its room back.
		return err
	}
	return dir.Sync()
}

func (f File) writeTemp(data []byte) error {
	temp, err := f.Root.OpenFile(filepath.Join(f.Dir, tempName), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	if _, err = temp.Write(data); err == nil {
		err = temp.Sync()
	}
	return errors.Join(err, temp.Close())
}

// openDir opens a folder. It makes those that are missing, durably.
func (f File) openDir(name string, perm fs.FileMode) (*os.File, error) {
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
	if err := parent.Sync(); err != nil {
		return nil, err
	}
	return f.Root.OpenFile(name, os.O_RDONLY|unix.O_DIRECTORY, 0)
}
