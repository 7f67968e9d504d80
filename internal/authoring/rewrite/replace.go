package rewrite

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// replace changes a file's content and nothing else. Where it can, it does so in one
// step, by renaming a new file, so that a crash or a full disk leaves the old.
func replace(path string, content []byte) error {
	path, err := filepath.EvalSymlinks(path)
	if err != nil {
		return err
	}
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	stat, ok := info.Sys().(*syscall.Stat_t)
	if !ok || !info.Mode().IsRegular() {
		return errors.New("not a regular file")
	}
	if stat.Nlink == 1 && !hasAttributes(path) {
		// These mean another user's file, a closed folder, or a file that is a mount point.
		if err := renameOver(path, info.Mode(), stat, content); !errors.Is(err, fs.ErrPermission) && !errors.Is(err, unix.EBUSY) && !errors.Is(err, unix.EROFS) {
			return err
		}
	}
	return overwrite(path, info.Size(), content)
}

// hasAttributes reports whether a file has an ACL or a user's extended attributes, which a new one would lack.
func hasAttributes(path string) bool {
	names := make([]byte, 64<<10) // The kernel's limit.
	size, err := unix.Listxattr(path, names)
	list := "\x00" + string(names[:max(size, 0)])
	return err == nil && (strings.Contains(list, "\x00user.") || strings.Contains(list, "\x00system."))
}

func renameOver(path string, mode fs.FileMode, owner *syscall.Stat_t, content []byte) error {
	temp, err := os.CreateTemp(filepath.Dir(path), ".halinit-fmt-*")
	if err != nil {
		return err
	}
	defer os.Remove(temp.Name())
	_, err = temp.Write(content)
	if err := errors.Join(err, temp.Chown(int(owner.Uid), int(owner.Gid)), temp.Chmod(mode), temp.Sync(), temp.Close()); err != nil {
		return err
	}
	return os.Rename(temp.Name(), path)
}

// overwrite keeps the inode, and with it every hard link. It grows the file first,
// so that a full disk shows before any of the old content is gone.
func overwrite(path string, size int64, content []byte) error {
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	if int64(len(content)) > size {
		if _, err := file.WriteAt(content[size:], size); err != nil {
			return errors.Join(err, file.Truncate(size), file.Close())
		}
	}
	if _, err = file.WriteAt(content, 0); err == nil {
		err = file.Truncate(int64(len(content)))
	}
	return errors.Join(err, file.Sync(), file.Close())
}
