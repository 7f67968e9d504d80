package chroot

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/sys/rootfs"
	"github.com/halinit/halinit/internal/sys/rundir"
)

const (
	// workshop is covered with a tmpfs to build in. It always exists, and hides nothing that is needed.
	workshop = "/proc/fs"
	// host is where the old root lies, until the new one is complete.
	host = "/.halinit-host"
)

// Options says what [Enter] builds.
type Options struct {
	Dir string
	// BinderDevice is the kernel's device for HALs, or "" to leave all of the kernel's out.
	BinderDevice string
	// Properties are those of --prop, which the root's linkerconfig reads too.
	Properties map[string]string
	Log        *slog.Logger
}

// Enter builds the root, and returns with this process at its top.
func Enter(options Options) (rootfs.Root, error) {
	if !Started() {
		return rootfs.Root{}, errors.New("not in namespaces of its own")
	}
	if fd, err := strconv.Atoi(os.Getenv(childVar)); err == nil {
		unix.Close(fd)
	}
	// systemd's sockets are out of reach from here.
	for _, name := range []string{childVar, "NOTIFY_SOCKET", "WATCHDOG_USEC", "JOURNAL_STREAM"} {
		_ = os.Unsetenv(name) // It cannot fail on Linux.
	}
	defer unix.Umask(unix.Umask(0))

	root, err := build(options)
	if errors.Is(err, unix.EPERM) || errors.Is(err, errNoMounts) {
		err = fmt.Errorf("%w; %s", err, refusedAdvice)
	}
	if err != nil {
		return root, fmt.Errorf("cannot make %s the root: %w", options.Dir, err)
	}
	configureLinker(root, options)
	return root, nil
}

var errNoMounts = errors.New("cannot mount")

func build(options Options) (rootfs.Root, error) {
	dir, err := realPath(options.Dir)
	if err != nil {
		return rootfs.Root{}, err
	}
	source, err := rootfs.New(dir)
	if err != nil {
		return rootfs.Root{}, err
	}
	root := rootfs.Chrooted(source, mapsOneUser())
	devices := binderDevices(options.BinderDevice)
	if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""); err != nil {
		return root, fmt.Errorf("%w: %w", errNoMounts, err)
	}
	layers := &layers{top: dir, scratch: workshop, oneUser: root.OneUser(), mounts: mountPoints()}
	view := filepath.Join(workshop, "view")

	err = inOrder(
		func() error { return mountNew("tmpfs", workshop, unix.MS_NODEV, "mode=755") },
		func() error { return layers.place(dir, view) },
		func() error { return pivot(view) },
		// From here on no symlink in the tree can lead to the host.
		mountProc,
		func() error { return graft(source.Grafts(), host+view) },
		mountSys,
		func() error { return makeDev(devices) },
		func() error { return ignoreExisting(os.Mkdir("/tmp", fs.ModeSticky|0o777)) },
		func() error { return furnishAndroid(source.APEXes()) },
		func() error { return share(os.Getenv(rundir.EnvVar)) },
		func() error { return share(os.Getenv(stateDirVar)) },
		func() error { return unix.Unmount(host, unix.MNT_DETACH) },
		func() error { return os.Remove(host) },
		raiseLoopback,
	)
	if len(layers.readOnly) > 0 {
		options.Log.Info("without overlayfs, what is too large to copy to memory is read-only",
			"paths", strings.Join(layers.readOnly, " "), "cause", layers.noOverlay)
	}
	return root, err
}

func inOrder(steps ...func() error) error {
	for _, step := range steps {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

// mapsOneUser reports whether this user namespace has a single uid.
func mapsOneUser() bool {
	ranges, _ := os.ReadFile("/proc/self/uid_map") // Without user namespaces there is none.
	fields := strings.Fields(string(ranges))
	return len(fields) == 3 && fields[2] == "1"
}

// pivot moves to a second mount of the view, so that grafts hide nothing in the first.
func pivot(view string) error {
	top := filepath.Join(workshop, "root")
	if err := inOrder(
		func() error { return bind(view, top) },
		func() error { return os.Mkdir(top+host, 0o700) },
	); err != nil {
		return err
	}
	if err := unix.PivotRoot(top, top+host); err != nil {
		return fmt.Errorf("pivot_root: %w", err)
	}
	return errors.Join(os.Chdir("/"), os.Setenv("PWD", "/"))
}

func graft(grafts []rootfs.Graft, view string) error {
	for _, g := range grafts {
		var err error
		if g.Link != "" {
			err = create(g.Path, func() error { return os.Symlink(g.Link, g.Path) })
		} else {
			err = bind(filepath.Join(view, g.Source), g.Path)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// share gives a folder of the host the same path inside, so that its name holds on both sides.
func share(dir string) error {
	if dir == "" {
		return nil
	}
	return bind(host+dir, dir)
}
