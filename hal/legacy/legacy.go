// Package legacy loads Android's legacy HAL modules: C libraries that export an
// hw_module_t named HMI. It is hw_get_module for Go, and needs no C compiler, only
// the system's C library at run time.
//
// A module is a file ID.VARIANT.so in lib64/hw below /odm, /vendor or /system, and
// below $HALINIT_ROOT if that is set. The variants, in order, are the values of
// the properties ro.hardware.ID, ro.hardware, ro.product.board, ro.board.platform
// and ro.arch, and then "default". With no halinit running there is only the last.
package legacy

import (
	"errors"
	"fmt"
	"runtime"
	"runtime/debug"
	"sync"
	"syscall"
	"unsafe"

	"github.com/ebitengine/purego"
	"golang.org/x/sys/unix"
)

// hwModule is the start of C's hw_module_t.
type hwModule struct {
	tag              uint32
	moduleAPIVersion uint16
	halAPIVersion    uint16
	id, name, author *byte
	methods          *struct{ open uintptr }
	dso              uintptr
}

// hwDevice is C's hw_device_t.
type hwDevice struct {
	tag, version uint32
	module       *hwModule
	reserved     [12]uint64
	close        uintptr
}

// DeviceHeaderSize is the size of hw_device_t. A module's own fields follow it.
const DeviceHeaderSize = unsafe.Sizeof(hwDevice{})

// Module is a loaded module. It stays loaded for the life of the process.
type Module struct {
	ID     string
	Name   string
	Author string
	// APIVersion is the module's module_api_version: major * 256 + minor.
	APIVersion uint16
	// Path is the file that was loaded.
	Path string

	hmi *hwModule
}

// GetModule loads the module with that id, as hw_get_module does. The first
// readable file is final, even if it fails to load. If there is none, the error
// matches [io/fs.ErrNotExist] and lists the places searched.
func GetModule(id string) (*Module, error) { return GetModuleByClass(id, "") }

// GetModuleByClass loads one of several modules that share an id, from a file
// ID.INSTANCE.VARIANT.so, as hw_get_module_by_class does.
func GetModuleByClass(id, instance string) (*Module, error) {
	name := id
	if instance != "" {
		name += "." + instance
	}
	path, err := find(name)
	if err != nil {
		return nil, fmt.Errorf("cannot find the legacy module %s: %w", name, err)
	}
	module, err := load(id, path)
	if err != nil {
		return nil, fmt.Errorf("cannot load the legacy module %s: %w", path, err)
	}
	return module, nil
}

func load(id, path string) (*Module, error) {
	// dlerror's text belongs to the thread.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	handle, err := purego.Dlopen(path, purego.RTLD_NOW|purego.RTLD_LOCAL)
	if err != nil {
		return nil, err
	}
	module, err := adopt(id, handle)
	if err != nil {
		return nil, errors.Join(err, purego.Dlclose(handle))
	}
	module.Path = path
	return module, nil
}

// adopt checks a library's HMI, and notes the library's handle there.
func adopt(id string, handle uintptr) (module *Module, err error) {
	address, err := purego.Dlsym(handle, "HMI")
	if err != nil {
		return nil, errors.New("it has no symbol HMI; define HAL_MODULE_INFO_SYM, and do not make it static")
	}
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if recover() != nil {
			module, err = nil, errors.New("its HMI is not a writable hw_module_t; is it declared const?")
		}
	}()
	hmi := *(**hwModule)(unsafe.Pointer(&address))
	module = &Module{
		ID:         unix.BytePtrToString(hmi.id),
		Name:       unix.BytePtrToString(hmi.name),
		Author:     unix.BytePtrToString(hmi.author),
		APIVersion: hmi.moduleAPIVersion,
		hmi:        hmi,
	}
	if module.ID != id {
		return nil, fmt.Errorf("its id is %.100q, not %q", module.ID, id)
	}
	hmi.dso = handle
	return module, nil
}

// Pointer returns the module's HMI, for modules that extend hw_module_t.
func (m *Module) Pointer() unsafe.Pointer { return unsafe.Pointer(m.hmi) }

// Open opens one of the module's devices. If the module refuses, the error matches
// the [syscall.Errno] that it returned.
func (m *Module) Open(name string) (*Device, error) {
	if m.hmi.methods == nil || m.hmi.methods.open == 0 {
		return nil, fmt.Errorf("cannot open %q: %s has no open method", name, m.Path)
	}
	var open func(module *hwModule, name string, device **hwDevice) int32
	purego.RegisterFunc(&open, m.hmi.methods.open)
	device := new(*hwDevice)
	err := errorOf(open(m.hmi, name, device))
	if err == nil && *device == nil {
		err = errors.New("the module returned no device")
	}
	if err != nil {
		return nil, fmt.Errorf("cannot open %q of %s: %w", name, m.Path, err)
	}
	return &Device{hw: *device}, nil
}

// Device is an open device. To call its functions, declare a struct that starts
// with [DeviceHeaderSize] bytes, and call through cgo or purego.
type Device struct {
	hw     *hwDevice
	closed sync.Once
}

// Pointer returns the hw_device_t, which is valid until [Device.Close].
func (d *Device) Pointer() unsafe.Pointer { return unsafe.Pointer(d.hw) }

// Close calls the device's close function, if it has one. Later calls do nothing.
func (d *Device) Close() (err error) {
	d.closed.Do(func() {
		if d.hw.close != 0 {
			var closeDevice func(*hwDevice) int32
			purego.RegisterFunc(&closeDevice, d.hw.close)
			err = errorOf(closeDevice(d.hw))
		}
	})
	return err
}

// errorOf reads a module's status, which by custom is 0 or a negated errno.
func errorOf(status int32) error {
	if status == 0 {
		return nil
	}
	return syscall.Errno(max(status, -status))
}
