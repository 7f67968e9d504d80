// Package inode changes a file's owner and mode through a handle, so that a
// symlink put in the file's place, before or meanwhile, leads nowhere.
package inode

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/sys/rootfs"
)

// ErrSymlink reports a symlink at the end of a path.
var ErrSymlink = errors.New("it is a symlink, which is not followed")

// Handle stands for a file of any kind, without having opened it.
type Handle struct {
	Info fs.FileInfo
	file *os.File
}

// Open returns a handle on an entry of dir, which may be a symlink.
func Open(dir *os.File, base string) (*Handle, error) {
	path := filepath.Join(dir.Name(), base)
	fd, err := unix.Openat(int(dir.Fd()), base, unix.O_PATH|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, &fs.PathError{Op: "open", Path: path, Err: err}
	}
	h := &Handle{file: os.NewFile(uintptr(fd), path)}
	if h.Info, err = h.file.Stat(); err != nil {
		h.Close()
		return nil, err
	}
	return h, nil
}

// Find is like [Open] for a path below a root.
func Find(root rootfs.Root, path string) (*Handle, error) {
	dir, base, err := root.Parent(path)
	if err != nil {
		return nil, err
	}
	defer dir.Close()
	return Open(dir, base)
}

// Mkdir returns a handle on a folder, which it makes if it is missing.
func Mkdir(root rootfs.Root, path string, mode uint32) (*Handle, error) {
	dir, base, err := root.Parent(path)
	if err != nil {
		return nil, err
	}
	defer dir.Close()
	if err := unix.Mkdirat(int(dir.Fd()), base, mode); err != nil && !errors.Is(err, unix.EEXIST) {
		return nil, &fs.PathError{Op: "mkdir", Path: root.Path(path), Err: err}
	}
	h, err := Open(dir, base)
	if err != nil || h.Info.IsDir() {
		return h, err
	}
	defer h.Close()
	if h.isSymlink() {
		return nil, h.pathError("mkdir", ErrSymlink)
	}
	return nil, h.pathError("mkdir", unix.ENOTDIR)
}

// MkdirAll makes the missing folders of a path so that every user can enter them, whatever the umask.
func MkdirAll(root rootfs.Root, path string) error {
	if _, err := root.Stat(path); !errors.Is(err, fs.ErrNotExist) || path == filepath.Dir(path) {
		return err
	}
	if err := MkdirAll(root, filepath.Dir(path)); err != nil {
		return err
	}
	dir, err := Mkdir(root, path, 0o755)
	if err != nil {
		return err
	}
	defer dir.Close()
	return dir.Chmod(0o755)
}

// Close releases the handle.
func (h *Handle) Close() { h.file.Close() }

// Chown sets the owner and group; -1 leaves one as it is. On a symlink it changes the link.
func (h *Handle) Chown(uid, gid int) error {
	return h.pathError("chown", unix.Fchownat(int(h.file.Fd()), "", uid, gid, unix.AT_EMPTY_PATH))
}

// Chmod sets the mode, in the kernel's notation.
func (h *Handle) Chmod(mode uint32) error {
	if h.isSymlink() {
		return h.pathError("chmod", ErrSymlink)
	}
	// Through /proc is the only way before Linux 6.6, and some seccomp profiles deny the newer.
	fd := int(h.file.Fd())
	err := unix.Chmod("/proc/self/fd/"+strconv.Itoa(fd), mode)
	if errors.Is(err, unix.ENOENT) {
		if h.Info.IsDir() {
			err = unix.Fchmodat(fd, ".", mode, 0)
		} else {
			err = unix.Fchmodat(fd, "", mode, unix.AT_EMPTY_PATH)
		}
	}
	return h.pathError("chmod", err)
}

func (h *Handle) isSymlink() bool { return h.Info.Mode().Type() == fs.ModeSymlink }

func (h *Handle) pathError(op string, err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: op, Path: h.file.Name(), Err: err}
}
