package launcher

import (
	"encoding/json"
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/binder/trap"
)

// Binder says which programs get the emulated binder devices, and who serves them.
// With the zero value none does.
type Binder struct {
	Mode    BinderMode
	Devices BinderDevices
	// BeforeAndroid, if set, is called before each start of a program of Android's, whatever the mode and the driver.
	BeforeAndroid func()
}

// BinderMode is a value of --emulate-binder. A service's own option overrides it.
type BinderMode string

// The modes.
const (
	// EmulateAuto chooses the programs that Android's linker loads, and their scripts.
	EmulateAuto BinderMode = "auto"
	EmulateAll  BinderMode = "all"
	EmulateNone BinderMode = "none"
)

// BinderDevices is the emulator.
type BinderDevices interface {
	// Prepare makes the device files, before each start of a program that gets them.
	// It returns [trap.ErrNotNeeded] if the kernel's driver is in use.
	Prepare() error
	// Serve takes over the seccomp listener of a service. It does not block.
	Serve(listener int, name string)
}

// trapBinder comes while the launcher still has its privileges, which may spare
// the program no_new_privs.
func (l *launcher) trapBinder() error {
	if !l.TrapBinder {
		return nil
	}
	message, err := json.Marshal(report{Binder: true})
	if err != nil {
		return err
	}
	socket := int(l.socket.Fd())
	listener, err := trap.Install()
	if err != nil {
		l.report(report{Binder: true, Text: err.Error()})
		return nil
	}
	defer unix.Close(listener)
	// With the filter in place and nobody to answer, the program would be worse off than without.
	if err := unix.Sendmsg(socket, message, unix.UnixRights(listener), nil, unix.MSG_NOSIGNAL); err != nil {
		return fmt.Errorf("cannot hand over its binder calls: %w", err)
	}
	return nil
}
