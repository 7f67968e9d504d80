package spawn

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

// findProgram returns the path to execute. onHost says where a path lies on this machine.
func findProgram(name string, env variables, onHost func(string) string) (string, error) {
	if strings.Contains(name, "/") {
		return onHost(name), nil
	}
	return searchPath(name, env.get("PATH"), onHost)
}

// searchPath prefers an executable file, but settles for one whose start will say what is wrong with it.
func searchPath(name, list string, onHost func(string) string) (string, error) {
	var found string
	for _, dir := range filepath.SplitList(list) {
		path := onHost(filepath.Join(dir, name))
		info, err := os.Stat(path)
		switch {
		case err != nil || info.IsDir():
		case info.Mode()&0o111 != 0:
			return path, nil
		case found == "":
			found = path
		}
	}
	if found == "" {
		return "", fmt.Errorf("%w: %q is in none of the folders of PATH=%s", ErrNoProgram, name, list)
	}
	return found, nil
}

// explainExec adds to a failed start what its errno alone does not say. A
// relative path starts from dir.
func explainExec(err error, path, dir string) error {
	if !filepath.IsAbs(path) {
		path = filepath.Join(dir, path)
	}
	info, statErr := os.Stat(path)
	var mount unix.Statfs_t
	var hint string
	switch {
	case errors.Is(statErr, fs.ErrNotExist), errors.Is(statErr, unix.ENOTDIR):
		return fmt.Errorf("%w: %s", ErrNoProgram, path)
	case errors.Is(err, unix.EAGAIN):
		hint = "no more processes are allowed"
	case errors.Is(err, unix.EBADF):
		// This is how the child's shuffling of descriptors fails at the limit.
		return fmt.Errorf("cannot run %s: %w", path, unix.EMFILE)
	case errors.Is(err, unix.ENOEXEC):
		hint = "it has no #! line, or is built for another processor"
	case statErr != nil:
		return err
	case errors.Is(err, unix.ENOENT):
		hint = "the file is there, so its #! interpreter or dynamic loader is missing, or its lines end in CRLF"
	case !errors.Is(err, unix.EACCES):
		return err
	case info.IsDir():
		hint = "it is a folder"
	case info.Mode()&0o111 == 0:
		hint = "it is not executable; try chmod +x"
	case unix.Statfs(path, &mount) == nil && mount.Flags&unix.ST_NOEXEC != 0:
		hint = "it lies on a noexec mount"
	default:
		return err
	}
	return fmt.Errorf("%w (%s)", err, hint)
}
