package cgroup

import (
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

// subtreePrefix starts the name of every instance's subtree.
const subtreePrefix = "halinit."

// subtree is this instance's folder in one hierarchy. It is locked for as long as
// the instance lives, which is how other instances know to leave it alone.
type subtree struct {
	dir  string
	lock int
}

func claimSubtree(home string) (*subtree, error) {
	var err error
	// Another instance may take a folder for stale between the mkdir and the lock.
	for range 8 {
		s := &subtree{dir: filepath.Join(home, fmt.Sprintf("%s%08x", subtreePrefix, rand.Uint32()))}
		if err = os.Mkdir(s.dir, 0o755); err != nil {
			break
		}
		if s.lock, err = lockDir(s.dir); err == nil {
			return s, nil
		}
		_ = unix.Rmdir(s.dir) // Unless the other instance was quicker.
	}
	return nil, err
}

func lockDir(dir string) (int, error) {
	fd, err := unix.Open(dir, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return -1, err
	}
	if err = unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB); err == nil {
		err = unix.Access(dir, unix.F_OK)
	}
	if err != nil {
		unix.Close(fd)
		return -1, err
	}
	return fd, nil
}

func (s *subtree) release() error {
	defer unix.Close(s.lock)
	return removeAll(s.dir)
}

// removeStale removes the subtrees in home that are neither locked nor inhabited.
func removeStale(home string) {
	for _, dir := range subgroups(home) {
		if !strings.HasPrefix(filepath.Base(dir), subtreePrefix) {
			continue
		}
		stale := subtree{dir: dir}
		var err error
		if stale.lock, err = lockDir(stale.dir); err == nil {
			_ = stale.release() // The kernel refuses while a process is left.
		}
	}
}

// removeAll removes a cgroup and any that a service made below it.
func removeAll(dir string) error {
	err := unix.Rmdir(dir)
	if errors.Is(err, unix.EBUSY) {
		for _, below := range subgroups(dir) {
			_ = removeAll(below) // If it stays, so does dir.
		}
		err = unix.Rmdir(dir)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return &fs.PathError{Op: "rmdir", Path: dir, Err: err}
	}
	return nil
}
