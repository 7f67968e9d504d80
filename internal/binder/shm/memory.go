// Package shm is the userspace driver's data path: the [Lane] that carries a
// two-way call, and the ring that carries oneway calls.
//
// The peer can write to the shared memory at any time, so every word of it is
// read once, into private memory, and only then checked. The memory is sealed, so
// the peer cannot make it fault by shrinking it.
package shm

import (
	"fmt"
	"os"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/binder/brokerproto"
)

const seals = unix.F_SEAL_SHRINK | unix.F_SEAL_GROW | unix.F_SEAL_SEAL

// cacheLine keeps words that different CPUs write apart, on amd64 and arm64.
const cacheLine = 128

// newMemory returns a sealed file, which takes no memory until it is touched.
func newMemory(name string, size int) (int, error) {
	fd, err := unix.MemfdCreate(name, unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING)
	if err != nil {
		return -1, os.NewSyscallError("memfd_create", err)
	}
	if err = unix.Ftruncate(fd, int64(size)); err == nil {
		_, err = unix.FcntlInt(uintptr(fd), unix.F_ADD_SEALS, seals)
	}
	if err != nil {
		brokerproto.CloseFDs(fd)
		return -1, fmt.Errorf("cannot prepare shared memory: %w", err)
	}
	return fd, nil
}

// mapMemory maps a file that newMemory made, in this process or another.
func mapMemory(fd, size int) ([]byte, error) {
	// The seals go first: only memory has them, and stat may block on other files.
	// Huge pages are refused since touching one can fault.
	var stat unix.Stat_t
	var fs unix.Statfs_t
	if got, err := unix.FcntlInt(uintptr(fd), unix.F_GET_SEALS, 0); err != nil || got&seals != seals ||
		unix.Fstat(fd, &stat) != nil || stat.Size != int64(size) ||
		unix.Fstatfs(fd, &fs) != nil || fs.Type == unix.HUGETLBFS_MAGIC {
		return nil, fmt.Errorf("%w: a descriptor is not %d bytes of sealed memory", brokerproto.ErrProtocol, size)
	}
	memory, err := unix.Mmap(fd, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	return memory, os.NewSyscallError("mmap", err)
}

func unmap(memory []byte) {
	_ = unix.Munmap(memory) // It fails only for what was never mapped.
}

// raceOrder tells the race detector, which cannot see into shared memory, that
// sending comes before receiving when both ends are in one process.
var raceOrder atomic.Uint32

func noteOrder() {
	if raceEnabled {
		raceOrder.Add(1)
	}
}
