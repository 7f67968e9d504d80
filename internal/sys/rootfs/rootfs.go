// Package rootfs lets a folder stand in for "/".
//
// Paths are resolved as they would be after a chroot: ".." stops at the top, and
// an absolute symlink starts again from it. [os.Root] refuses such links instead,
// and Android trees are full of them (/vendor -> /system/vendor).
//
// The folder may also be a firmware dump, whose partitions lie side by side: see [Graft].
package rootfs

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// EnvVar tells halinit's children which folder stands in for "/".
const EnvVar = "HALINIT_ROOT"

// Root is a folder that stands in for "/". The zero value is the real one, on
// which every method acts like its namesake in package os. Below any other,
// relative paths start at the top.
//
// Errors are of type [*fs.PathError] and, like the names of open files, carry
// the path as the host sees it.
type Root struct {
	dir     string
	layout  *layout // nil unless the folder is Android's
	guarded bool

	madeFrom *Root // under --chroot
	oneUser  bool
}

// New returns the root at dir, which must be a folder. An empty dir is the real root.
func New(dir string) (Root, error) {
	if dir == "" {
		return Root{}, nil
	}
	abs, err := filepath.Abs(dir)
	if err != nil {
		return Root{}, fmt.Errorf("cannot use %s as the root: %w", dir, err)
	}
	fd, err := openat(unix.AT_FDCWD, abs, dirHandle, 0)
	if err != nil {
		return Root{}, fmt.Errorf("cannot use %s as the root: %w", dir, err)
	}
	return Root{dir: abs}.withLayout(), unix.Close(fd)
}

// Chrooted returns the real root of a process for which "run --chroot" has made
// it from the host's folder. With oneUser, its user namespace maps no other ids.
func Chrooted(from Root, oneUser bool) Root { return Root{madeFrom: &from, oneUser: oneUser} }

// FromEnv returns the root that halinit passed to this process.
func FromEnv() (Root, error) { return New(os.Getenv(EnvVar)) }

// Dir returns the absolute path of the folder, or "" for the real root.
func (r Root) Dir() string { return r.dir }

// IsReal reports whether r is this process's own "/".
func (r Root) IsReal() bool { return r.dir == "" }

// ChrootDir returns the host's folder that --chroot made the real root from, or "".
func (r Root) ChrootDir() string {
	if r.madeFrom == nil {
		return ""
	}
	return r.madeFrom.dir
}

// Origin is like [Root.Path], but under --chroot too it names the file that the user can change.
func (r Root) Origin(name string) string { return cmp.Or(r.madeFrom, &r).Path(name) }

// Confined reports whether the machine lies beyond r, as under --root and --chroot.
func (r Root) Confined() bool { return !r.IsReal() || r.madeFrom != nil }

// OneUser reports whether all processes and files here must be halinit's own user's.
func (r Root) OneUser() bool { return r.oneUser || os.Geteuid() != 0 }

// Guarded returns the same root, for acting with privilege where other users can
// write. It refuses to open, resolve or make anything through a symlink that does
// not belong to root, this process's user, the owner of the root folder or the kernel.
func (r Root) Guarded() Root {
	r.guarded = true
	return r
}

// kernelWalks reports whether paths can be left to the kernel.
func (r Root) kernelWalks() bool { return r.IsReal() && !r.guarded }

// Path returns where name lies on the host, going by its text alone. It suits
// messages and programs to run. It does not confine symlinks.
func (r Root) Path(name string) string {
	if r.IsReal() {
		return name
	}
	return filepath.Join(r.dir, r.layout.locate(filepath.Clean("/"+name)))
}

// Open opens a file for reading.
func (r Root) Open(name string) (*os.File, error) { return r.OpenFile(name, os.O_RDONLY, 0) }

// OpenFile is like [os.OpenFile]. With O_NOFOLLOW or O_EXCL, a symlink at the end
// of the path is not followed.
func (r Root) OpenFile(name string, flag int, perm fs.FileMode) (*os.File, error) {
	if r.kernelWalks() {
		return os.OpenFile(name, flag, perm)
	}
	at, base, err := r.walk(name, flag&(unix.O_NOFOLLOW|unix.O_EXCL) == 0)
	if err != nil {
		return nil, r.pathError("open", name, err)
	}
	defer at.close()
	fd, err := openat(at.fd(), base, flag|unix.O_NOFOLLOW, uint32(perm.Perm()))
	if err != nil {
		return nil, r.pathError("open", name, err)
	}
	return os.NewFile(uintptr(fd), r.Path(name)), nil
}

