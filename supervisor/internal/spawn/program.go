package spawn

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/sys/elfdeps"
)

// findProgram decides on the path to execute.
func (l *launch) findProgram() error { return l.locateProgram(l.belowRoot) }

// locateProgram asks onHost where a path lies on this machine.
func (l *launch) locateProgram(onHost func(string) (string, error)) (err error) {
	name, path := l.Args[0], ""
	if strings.Contains(name, "/") {
		if err = l.mayBlock("the program " + name); err == nil {
			path, err = onHost(name)
		}
	} else {
		path, err = searchPath(name, l.env.get("PATH"), func(candidate string) (string, error) {
			if err := l.mayBlock("the search of PATH, at " + filepath.Dir(candidate)); err != nil {
				return "", err
			}
			return onHost(candidate)
		})
	}
	l.plan.Path = []byte(path)
	return err
}

// belowRoot follows links as they would be followed if the root were "/".
func (l *launch) belowRoot(path string) (string, error) {
	root := l.spawner.Root
	if root.IsReal() {
		return path, nil
	}
	path = l.inWorkdir(path)
	resolved, err := root.Resolve(path)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, unix.ENOTDIR) {
		if problem := elfdeps.Explain(root, path); problem != nil {
			return "", fmt.Errorf("%w: %w", ErrNoProgram, problem)
		}
		if target, err := os.Readlink(root.Path(path)); err == nil {
			return "", fmt.Errorf("%w: %s is a link to %s, which is not there below the root", ErrNoProgram, root.Path(path), target)
		}
		return "", fmt.Errorf("%w: %s", ErrNoProgram, root.Path(path))
	}
	// A script learns its name from the path and not from argv[0], so keep that where it leads the same way.
	if same, _ := filepath.EvalSymlinks(root.Path(path)); err == nil && same == resolved {
		return root.Path(path), nil
	}
	return resolved, err
}

// searchPath prefers an executable file, but settles for one whose start will say what is wrong with it.
func searchPath(name, list string, onHost func(string) (string, error)) (string, error) {
	var found string
	for _, dir := range filepath.SplitList(list) {
		path, err := onHost(filepath.Join(dir, name))
		if err != nil {
			continue
		}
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

// explainELF says what keeps the program from being loaded, if that can be told. It reads many files.
func (l *launch) explainELF() error {
	path := l.Args[0]
	if l.spawner.Root.IsReal() {
		path = string(l.plan.Path)
	}
	if !filepath.IsAbs(path) {
		return nil
	}
	return elfdeps.Explain(l.spawner.Root, path)
}

// explainExit names the library whose lack has made Android's linker give up.
func (l *launch) explainExit(exit *Exit) {
	const linkingTime = 5 * time.Second
	if !l.forAndroid || exit.Code != 1 && exit.Code != 127 || exit.Cause != "" || time.Since(l.process.forkedAt) > linkingTime {
		return
	}
	cause := make(chan error, 1)
	go func() { cause <- l.explainELF() }()
	select {
	case err := <-cause:
		if err != nil {
			exit.Cause = err.Error()
		}
	case <-time.After(linkingTime):
	}
}

// explainStart improves on the error of a failed exec.
func (l *launch) explainStart(err error) error {
	plain := explainExec(err, string(l.plan.Path), string(l.plan.Dir))
	if !errors.Is(err, unix.ENOENT) && !errors.Is(err, unix.ENOEXEC) {
		return plain
	}
	switch problem := l.explainELF(); {
	case problem == nil:
		return plain
	case errors.Is(plain, ErrNoProgram):
		return fmt.Errorf("%w: %w", ErrNoProgram, problem)
	default:
		return problem
	}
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
