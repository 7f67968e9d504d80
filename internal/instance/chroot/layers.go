package chroot

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"syscall"

	"golang.org/x/sys/unix"
)

// maxCopy is the size of the largest folder or file that is copied to memory for want of overlayfs.
const maxCopy = 32 << 20

// layers makes views of the user's folder whose changes go to memory.
type layers struct {
	top     string   // the user's folder
	scratch string   // on a tmpfs
	mounts  []string // the host's
	oneUser bool

	overlays  int
	noOverlay error    // why the last overlay failed
	readOnly  []string // what had to be left so, relative to top
}

// place shows the folder source at target. An overlay is best. It shows no mounts
// below its folder, and a kernel may lack it or refuse it to a user namespace. Then
// what is small is copied, and the rest is read-only, as a phone's partitions are.
func (l *layers) place(source, target string) error {
	if err := makeDir(target); err != nil {
		return err
	}
	inner := l.mountsIn(source)
	err := l.overlay(source, target)
	if err == nil {
		for _, point := range inner {
			below, _ := filepath.Rel(source, point) // Both are absolute.
			if err := l.placeEntry(point, filepath.Join(target, below), l.place); err != nil {
				return err
			}
		}
		return nil
	}
	l.noOverlay = err
	switch {
	case source == l.top || len(inner) > 0:
		return l.placeEntries(source, target, l.place)
	case isSmall(source):
		return l.copyDir(source, target)
	}
	return l.leaveReadOnly(source, target)
}

// replaced reports whether path is one of the folders that the new root gets afresh.
func (l *layers) replaced(path string) bool {
	return slices.ContainsFunc([]string{"dev", "proc", "sys"}, func(name string) bool {
		dir := filepath.Join(l.top, name)
		return path == dir || isBelow(path, dir)
	})
}

// mountsIn returns the outermost mount points below dir.
func (l *layers) mountsIn(dir string) []string {
	var points []string
	for _, point := range l.mounts {
		nested := slices.ContainsFunc(points, func(outer string) bool { return isBelow(point, outer) })
		if _, err := os.Lstat(point); isBelow(point, dir) && !nested && !l.replaced(point) && err == nil {
			points = append(points, point)
		}
	}
	return points
}

func (l *layers) overlay(source, target string) error {
	// By its descriptor, a name with a comma or a colon needs no escaping.
	lower, err := os.OpenFile(source, unix.O_PATH, 0)
	if err != nil {
		return err
	}
	defer lower.Close()
	info, err := lower.Stat()
	if err != nil {
		return err
	}
	l.overlays++
	upper := filepath.Join(l.scratch, strconv.Itoa(l.overlays))
	work := upper + ".work"
	if err := errors.Join(os.Mkdir(upper, 0o755), os.Mkdir(work, 0o700)); err != nil {
		return err
	}
	if source != l.top {
		imitate(upper, info)
	}
	data := fmt.Sprintf("lowerdir=/proc/self/fd/%d,upperdir=%s,workdir=%s", lower.Fd(), upper, work)
	if l.oneUser {
		data += ",userxattr"
		if uid, gid := owner(info); uid != 0 || gid != 0 {
			adoptFolders(source, upper)
		}
	}
	return unix.Mount("overlay", target, "overlay", unix.MS_NODEV, data)
}

// adoptFolders repeats a tree's folders in the upper layer, which makes them ours.
// A user namespace could otherwise add nothing to a tree that another user owns.
func adoptFolders(source, upper string) {
	_ = fs.WalkDir(os.DirFS(source), ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() {
			_ = os.Mkdir(filepath.Join(upper, name), 0o755) // Else it stays the other user's.
		}
		return nil
	})
}

func isSmall(dir string) bool {
	const entryCost = 4096
	var size int64
	return filepath.WalkDir(dir, func(_ string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		info, err := entry.Info()
		if err != nil {
			return err
		}
		if size += entryCost + info.Size(); size > maxCopy {
			return unix.EFBIG
		}
		return nil
	}) == nil
}

func (l *layers) copyDir(source, target string) error {
	return l.placeEntries(source, target, l.copyDir)
}

func (l *layers) placeEntries(source, target string, placeDir func(source, target string) error) error {
	entries, err := os.ReadDir(source)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		if from := filepath.Join(source, entry.Name()); !l.replaced(from) {
			if err := l.placeEntry(from, filepath.Join(target, entry.Name()), placeDir); err != nil {
				return err
			}
		}
	}
	return nil
}

// placeEntry leaves out devices, sockets and FIFOs, which would lead to the host.
func (l *layers) placeEntry(source, target string, placeDir func(source, target string) error) error {
	info, err := os.Lstat(source)
	if err != nil {
		return err
	}
	switch mode := info.Mode(); {
	case mode.IsDir():
		if err := makeDir(target); err != nil {
			return err
		}
		imitate(target, info)
		return placeDir(source, target)
	case mode&fs.ModeSymlink != 0:
		link, err := os.Readlink(source)
		if err != nil {
			return err
		}
		return os.Symlink(link, target)
	case mode.IsRegular():
		if info.Size() > maxCopy || copyFile(source, target) != nil {
			return l.leaveReadOnly(source, target)
		}
		imitate(target, info)
	}
	return nil
}

func (l *layers) leaveReadOnly(source, target string) error {
	name, _ := filepath.Rel(l.top, source) // Both are absolute.
	l.readOnly = append(l.readOnly, name)
	return bindReadOnly(source, target)
}

func copyFile(source, target string) error {
	from, err := os.Open(source)
	if err != nil {
		return err
	}
	defer from.Close()
	to, err := os.Create(target)
	if err != nil {
		return err
	}
	_, err = io.Copy(to, from)
	return errors.Join(err, to.Close())
}

// imitate gives path a file's owner, mode and time, as far as this namespace can.
func imitate(path string, info fs.FileInfo) {
	uid, gid := owner(info)
	_, _, _ = os.Chown(path, uid, gid), os.Chmod(path, info.Mode()), os.Chtimes(path, info.ModTime(), info.ModTime())
}

func owner(info fs.FileInfo) (uid, gid int) {
	stat := info.Sys().(*syscall.Stat_t) //nolint:forcetypeassert // Always so on Linux.
	return int(stat.Uid), int(stat.Gid)
}
