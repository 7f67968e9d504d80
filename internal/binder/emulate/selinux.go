package emulate

import (
	"bytes"
	"encoding/binary"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/binder/trap"
)

// From Android 11 a servicemanager aborts unless libselinux finds SELinux's file
// system, which it knows by the type that statfs reports. So where the kernel has
// none, those programs alone are told that this folder, the second place that
// they try, is one. What it holds says that no policy is loaded and all is allowed.
const selinuxFolder = "/selinux"

var selinuxFiles = map[string][]byte{
	"enforce":      []byte("0"),
	"deny_unknown": []byte("0"),
	"status":       {1, 19: 0}, // version 1, and nothing has ever changed
}

// describeFileSystem answers a statfs.
func (s *Server) describeFileSystem(l *listener, call trap.Call) {
	// The kernel cuts a name at 15 bytes, and so vndservicemanager's.
	if !s.inDev || !strings.Contains(call.ThreadName(), "servicemanag") {
		call.Continue()
		return
	}
	program, err := call.Open()
	if err != nil {
		call.Continue() // Its first ioctl brings the warning.
		return
	}
	defer program.Close()
	wanted := []byte(selinuxFolder + "\x00")
	if path := make([]byte, len(wanted)); program.Read(path, call.Path) != nil || !bytes.Equal(path, wanted) {
		call.Continue()
		return
	}
	if err := s.files.makeSELinux(); err != nil {
		s.warn(l, "cannot stand in for SELinux, without which a servicemanager of Android 11 or later aborts", err)
		call.Continue()
		return
	}
	result := make([]byte, call.ResultSize)
	binary.LittleEndian.PutUint32(result, unix.SELINUX_MAGIC)
	errno, _ := errors.AsType[unix.Errno](program.Write(result, call.Argument))
	call.Answer(errno)
}

func (f *deviceFiles) makeSELinux() error {
	if slices.Contains(*f, filepath.Join(selinuxFolder, "status")) {
		return nil
	}
	if err := os.Mkdir(selinuxFolder, 0o755); err == nil {
		*f = append(*f, selinuxFolder)
	} else if !errors.Is(err, os.ErrExist) {
		return err
	}
	for name, content := range selinuxFiles {
		path := filepath.Join(selinuxFolder, name)
		if err := errors.Join(os.WriteFile(path, content, 0o644), os.Chmod(path, 0o644)); err != nil {
			return err
		}
		*f = append(*f, path)
	}
	return os.Chmod(selinuxFolder, 0o755)
}
