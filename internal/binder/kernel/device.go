package kernel

import (
	"errors"
	"fmt"
	"runtime"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/binder/abi"
)

// DefaultDevice is where Android keeps the device for HIDL.
const DefaultDevice = "/dev/hwbinder"

var (
	// ErrNoDevice reports that a path does not lead to a binder device.
	ErrNoDevice = errors.New("no binder device")
	// ErrHasManager reports that another process is the device's context manager.
	ErrHasManager = errors.New("another service manager is running")
)

// device is an open binder device, and the memory in which the kernel delivers
// transactions to this process.
type device struct {
	fd      int
	spare   int // a duplicate of fd, for wake
	mapping []byte

	mu      sync.Mutex
	closing bool
	users   sync.WaitGroup
}

// mappingSize is what Android's libraries map. All the transactions that a
// process has yet to finish share it, and oneway calls may take half.
func mappingSize() int { return 1<<20 - 2*unix.Getpagesize() }

func openDevice(path string) (*device, error) {
	fd, err := unix.Open(path, unix.O_RDWR|unix.O_CLOEXEC|unix.O_NOCTTY, 0)
	if err != nil {
		return nil, explainOpen(path, err)
	}
	dev := &device{fd: fd}
	if err := dev.setUp(path); err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	return dev, nil
}

func explainOpen(path string, err error) error {
	switch {
	case errors.Is(err, unix.ENOENT), errors.Is(err, unix.ENODEV), errors.Is(err, unix.ENXIO):
		return fmt.Errorf("%w at %s: %w; try \"modprobe binder_linux devices=hwbinder\" or mount binderfs, "+
			"in a container pass the device in (docker run --device), or run halinit with --transport user", ErrNoDevice, path, err)
	case errors.Is(err, unix.EISDIR):
		return fmt.Errorf("%w at %s: it is a folder; if that is binderfs, name the hwbinder in it", ErrNoDevice, path)
	case errors.Is(err, unix.EACCES), errors.Is(err, unix.EPERM):
		return fmt.Errorf("cannot open %s: %w; every HAL and client must be able to read and write it (chmod 666), "+
			"and a container's device rules must allow it", path, err)
	default:
		return fmt.Errorf("cannot open %s: %w", path, err)
	}
}

func (dev *device) setUp(path string) (err error) {
	var version int32
	if dev.ioctl(abi.IoctlVersion, unsafe.Pointer(&version)) != nil {
		return fmt.Errorf("%w at %s: it is some other kind of file", ErrNoDevice, path)
	}
	if version != abi.Version {
		return fmt.Errorf("%s speaks binder protocol %d, not %d; build the kernel without CONFIG_ANDROID_BINDER_IPC_32BIT",
			path, version, abi.Version)
	}
	if dev.spare, err = unix.FcntlInt(uintptr(dev.fd), unix.F_DUPFD_CLOEXEC, 0); err != nil {
		return fmt.Errorf("cannot open %s: %w", path, err)
	}
	dev.mapping, err = unix.Mmap(dev.fd, 0, mappingSize(), unix.PROT_READ, unix.MAP_PRIVATE|unix.MAP_NORESERVE)
	if err != nil {
		return errors.Join(fmt.Errorf("cannot map %s: %w", path, err), unix.Close(dev.spare))
	}
	return nil
}

// becomeManager makes the node whose pointer is 0 everyone else's handle 0.
func (dev *device) becomeManager(path string) error {
	err := dev.ioctl(abi.IoctlSetContextMgrExt, unsafe.Pointer(&abi.FlatObject{Flags: abi.NodeAcceptsFDs}))
	if errors.Is(err, unix.EINVAL) { // On older kernels a manager cannot be sent descriptors.
		err = dev.ioctl(abi.IoctlSetContextMgr, unsafe.Pointer(new(int32)))
	}
	switch {
	case err == nil:
		return nil
	case errors.Is(err, unix.EBUSY):
		return fmt.Errorf("%w on %s; stop it, or use another device", ErrHasManager, path)
	case errors.Is(err, unix.EPERM):
		return fmt.Errorf("cannot manage %s: %w; the kernel keeps that role for the first user who had it", path, err)
	default:
		return fmt.Errorf("cannot manage %s: %w", path, err)
	}
}

// enter keeps the device open until leave, unless it is already closing.
func (dev *device) enter() bool {
	dev.mu.Lock()
	defer dev.mu.Unlock()
	if !dev.closing {
		dev.users.Add(1)
	}
	return !dev.closing
}

func (dev *device) leave() { dev.users.Done() }

// close wakes the device's users, who must by now have a reason to leave, and
// waits for them. The kernel lets go of the process only after both munmap and close.
func (dev *device) close() error {
	dev.mu.Lock()
	dev.closing = true
	dev.mu.Unlock()
	dev.wake()
	dev.users.Wait()
	return errors.Join(unix.Munmap(dev.mapping), unix.Close(dev.spare), unix.Close(dev.fd))
}

// wake makes each thread's current or next read return, even with nothing read.
// The kernel does that whenever any descriptor of the device is closed. Unlike a
// signal it cannot come too early, and by dup3 it needs no free descriptor.
// The emulated device cannot see a close, and takes an empty exchange for one.
func (dev *device) wake() {
	_, _, _ = dev.exchange(nil, nil)                 // There is nothing in it to fail.
	_ = unix.Dup3(dev.fd, dev.spare, unix.O_CLOEXEC) // It cannot fail for two open descriptors.
}

func (dev *device) ioctl(request uintptr, argument unsafe.Pointer) error {
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(dev.fd), request, uintptr(argument)); errno != 0 {
		return errno
	}
	return nil
}

// exchange writes commands and then, if in has room, waits for some to read. An
// interruption is not an error: the counts say how far it got.
func (dev *device) exchange(out abi.Stream, in []byte) (written, read int, err error) {
	request := abi.WriteRead{
		WriteSize: uint64(len(out)), WriteBuffer: addressOf(out),
		ReadSize: uint64(len(in)), ReadBuffer: addressOf(in),
	}
	err = dev.ioctl(abi.IoctlWriteRead, unsafe.Pointer(&request))
	runtime.KeepAlive(out)
	runtime.KeepAlive(in)
	if errors.Is(err, unix.EINTR) {
		err = nil
	}
	return int(request.WriteConsumed), int(request.ReadConsumed), err
}

// view returns part of the mapping, or false if that is not where it lies.
func (dev *device) view(address, size uint64) ([]byte, bool) {
	start, limit := address-addressOf(dev.mapping), uint64(len(dev.mapping))
	if start > limit || size > limit-start {
		return nil, false
	}
	return dev.mapping[start : start+size], true
}
