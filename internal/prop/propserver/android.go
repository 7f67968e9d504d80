package propserver

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"syscall"

	"github.com/halinit/halinit/internal/prop/area"
	"github.com/halinit/halinit/internal/sys/rundir"
)

// Where Android's libc looks.
const (
	androidAreaDir   = "/dev"
	androidArea      = "__properties__"
	androidSocketDir = "/dev/socket"
	androidSocket    = "property_service"
)

// androidFiles is what halinit put below /dev.
//
// The area there is a second copy, kept in step with the first. Android's libc
// follows no symlink, a hard link cannot leave the runtime folder's file system,
// and a bind mount needs a capability that containers lack.
type androidFiles struct {
	store    *Store
	listener *net.UnixListener
	made     map[string]fs.FileInfo // by path on the host
}

// publishAndroid makes both files or neither, so that no program reads one
// property service and writes to another.
func publishAndroid(store *Store) (*androidFiles, error) {
	if err := store.root.MkdirAll(androidSocketDir, 0o755); err != nil {
		return nil, err
	}
	areaDir, err := store.root.Resolve(androidAreaDir)
	if err != nil {
		return nil, err
	}
	resolved, err := store.root.Resolve(androidSocketDir)
	if err != nil {
		return nil, err
	}
	socketDir, areaPath := rundir.Dir(resolved), filepath.Join(areaDir, androidArea)
	if err := vacate(socketDir, areaPath); err != nil {
		return nil, err
	}

	f := &androidFiles{store: store, made: map[string]fs.FileInfo{}}
	if f.listener, err = socketDir.Listen("unix", androidSocket); err != nil {
		return nil, err
	}
	f.remember(socketDir.Path(androidSocket))
	mirror, err := area.Create(areaPath)
	if err == nil {
		f.remember(areaPath)
		err = store.startMirror(mirror)
	}
	if err != nil {
		return nil, errors.Join(err, f.withdraw(), f.listener.Close())
	}
	return f, nil
}

// vacate makes sure that nothing is at either place but the remains of a dead program.
func vacate(socketDir rundir.Dir, areaPath string) error {
	socketPath := socketDir.Path(androidSocket)
	if info, err := os.Lstat(socketPath); err == nil {
		if info.Mode().Type() != fs.ModeSocket {
			return fmt.Errorf("%s exists and is not a socket", socketPath)
		}
		conn, err := socketDir.Dial(context.Background(), "unix", androidSocket)
		if err == nil {
			conn.Close()
		}
		if !errors.Is(err, syscall.ECONNREFUSED) {
			return fmt.Errorf("another program serves %s", socketPath)
		}
	}
	if _, err := os.Lstat(areaPath); errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if !area.Abandoned(areaPath) {
		return fmt.Errorf("%s belongs to another program", areaPath)
	}
	return os.Remove(areaPath)
}

func (f *androidFiles) remember(path string) {
	if info, err := os.Lstat(path); err == nil {
		f.made[path] = info
	}
}

// withdraw removes the files, unless something else has taken their place.
func (f *androidFiles) withdraw() error {
	var errs []error
	for path, made := range f.made {
		if info, err := os.Lstat(path); err == nil && os.SameFile(info, made) {
			errs = append(errs, os.Remove(path))
		}
	}
	return errors.Join(append(errs, f.store.stopMirror())...)
}

// startMirror copies every property to mirror, which then gets each change too.
func (s *Store) startMirror(mirror *area.Writer) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.mirror = mirror
	for name, value := range s.area.All() {
		if err := mirror.Set(name, value); err != nil {
			return err
		}
	}
	return nil
}

func (s *Store) stopMirror() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	mirror := s.mirror
	if mirror == nil {
		return nil
	}
	s.mirror = nil
	return mirror.Close()
}
