package saved

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/sys/rootfs"
	"github.com/halinit/halinit/internal/text/proprule"
)

const (
	// MaxSize is the size in bytes of the largest file that is read or written.
	MaxSize = 16 << 20

	fileName   = "persistent_properties"
	ownersName = fileName + ".owners"
	tempName   = fileName + ".tmp"
	lockName   = fileName + ".lock"
)

var errDamaged = errors.New("damaged")

// Contents is what a state folder holds.
type Contents struct {
	Values Values
	// Owners gives the uid that a property is charged to, if any. Android's format has
	// no place for that, so it lies in a file of its own, whose loss costs no value.
	Owners map[string]uint32
}

// Clone returns a copy whose maps are not nil.
func (c Contents) Clone() Contents {
	clone := Contents{Values{}, map[string]uint32{}}
	maps.Copy(clone.Values, c.Values)
	maps.Copy(clone.Owners, c.Owners)
	return clone
}

// File is the saved properties in one state folder, which need not exist yet.
// Any number of processes may share the folder, but a File is for one goroutine at a time.
type File struct {
	Root rootfs.Root
	Dir  string
	Log  *slog.Logger

	// known is what was last read or written. It takes the place of a file that
	// is deleted or damaged afterwards.
	known Contents
}

// Load returns what is saved. It writes nothing, except to set a damaged file aside.
func (f *File) Load() (Contents, error) {
	err := f.refresh()
	if damage := err; errors.Is(damage, errDamaged) {
		if err = f.locked(f.refreshOrSetAside); err != nil {
			err = fmt.Errorf("%w; it cannot be moved aside: %w", damage, err)
		}
	}
	return f.known.Clone(), err
}

// Update has change edit what is saved at this moment, and returns once the result
// would survive a power cut. Whenever it is interrupted, the file is whole: either
// the old one or the new. A file that cannot be read is never replaced.
func (f *File) Update(change func(Contents)) error {
	return f.locked(func(dir *os.File) error {
		if err := f.refreshOrSetAside(dir); err != nil {
			return err
		}
		next := f.known.Clone()
		change(next)
		if !maps.Equal(next.Owners, f.known.Owners) {
			if err := f.replace(dir, ownersName, formatOwners(next.Owners)); err != nil {
				return err
			}
		}
		if err := f.replace(dir, fileName, next.Values); err != nil {
			return err
		}
		f.known = next
		return nil
	})
}

// refresh reads the folder.
func (f *File) refresh() error {
	values, err := f.readValues(fileName)
	if absent(err) {
		if f.known.Values == nil {
			f.known.Values = f.readOldForm()
		}
		return nil
	} else if err != nil {
		return err
	}
	f.known = Contents{values, map[string]uint32{}}
	owners, _ := f.readValues(ownersName)
	for name, text := range owners {
		_, saved := values[name]
		if uid, err := strconv.ParseUint(text, 10, 32); saved && err == nil {
			f.known.Owners[name] = uint32(uid)
		}
	}
	return nil
}

func formatOwners(owners map[string]uint32) Values {
	values := Values{}
	for name, uid := range owners {
		values[name] = strconv.FormatUint(uint64(uid), 10)
	}
	return values
}

// refreshOrSetAside renames a damaged file, never over one that was set aside before.
// The caller holds the lock.
func (f *File) refreshOrSetAside(dir *os.File) error {
	damage := f.refresh()
	if !errors.Is(damage, errDamaged) {
		return damage
	}
	fd, name := int(dir.Fd()), fileName+".damaged"
	for n := 2; unix.Fstatat(fd, name, new(unix.Stat_t), unix.AT_SYMLINK_NOFOLLOW) == nil; n++ {
		name = fmt.Sprintf("%s.damaged.%d", fileName, n)
	}
	if err := f.rename(dir, fileName, name); err != nil {
		return err
	}
	f.Log.Error("the file of persistent properties is damaged; it was set aside", "file", f.path(name), "error", damage)
	return f.refresh()
}

// readOldForm reads what Android 8 and earlier saved: a file for each property.
func (f *File) readOldForm() Values {
	values := Values{}
	entries, _ := f.Root.ReadDir(f.Dir) // As a rule there is no folder yet.
	for _, entry := range entries {
		name := entry.Name()
		if !proprule.Persistent(name) {
			continue
		}
		value, err := f.read(name, proprule.MaxValue)
		if err == nil {
			err = proprule.Check(name, string(value))
		}
		if err != nil {
			f.Log.Warn("ignoring a saved property", "file", f.path(name), "error", err)
			continue
		}
		values[name] = string(value)
	}
	return values
}

func (f *File) readValues(name string) (Values, error) {
	data, err := f.read(name, MaxSize)
	if err != nil {
		return nil, err
	}
	values, err := decode(data)
	if err != nil {
		return nil, fmt.Errorf("%s is %w: %w", f.path(name), errDamaged, err)
	}
	return values, nil
}

func (f *File) read(name string, limit int) ([]byte, error) {
	file, err := f.open(name, os.O_RDONLY)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	if info, err := file.Stat(); err != nil || !info.Mode().IsRegular() {
		return nil, errors.Join(err, fmt.Errorf("%s is not a regular file", f.path(name)))
	}
	data, err := io.ReadAll(io.LimitReader(file, int64(limit)+1))
	if len(data) > limit {
		return nil, fmt.Errorf("%s is %w: it is larger than the limit of %d bytes", f.path(name), errDamaged, limit)
	}
	return data, err
}

func (f *File) open(name string, flag int) (*os.File, error) {
	return f.Root.OpenFile(filepath.Join(f.Dir, name), flag|unix.O_NOFOLLOW|unix.O_NONBLOCK, 0o600)
}

// path returns where a file of the folder lies on the host.
func (f *File) path(name string) string { return f.Root.Path(filepath.Join(f.Dir, name)) }

func absent(err error) bool { return errors.Is(err, fs.ErrNotExist) || errors.Is(err, unix.ENOTDIR) }
