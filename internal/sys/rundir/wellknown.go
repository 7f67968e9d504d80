package rundir

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/sys/rootfs"
)

// Entries are what an instance has put in well-known places, such as /dev, which
// it shares with other programs. Their owners and modes do not depend on its umask
// or group. The zero value is empty.
type Entries struct {
	made []entry
}

type entry struct {
	path string
	info fs.FileInfo
}

// Folder returns a folder below root, making it and any above it that are missing.
func (e *Entries) Folder(root rootfs.Root, name string) (Dir, error) {
	resolved, err := root.Resolve(name)
	if !errors.Is(err, fs.ErrNotExist) || name == "/" {
		return Dir(resolved), err
	}
	above, err := e.Folder(root, path.Dir(name))
	if err != nil {
		return "", err
	}
	dir := above.Path(path.Base(name))
	if err := os.Mkdir(dir, 0o755); err != nil {
		return "", err
	}
	return Dir(dir), e.Add(dir, 0o755)
}

// Add takes charge of a new file. It goes to group root, if this process may give it away.
func (e *Entries) Add(path string, mode fs.FileMode) error {
	info, err := os.Lstat(path)
	if err != nil {
		return err
	}
	e.made = append(e.made, entry{path, info})
	_ = os.Lchown(path, -1, 0)
	return os.Chmod(path, mode)
}

// Remove removes the files, unless something else has taken their place, and
// the folders, unless something else has been put in them.
func (e *Entries) Remove() error {
	var errs []error
	for _, made := range slices.Backward(e.made) {
		if info, err := os.Lstat(made.path); err != nil || !os.SameFile(info, made.info) {
			continue
		}
		if err := os.Remove(made.path); !made.info.IsDir() {
			errs = append(errs, err)
		}
	}
	e.made = nil
	return errors.Join(errs...)
}

// Vacant returns an error unless a socket's name is free, or held by the remains of a dead program.
func (d Dir) Vacant(name string) error {
	info, err := os.Lstat(d.Path(name))
	switch {
	case err != nil:
		return nil //nolint:nilerr // If it is not for want of the file, binding will say so.
	case info.Mode().Type() != fs.ModeSocket:
		return fmt.Errorf("%s exists and is not a socket", d.Path(name))
	}
	// A live socket of another type answers EPROTOTYPE.
	conn, err := d.Dial(context.Background(), "unix", name)
	if err == nil {
		conn.Close()
	}
	if !errors.Is(err, unix.ECONNREFUSED) {
		return fmt.Errorf("another program serves %s", d.Path(name))
	}
	return nil
}

// ListenDatagrams binds a datagram socket, in place of any stale one.
func (d Dir) ListenDatagrams(name string) (*net.UnixConn, error) {
	if err := os.Remove(d.Path(name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	return viaShortPath(d, name, func(path string) (*net.UnixConn, error) {
		return net.ListenUnixgram("unixgram", &net.UnixAddr{Name: path, Net: "unixgram"})
	})
}
