package rundir

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/sys/lockfile"
	"github.com/halinit/halinit/internal/sys/rundir/locate"
)

// ErrInUse reports that a live instance already holds the folder.
var ErrInUse = errors.New("another halinit is running there")

// Claim is one instance's exclusive hold on a runtime folder.
type Claim struct {
	Dir Dir

	lock      *os.File // private, so that no other user can keep halinit out by locking it
	published *os.File
}

// Acquire claims the folder that [EnvVar] names, else the first usable default.
// A live folder is an error, not a reason to try the next place: clients would
// find the wrong instance.
func Acquire() (*Claim, error) {
	places := []string{os.Getenv(EnvVar)}
	if places[0] == "" {
		places = locate.Defaults(uint32(os.Geteuid()))
	}
	var tried locate.Misses
	for _, dir := range places {
		claim, err := AcquireAt(Dir(dir))
		if err == nil || errors.Is(err, ErrInUse) {
			return claim, err
		}
		tried = append(tried, locate.Miss{Dir: dir, Cause: err})
	}
	return nil, fmt.Errorf("no usable runtime folder: tried %s; set %s to a new folder in a writable place", tried, EnvVar)
}

// AcquireAt claims dir, making it if need be.
func AcquireAt(dir Dir) (*Claim, error) {
	path, err := filepath.Abs(string(dir))
	if err != nil {
		return nil, err
	}
	dir = Dir(path)
	if err := dir.prepare(); err != nil {
		return nil, err
	}
	lock, err := os.OpenFile(dir.Path(lockFile), os.O_RDWR|os.O_CREATE|unix.O_NOFOLLOW, 0o600)
	if err != nil {
		return nil, err
	}
	if err := lockfile.Lock(lock); err != nil {
		lock.Close()
		if errors.Is(err, unix.EAGAIN) {
			return nil, fmt.Errorf("cannot use %s: %w; set %s to run a second instance", dir, ErrInUse, EnvVar)
		}
		return nil, err
	}
	return &Claim{Dir: dir, lock: lock}, nil
}

// prepare makes d a folder that everyone can enter and only this user can change.
func (d Dir) prepare() error {
	if err := os.MkdirAll(string(d), 0o755); err != nil {
		return err
	}
	dir, err := os.OpenFile(string(d), os.O_RDONLY|unix.O_DIRECTORY|unix.O_NOFOLLOW, 0)
	if err != nil {
		return err
	}
	defer dir.Close()
	info, err := dir.Stat()
	if err != nil {
		return err
	}
	if owner := locate.Owner(info); owner != uint32(os.Geteuid()) {
		return fmt.Errorf("it belongs to uid %d", owner)
	}
	if info.Mode()&fs.ModeSticky != 0 {
		return errors.New("it is a shared folder")
	}
	return dir.Chmod(0o755)
}

// Publish makes the instance visible to [Find]. Call it once every socket listens.
func (c *Claim) Publish(transport Transport) error {
	file, err := os.CreateTemp(string(c.Dir), transportFile)
	if err != nil {
		return fmt.Errorf("cannot publish %s: %w", c.Dir, err)
	}
	_, err = fmt.Fprintln(file, transport)
	if err = errors.Join(err, lockfile.Lock(file), file.Chmod(0o644)); err == nil {
		err = os.Rename(file.Name(), c.Dir.Path(transportFile))
	}
	if err != nil {
		return errors.Join(fmt.Errorf("cannot publish %s: %w", c.Dir, err), file.Close(), os.Remove(file.Name()))
	}
	c.published = file
	return nil
}

// Release removes the instance's entries and gives up the folder. The lock file
// stays, since two later instances could otherwise each lock a different one.
func (c *Claim) Release() error {
	var errs []error
	for _, name := range []string{transportFile, ControlSocket, BinderSocket, PropertySocket, PropertyArea, PropertyContexts} {
		if err := os.Remove(c.Dir.Path(name)); !errors.Is(err, fs.ErrNotExist) {
			errs = append(errs, err)
		}
	}
	if c.published != nil {
		errs = append(errs, c.published.Close())
	}
	return errors.Join(append(errs, c.lock.Close())...)
}
