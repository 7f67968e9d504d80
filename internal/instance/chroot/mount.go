package chroot

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// mountNew mounts a new file system, making the folder if need be.
func mountNew(kind, target string, flags uintptr, data string) error {
	if err := makeDir(target); err != nil {
		return err
	}
	if err := unix.Mount(kind, target, kind, flags, data); err != nil {
		return fmt.Errorf("mount %s on %s: %w", kind, target, err)
	}
	return nil
}

// bind shows a file, or a folder with all mounts below it, at target, which it makes if need be.
func bind(source, target string) error {
	info, err := os.Stat(source)
	if err == nil && info.IsDir() {
		err = makeDir(target)
	} else if _, absent := os.Stat(target); err == nil && absent != nil {
		err = makeFile(target, nil)
	}
	if err != nil {
		return err
	}
	if err := unix.Mount(source, target, "", unix.MS_BIND|unix.MS_REC, ""); err != nil {
		return fmt.Errorf("mount %s on %s: %w", source, target, err)
	}
	return nil
}

func bindReadOnly(source, target string) error {
	if err := bind(source, target); err != nil {
		return err
	}
	return makeReadOnly(target)
}

// makeReadOnly repeats the mount's other flags, which a user namespace may not clear.
func makeReadOnly(target string) error {
	var mount unix.Statfs_t
	err := unix.Statfs(target, &mount)
	if err == nil {
		kept := uintptr(mount.Flags) & (unix.MS_NOSUID | unix.MS_NODEV | unix.MS_NOEXEC)
		err = unix.Mount("", target, "", unix.MS_REMOUNT|unix.MS_BIND|unix.MS_RDONLY|kept, "")
	}
	if err != nil {
		return fmt.Errorf("make %s read-only: %w", target, err)
	}
	return nil
}

// mountPoints lists this process's, each once and after those above it.
func mountPoints() []string {
	table, _ := os.ReadFile("/proc/self/mountinfo") // /proc was needed to get here.
	unescape := strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`)
	var points []string
	for line := range strings.Lines(string(table)) {
		if fields := strings.Split(line, " "); len(fields) > 4 {
			points = append(points, unescape.Replace(fields[4]))
		}
	}
	slices.Sort(points)
	return slices.Compact(points)
}

func isBelow(path, dir string) bool {
	return path != dir && strings.HasPrefix(path, strings.TrimSuffix(dir, "/")+"/")
}

// makeDir sees to it that path leads to a folder.
func makeDir(path string) error {
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		return nil
	}
	return create(path, func() error { return os.Mkdir(path, 0o755) })
}

func makeFile(path string, content []byte) error {
	return create(path, func() error { return os.WriteFile(path, content, 0o644) })
}

// create has do make path, in place of any file or dangling link, even in a read-only folder.
func create(path string, do func() error) error {
	dir := filepath.Dir(path)
	if err := makeDir(dir); err != nil {
		return err
	}
	if unix.Access(dir, unix.W_OK) != nil {
		if err := unfold(dir, filepath.Base(path)); err != nil {
			return err
		}
	}
	_ = os.Remove(path) // As a rule there is nothing.
	return do()
}

// unfold covers a folder with a writable one that has the same entries, but for one.
func unfold(dir, except string) error {
	covered, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer covered.Close()
	names, err := covered.Readdirnames(-1)
	if err != nil {
		return err
	}
	if err := mountNew("tmpfs", dir, unix.MS_NODEV, "mode=755"); err != nil {
		return err
	}
	for _, name := range slices.DeleteFunc(names, func(name string) bool { return name == except }) {
		source, target := fmt.Sprintf("/proc/self/fd/%d/%s", covered.Fd(), name), filepath.Join(dir, name)
		if link, notLink := os.Readlink(source); notLink == nil {
			err = os.Symlink(link, target)
		} else {
			err = bind(source, target)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func ignoreExisting(err error) error {
	if errors.Is(err, fs.ErrExist) {
		return nil
	}
	return err
}
