package builtin

import (
	"cmp"
	"context"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/keyword"
)

// mountRequest is the arguments of mount(2).
type mountRequest struct {
	device, target, fsType string
	flags                  uintptr
	options                string
}

func (r *Runner) mount(ctx context.Context, args []string) error {
	m := mountRequest{fsType: args[0], device: args[1], target: args[2]}
	wait := false
	for i, word := range args[3:] {
		switch flag, known := keyword.MountFlag(word); {
		case known:
			m.flags |= flag
		case word == "wait":
			wait = true
		case 3+i == len(args)-1:
			m.options = word
		default:
			return keyword.CheckMountFlag(word)
		}
	}
	var late error
	if wait {
		late = r.waitFor(ctx, strings.TrimPrefix(m.device, loopPrefix), defaultWait)
	}
	if err := context.Cause(ctx); err != nil {
		return err
	}
	// As on Android it is tried all the same, since not every device is a file.
	if err := r.mountOne(ctx, m); err != nil {
		return cmp.Or(late, err)
	}
	return nil
}

func (r *Runner) mountOne(ctx context.Context, m mountRequest) error {
	// mount(2) would follow any symlink, whoever planted it.
	target, err := r.Root.Resolve(m.target)
	if err != nil {
		return err
	}
	if image, ok := strings.CutPrefix(m.device, loopPrefix); ok {
		loop, err := r.attachLoop(ctx, image, m.flags&unix.MS_RDONLY != 0)
		if err != nil {
			return err
		}
		defer loop.Close()
		m.device = loop.Name()
	} else if m.flags&(unix.MS_BIND|unix.MS_REMOUNT) == unix.MS_BIND {
		if m.device, err = r.Root.Resolve(m.device); err != nil {
			return err
		}
	}
	if err := unix.Mount(m.device, target, m.fsType, m.flags, m.options); err != nil {
		return &fs.PathError{Op: "mount", Path: m.target, Err: needing("CAP_SYS_ADMIN", err)}
	}
	return nil
}

// loopPrefix marks a device that is an image file.
const loopPrefix = "loop@"

// attachLoop returns a loop device that lasts while it is open or mounted.
func (r *Runner) attachLoop(ctx context.Context, path string, readOnly bool) (*os.File, error) {
	flag := os.O_RDWR
	if readOnly {
		flag = os.O_RDONLY
	}
	image, err := r.open(ctx, path, flag)
	if err != nil {
		return nil, err
	}
	defer image.Close()
	control, err := os.Open("/dev/loop-control")
	if err != nil {
		return nil, err
	}
	defer control.Close()
	number, err := unix.IoctlRetInt(int(control.Fd()), unix.LOOP_CTL_GET_FREE)
	if err != nil {
		return nil, fmt.Errorf("no free loop device: %w", err)
	}
	device := fmt.Sprintf("/dev/loop%d", number)
	if _, err := os.Stat(device); err != nil {
		device = fmt.Sprintf("/dev/block/loop%d", number)
	}
	loop, err := os.OpenFile(device, flag, 0)
	if err != nil {
		return nil, err
	}
	config := unix.LoopConfig{Fd: uint32(image.Fd()), Info: unix.LoopInfo64{Flags: unix.LO_FLAGS_AUTOCLEAR}}
	if err := unix.IoctlLoopConfigure(int(loop.Fd()), &config); err != nil {
		loop.Close()
		return nil, fmt.Errorf("cannot attach %s to %s: %w", path, device, err)
	}
	return loop, nil
}

func (r *Runner) umount(_ context.Context, args []string) error {
	target, err := r.Root.Resolve(args[0])
	if err != nil {
		return err
	}
	if err := unix.Unmount(target, unix.UMOUNT_NOFOLLOW); err != nil {
		return &fs.PathError{Op: "umount", Path: args[0], Err: needing("CAP_SYS_ADMIN", err)}
	}
	return nil
}
