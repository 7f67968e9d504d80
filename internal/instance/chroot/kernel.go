package chroot

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/sys/rootfs"
)

const inert = unix.MS_NOSUID | unix.MS_NODEV | unix.MS_NOEXEC

// mountProc makes read-only the parts of /proc that act on the whole machine.
func mountProc() error {
	if err := mountNew("proc", "/proc", inert, ""); err != nil {
		return err
	}
	// liblog drops what finds logdw's queue full, so Android lengthens it. This is the namespace's own.
	_ = os.WriteFile("/proc/sys/net/unix/max_dgram_qlen", []byte("600"), 0)
	for _, name := range []string{"sys", "sysrq-trigger", "irq", "bus", "fs", "acpi", "scsi", "mtrr", "dynamic_debug"} {
		path := filepath.Join("/proc", name)
		if err := bindReadOnly(path, path); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

// mountSys leaves /sys empty where a user namespace may not mount one.
func mountSys() error {
	if mountNew("sysfs", "/sys", inert|unix.MS_RDONLY, "") == nil {
		return nil
	}
	return mountNew("tmpfs", "/sys", inert|unix.MS_RDONLY, "mode=755")
}

// makeDev makes a /dev with the usual devices and the extra ones, which map a path
// inside to the host's. Being read-only, their mounts keep a chmod from the host.
func makeDev(extra map[string]string) error {
	err := inOrder(
		func() error { return mountNew("tmpfs", "/dev", unix.MS_NOSUID|unix.MS_NODEV, "mode=755") },
		func() error { return os.Mkdir("/dev/socket", 0o755) },
		func() error { return os.Mkdir("/dev/shm", fs.ModeSticky|0o777) },
		func() error {
			return mountNew("devpts", "/dev/pts", unix.MS_NOSUID|unix.MS_NOEXEC, "newinstance,ptmxmode=666,mode=620")
		},
	)
	for name, target := range map[string]string{
		"ptmx": "pts/ptmx", "fd": "/proc/self/fd", "stdin": "fd/0", "stdout": "fd/1", "stderr": "fd/2",
	} {
		err = errors.Join(err, os.Symlink(target, "/dev/"+name))
	}
	for _, name := range []string{"null", "zero", "full", "random", "urandom", "tty"} {
		if failed := bindReadOnly(host+"/dev/"+name, "/dev/"+name); !errors.Is(failed, fs.ErrNotExist) {
			err = errors.Join(err, failed)
		}
	}
	for path, device := range extra {
		err = errors.Join(err, bindReadOnly(host+device, path))
	}
	return err
}

// binderNames returns where Android's programs look for the driver, the one for HALs first.
func binderNames() []string { return []string{"/dev/hwbinder", "/dev/binder", "/dev/vndbinder"} }

// binderDevices finds the host's, by the path that each should have inside. Without
// the one for HALs the kernel's driver is not used, and the names must stay free.
func binderDevices(forHALs string) map[string]string {
	devices := map[string]string{}
	add := func(path, name string) bool {
		device, _ := realPath(name) // Stat will fail too.
		info, err := os.Stat(device)
		if err != nil || info.Mode()&fs.ModeCharDevice == 0 {
			return false
		}
		devices[filepath.Join("/", path)] = device
		return true
	}
	if names := binderNames(); add(names[0], forHALs) {
		add(forHALs, forHALs)
		for _, name := range names[1:] {
			_ = add(name, filepath.Join(filepath.Dir(forHALs), filepath.Base(name))) || add(name, name)
		}
	}
	return devices
}

// ReleaseBinder takes the kernel's devices out of /dev again, for an instance that
// has turned out not to use them. It does nothing but under --chroot.
func ReleaseBinder(root rootfs.Root) {
	if root.ChrootDir() == "" {
		return
	}
	for _, name := range binderNames() {
		if unix.Unmount(name, unix.MNT_DETACH) == nil {
			_ = os.Remove(name) // It is an empty file of ours.
		}
	}
}

func raiseLoopback() error {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return fmt.Errorf("bring up lo: %w", err)
	}
	defer unix.Close(fd)
	request, _ := unix.NewIfreq("lo") // The name is short enough.
	request.SetUint16(unix.IFF_UP)
	if err := unix.IoctlIfreq(fd, unix.SIOCSIFFLAGS, request); err != nil {
		return fmt.Errorf("bring up lo: %w", err)
	}
	return nil
}