// Parent returns an O_PATH handle on the folder that holds name, and the last
// element of name, for use with the *at system calls. That element need not exist
// and may be a symlink, which the caller must not follow. It is "." when name is
// the top or ends in "..".
func (r Root) Parent(name string) (dir *os.File, base string, err error) {
	if r.kernelWalks() {
		parent, base := filepath.Split(strings.TrimRight(name, "/"))
		switch {
		case name == "":
			return nil, "", r.pathError("open", name, unix.ENOENT)
		case base == "" || base == "..":
			parent, base = name, "."
		case parent == "":
			parent = "."
		}
		dir, err = os.OpenFile(parent, dirHandle, 0)
		return dir, base, err
	}
	at, base, err := r.walk(name, false)
	if err != nil {
		return nil, "", r.pathError("open", name, err)
	}
	defer at.close()
	fd, err := openat(at.fd(), ".", dirHandle, 0)
	if err != nil {
		return nil, "", r.pathError("open", name, err)
	}
	return os.NewFile(uintptr(fd), filepath.Join(r.dir, at.here().source)), base, nil
}

// Resolve returns the host path of an existing file, with every symlink below
// the root resolved. The answer can go stale, so prefer a handle where one will do.
func (r Root) Resolve(name string) (string, error) {
	if r.kernelWalks() {
		return filepath.EvalSymlinks(name)
	}
	at, base, err := r.walk(name, true)
	if err != nil {
		return "", r.pathError("resolve", name, err)
	}
	defer at.close()
	if err := unix.Fstatat(at.fd(), base, new(unix.Stat_t), unix.AT_SYMLINK_NOFOLLOW); err != nil {
		return "", r.pathError("resolve", name, err)
	}
	return filepath.Join(r.dir, at.here().source, base), nil
}

// Stat describes a file, following symlinks.
func (r Root) Stat(name string) (fs.FileInfo, error) {
	if r.IsReal() {
		return os.Stat(name)
	}
	return r.stat(name, 0)
}

// Lstat describes a file or a symlink.
func (r Root) Lstat(name string) (fs.FileInfo, error) {
	if r.IsReal() {
		return os.Lstat(name)
	}
	return r.stat(name, unix.O_NOFOLLOW)
}

func (r Root) stat(name string, flag int) (fs.FileInfo, error) {
	file, err := r.OpenFile(name, unix.O_PATH|flag, 0)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return file.Stat()
}

// ReadDir lists a folder, sorted by name. Use [Root.Stat], not the entries' Info
// method, to learn more than their names and types.
func (r Root) ReadDir(name string) ([]fs.DirEntry, error) {
	dir, err := r.OpenFile(name, os.O_RDONLY|unix.O_DIRECTORY, 0)
	if err != nil {
		return nil, err
	}
	defer dir.Close()
	entries, err := dir.ReadDir(-1)
	slices.SortFunc(entries, func(a, b fs.DirEntry) int { return strings.Compare(a.Name(), b.Name()) })
	return entries, err
}

// MkdirAll makes a folder and any that are missing above it.
func (r Root) MkdirAll(name string, perm fs.FileMode) error {
	if r.kernelWalks() {
		return os.MkdirAll(name, perm)
	}
	info, err := r.Stat(name)
	switch {
	case err == nil && !info.IsDir():
		return r.pathError("mkdir", name, unix.ENOTDIR)
	case !errors.Is(err, fs.ErrNotExist):
		return err
	}
	if above, _ := filepath.Split(strings.TrimRight(name, "/")); above != "" {
		if err := r.MkdirAll(above, perm); err != nil {
			return err
		}
	}
	at, base, err := r.walk(name, true)
	if err != nil {
		return r.pathError("mkdir", name, err)
	}
	defer at.close()
	if err := unix.Mkdirat(at.fd(), base, uint32(perm.Perm())); err != nil && !errors.Is(err, unix.EEXIST) {
		return r.pathError("mkdir", name, err)
	}
	return nil
}

func (r Root) pathError(op, name string, err error) error {
	return &fs.PathError{Op: op, Path: r.Path(name), Err: err}
}
