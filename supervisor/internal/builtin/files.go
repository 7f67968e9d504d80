package builtin

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/keyword"
	"github.com/halinit/halinit/internal/sys/ids"
	"github.com/halinit/halinit/supervisor/internal/inode"
)

const defaultWait = 5 * time.Second

func (r *Runner) mkdir(_ context.Context, args []string) error {
	parents := args[0] == "-p"
	if parents {
		if args = args[1:]; len(args) == 1 { // As in a shell, a folder that is there keeps its mode.
			return r.mkdirAll(args[0])
		}
	}
	mode := uint32(0o755)
	var names []string
	if len(args) > 1 {
		mode, _ = keyword.ParseMode(args[1])
		names = slices.DeleteFunc(slices.Clone(args[2:]), func(arg string) bool { return strings.Contains(arg, "=") })
	}
	owner, err := r.lookUpOwner(names)
	if err != nil {
		return err
	}
	if parents {
		if err := inode.MkdirAll(r.Root, filepath.Dir(filepath.Clean(args[0]))); err != nil {
			return err
		}
	}
	// Nobody else gets in before the owner is right.
	dir, err := inode.Mkdir(r.Root, args[0], 0o700)
	if err != nil {
		return err
	}
	defer dir.Close()
	if len(names) > 0 {
		err = r.setOwner(dir, owner)
	}
	if err == nil && dir.Info.Mode() == fs.ModeDir|fs.FileMode(mode) {
		return nil // as it may be on a read-only file system
	}
	return joinErrors([]error{err, dir.Chmod(mode)})
}

func (r *Runner) mkdirAll(path string) error {
	if info, err := r.Root.Stat(path); err == nil && !info.IsDir() {
		return &fs.PathError{Op: "mkdir", Path: r.Root.Path(path), Err: unix.ENOTDIR}
	}
	return inode.MkdirAll(r.Root, filepath.Clean(path))
}

func (r *Runner) chmod(_ context.Context, args []string) error {
	mode, _ := keyword.ParseMode(args[0])
	file, err := inode.Find(r.Root, args[1])
	if err != nil {
		return err
	}
	defer file.Close()
	return file.Chmod(mode)
}

func (r *Runner) chown(_ context.Context, args []string) error {
	last := len(args) - 1
	owner, err := r.lookUpOwner(args[:last])
	if err != nil {
		return err
	}
	file, err := inode.Find(r.Root, args[last])
	if err != nil {
		return err
	}
	defer file.Close()
	return r.setOwner(file, owner)
}

// owner has -1 for what is to stay as it is.
type owner struct{ uid, gid int }

// lookUpOwner reads [USER [GROUP]].
func (r *Runner) lookUpOwner(names []string) (owner, error) {
	if o, err := findOwner(r.IDs(), names); err == nil {
		return o, nil
	}
	return findOwner(ids.Load(r.Root), names) // An earlier command may have added the user.
}

func findOwner(table *ids.Table, names []string) (owner, error) {
	o := owner{-1, -1}
	if len(names) > 0 {
		user, err := table.User(names[0])
		if err != nil {
			return o, err
		}
		o.uid = int(user.UID)
	}
	if len(names) > 1 {
		gid, err := table.Group(names[1])
		if err != nil {
			return o, err
		}
		o.gid = int(gid)
	}
	return o, nil
}

// setOwner lets it pass that an ordinary user cannot give files away: all
// services then run as that user, so the files are rightly theirs.
func (r *Runner) setOwner(file *inode.Handle, o owner) error {
	err := file.Chown(o.uid, o.gid)
	if !r.Root.OneUser() || !errors.Is(err, unix.EPERM) && !errors.Is(err, unix.EINVAL) { // The latter in a user namespace.
		return err
	}
	r.ownerWarning.Do(func() { r.Log.Info("files keep their owners, since only root can change them") })
	return nil
}

func (r *Runner) symlink(_ context.Context, args []string) error {
	target := args[0]
	return r.atParent("symlink", args[1], func(dir int, base string) error {
		err := unix.Symlinkat(target, dir, base)
		if errors.Is(err, unix.EEXIST) {
			existing := make([]byte, len(target)+1)
			if n, err := unix.Readlinkat(dir, base, existing); err == nil && string(existing[:n]) == target {
				return nil // from an earlier boot
			}
		}
		return err
	})
}

func (r *Runner) rm(_ context.Context, args []string) error {
	return r.atParent("rm", args[0], func(dir int, base string) error { return unix.Unlinkat(dir, base, 0) })
}

func (r *Runner) rmdir(_ context.Context, args []string) error {
	return r.atParent("rmdir", args[0], func(dir int, base string) error { return unix.Unlinkat(dir, base, unix.AT_REMOVEDIR) })
}

func (r *Runner) atParent(op, path string, act func(dir int, base string) error) error {
	dir, base, err := r.Root.Parent(path)
	if err != nil {
		return err
	}
	defer dir.Close()
	if err := act(int(dir.Fd()), base); err != nil {
		return &fs.PathError{Op: op, Path: r.Root.Path(path), Err: err}
	}
	return nil
}

func (r *Runner) wait(ctx context.Context, args []string) error {
	limit := defaultWait
	if len(args) > 1 {
		limit, _ = keyword.ParseSeconds(args[1])
	}
	return r.waitFor(ctx, args[0], limit)
}

func (r *Runner) waitFor(ctx context.Context, path string, limit time.Duration) error {
	ctx, cancel := context.WithTimeoutCause(ctx, limit, fmt.Errorf("%s did not appear within %v", r.Root.Path(path), limit))
	defer cancel()
	return poll(ctx, func() bool {
		_, err := r.Root.Stat(path)
		return err == nil
	})
}
