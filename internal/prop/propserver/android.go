package propserver

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"slices"

	"github.com/halinit/halinit/internal/prop/area"
	"github.com/halinit/halinit/internal/sys/rootfs"
	"github.com/halinit/halinit/internal/sys/rundir"
)

// Where Android's libc looks.
const (
	androidAreaDir   = "/dev"
	androidArea      = "__properties__"
	androidSocketDir = "/dev/socket"
	androidSocket    = "property_service"
)

// PublishAndroid puts the properties in the real /dev, for programs built for
// Android, or warns that it cannot. Only the first call does anything.
func (s *Server) PublishAndroid() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.servesAndroid || s.ctx.Err() != nil {
		return
	}
	s.servesAndroid = true
	var err error
	switch {
	case os.Geteuid() != 0:
		err = errors.New("their libc trusts only an area that belongs to root")
	case len(s.published) == 0 || !s.store.root.IsReal():
		err = s.publishBelow(rootfs.Root{})
	}
	if err != nil {
		s.store.log.Warn("Android's programs cannot read halinit's properties in /dev/__properties__, and libhidl will spin waiting for them; "+
			"use --chroot, or run halinit as root in a container of its own", "reason", err)
	}
}

// androidFiles is what halinit put below /dev.
//
// The area there is a second copy, kept in step with the first. Android's libc
// follows no symlink, a hard link cannot leave the runtime folder's file system,
// and a bind mount needs a capability that containers lack.
type androidFiles struct {
	rundir.Entries
	mirror *area.Writer
}

// publishBelow makes both files or neither, so that no program reads one
// property service and writes to another.
func (s *Server) publishBelow(root rootfs.Root) error {
	f := &androidFiles{}
	socketDir, err := f.Folder(root, androidSocketDir)
	if err != nil {
		return err
	}
	areaDir, err := f.Folder(root, androidAreaDir)
	if err != nil {
		return err
	}
	areaPath := areaDir.Path(androidArea)
	if err := socketDir.Vacant(androidSocket); err != nil {
		return err
	}
	if err := vacate(areaPath); err != nil {
		return err
	}

	var listener *net.UnixListener
	if listener, err = socketDir.Listen("unix", androidSocket); err != nil {
		return err
	}
	if err = f.Add(socketDir.Path(androidSocket), 0o666); err == nil {
		f.mirror, err = area.Create(areaPath)
	}
	if err == nil {
		err = errors.Join(f.Add(areaPath, 0o444), s.store.startMirror(f.mirror))
	}
	if err != nil {
		return errors.Join(err, s.withdraw(f), listener.Close())
	}
	s.published = append(s.published, f)
	s.listen(listener)
	return nil
}

// vacate makes sure that nothing is at the area's place but the remains of a dead program.
func vacate(areaPath string) error {
	if _, err := os.Lstat(areaPath); errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if !area.Abandoned(areaPath) {
		return fmt.Errorf("%s belongs to another program", areaPath)
	}
	return os.Remove(areaPath)
}

func (s *Server) withdraw(f *androidFiles) error {
	if f.mirror == nil {
		return f.Remove()
	}
	return errors.Join(f.Remove(), s.store.stopMirror(f.mirror))
}

// startMirror copies every property to mirror, which then gets each change too.
func (s *Store) startMirror(mirror *area.Writer) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.mirrors = append(s.mirrors, mirror)
	for name, value := range s.area.All() {
		if err := mirror.Set(name, value); err != nil {
			return err
		}
	}
	return nil
}

func (s *Store) stopMirror(mirror *area.Writer) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.mirrors = slices.DeleteFunc(s.mirrors, func(other *area.Writer) bool { return other == mirror })
	return mirror.Close()
}
