package fmq

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"runtime"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/hwbinder"
)

// The parts of a queue, in the order of its descriptor's grantors. The last is optional.
const (
	readCounter = iota
	writeCounter
	ringBytes
	flagWord
)

const (
	// cacheLine keeps words that different CPUs write apart, on amd64 and arm64.
	cacheLine = 128
	// maxSize is the largest ring, since libfmq works out its mappings in an int.
	maxSize = math.MaxInt32 - 1<<20
	// ashmemGetSize is the ioctl ASHMEM_GET_SIZE.
	ashmemGetSize = 0x7704
)

// memory is a queue's files and mappings.
//
// Touching it can fault: the peer may shrink a file that is not sealed, and close
// makes the mappings unusable under whoever still uses them. So all access is under guard.
type memory struct {
	descriptor    hwbinder.Queue // with files of its own
	read, written *atomic.Uint64
	data          []byte
	flag          *Flag
	mayShrink     bool

	mappings [][]byte
	life     context.Context // ends with close
	sleepers sync.RWMutex    // held for reading by those in the flag's futex
	close    func() error
}

// create lays the parts out in libfmq's order, but each on cache lines of its own.
func (r *ring) create(flavor Flavor, capacity int) error {
	if flavor != Synchronized && flavor != Unsynchronized {
		return fmt.Errorf("there is no flavor %d", flavor)
	}
	if capacity < 1 || capacity > maxSize/r.quantum {
		return fmt.Errorf("its capacity must be from 1 to %d messages, not %d", maxSize/r.quantum, capacity)
	}
	descriptor := hwbinder.Queue{Quantum: uint32(r.quantum), Flavor: uint32(flavor)}
	size := 0
	for _, extent := range [...]int{readCounter: 8, writeCounter: 8, ringBytes: capacity * r.quantum, flagWord: 4} {
		descriptor.Grantors = append(descriptor.Grantors, hwbinder.Grantor{Offset: uint32(size), Extent: uint64(extent)})
		size += (extent + cacheLine - 1) &^ (cacheLine - 1)
	}
	fd, err := unix.MemfdCreate("MessageQueue", unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING)
	if err != nil {
		return os.NewSyscallError("memfd_create", err)
	}
	descriptor.Handle = &hwbinder.Handle{Files: []*os.File{os.NewFile(uintptr(fd), "message queue")}}
	defer descriptor.Handle.Close()
	if err := unix.Ftruncate(fd, int64(size)); err != nil {
		return os.NewSyscallError("ftruncate", err)
	}
	if _, err := unix.FcntlInt(uintptr(fd), unix.F_ADD_SEALS, unix.F_SEAL_SHRINK|unix.F_SEAL_GROW|unix.F_SEAL_SEAL); err != nil {
		return fmt.Errorf("cannot seal its memory: %w", err)
	}
	return r.open(descriptor)
}

func (r *ring) open(descriptor hwbinder.Queue) error {
	if err := vet(descriptor, r.quantum); err != nil {
		return fmt.Errorf("%w: %w", ErrCorrupt, err)
	}
	m := &memory{descriptor: descriptor}
	m.descriptor.Grantors = slices.Clone(descriptor.Grantors)
	m.descriptor.Handle = &hwbinder.Handle{Ints: slices.Clone(descriptor.Handle.Ints)}
	var end context.CancelFunc
	m.life, end = context.WithCancel(context.Background())
	m.close = sync.OnceValue(func() error {
		end()
		return m.release()
	})
	if err := m.mapParts(descriptor.Handle.Files); err != nil {
		return errors.Join(err, m.close())
	}
	r.attach(m)
	return nil
}

// vet checks all that a descriptor can tell without its files.
func vet(d hwbinder.Queue, quantum int) error {
	switch {
	case d.Handle == nil || len(d.Grantors) <= ringBytes:
		return errors.New("its descriptor is empty or lacks a part")
	case Flavor(d.Flavor) != Synchronized && Flavor(d.Flavor) != Unsynchronized:
		return fmt.Errorf("its flavor is %d", d.Flavor)
	case uint64(d.Quantum) != uint64(quantum):
		return fmt.Errorf("its messages have %d bytes, and this type has %d", d.Quantum, quantum)
	}
	if size := d.Grantors[ringBytes].Extent; size == 0 || size > maxSize || size%uint64(quantum) != 0 {
		return fmt.Errorf("its ring has %d bytes, for messages of %d", size, quantum)
	}
	parts := d.Grantors[:min(len(d.Grantors), flagWord+1)]
	for i, g := range parts {
		least := [...]uint64{readCounter: 8, writeCounter: 8, ringBytes: 1, flagWord: 4}[i]
		switch {
		case int(g.FDIndex) >= len(d.Handle.Files):
			return fmt.Errorf("part %d lies in file %d of %d", i, g.FDIndex, len(d.Handle.Files))
		case g.Extent < least || g.Extent > maxSize || g.Offset%8 != 0 && (i != flagWord || g.Offset%4 != 0):
			return fmt.Errorf("part %d has %d bytes at offset %d", i, g.Extent, g.Offset)
		}
		for j, other := range parts[:i] {
			if g.FDIndex == other.FDIndex && uint64(g.Offset) < uint64(other.Offset)+other.Extent && uint64(other.Offset) < uint64(g.Offset)+g.Extent {
				return fmt.Errorf("parts %d and %d overlap", j, i)
			}
		}
	}
	return nil
}

func (m *memory) mapParts(files []*os.File) error {
	var fds []int
	for _, file := range files {
		fd, err := duplicate(file)
		if err != nil {
			return fmt.Errorf("cannot keep its file: %w", err)
		}
		fds, m.descriptor.Handle.Files = append(fds, fd), append(m.descriptor.Handle.Files, os.NewFile(uintptr(fd), "message queue"))
	}
	for i, g := range m.descriptor.Grantors[:min(len(m.descriptor.Grantors), flagWord+1)] {
		part, err := m.mapPart(fds[g.FDIndex], g)
		if err != nil {
			return fmt.Errorf("%w: part %d: %w", ErrCorrupt, i, err)
		}
		switch start := unsafe.Pointer(&part[0]); i {
		case readCounter:
			m.read = (*atomic.Uint64)(start)
		case writeCounter:
			m.written = (*atomic.Uint64)(start)
		case ringBytes:
			m.data = part
		case flagWord:
			m.flag = &Flag{m, (*atomic.Uint32)(start)}
		}
	}
	return nil
}

func duplicate(file *os.File) (dup int, err error) {
	raw, err := file.SyscallConn()
	if err != nil {
		return -1, err
	}
	closed := raw.Control(func(fd uintptr) { dup, err = unix.FcntlInt(fd, unix.F_DUPFD_CLOEXEC, 0) })
	return dup, errors.Join(closed, err)
}

func (m *memory) mapPart(fd int, g hwbinder.Grantor) ([]byte, error) {
	size, fixed, err := measure(fd)
	if err != nil {
		return nil, err
	}
	if end := uint64(g.Offset) + g.Extent; end > uint64(size) {
		return nil, fmt.Errorf("it ends at byte %d of a file of %d", end, size)
	}
	lead := int(g.Offset) % os.Getpagesize()
	mapping, err := unix.Mmap(fd, int64(g.Offset)-int64(lead), lead+int(g.Extent), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return nil, os.NewSyscallError("mmap", err)
	}
	runtime.AddCleanup(m, func(mapping []byte) { _ = unix.Munmap(mapping) }, mapping) // It was mapped.
	m.mappings, m.mayShrink = append(m.mappings, mapping), m.mayShrink || !fixed
	return mapping[lead:], nil
}

// measure returns the size of shared memory, and whether that cannot shrink.
func measure(fd int) (size int64, fixed bool, err error) {
	seals, notSealable := unix.FcntlInt(uintptr(fd), unix.F_GET_SEALS, 0)
	var stat unix.Stat_t
	if err := unix.Fstat(fd, &stat); err != nil {
		return 0, false, os.NewSyscallError("fstat", err)
	}
	const miscMajor = 10
	switch stat.Mode & unix.S_IFMT {
	case unix.S_IFREG:
		return stat.Size, notSealable == nil && seals&unix.F_SEAL_SHRINK != 0, nil
	case unix.S_IFCHR:
		if unix.Major(stat.Rdev) == miscMajor {
			if size, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), ashmemGetSize, 0); errno == 0 {
				return int64(size), true, nil
			}
		}
	}
	return 0, false, errors.New("its file is not shared memory")
}

// release gives the memory back, but keeps its addresses until nothing refers to them.
func (m *memory) release() error {
	m.sleepers.Lock()
	defer m.sleepers.Unlock()
	err := m.descriptor.Handle.Close()
	for _, mapping := range m.mappings {
		_, mapErr := unix.MmapPtr(-1, 0, unsafe.Pointer(&mapping[0]), uintptr(len(mapping)), unix.PROT_NONE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS|unix.MAP_FIXED)
		err = errors.Join(err, os.NewSyscallError("mmap", mapErr))
	}
	return err
}

// guard turns a fault into an error. It is deferred, with the result of debug.SetPanicOnFault(true).
func (m *memory) guard(before bool, err *error) {
	debug.SetPanicOnFault(before)
	if cause := recover(); cause != nil {
		if _, fault := cause.(interface{ Addr() uintptr }); !fault {
			panic(cause)
		}
		*err = m.lost()
	}
}

// lost returns the error for a fault.
func (m *memory) lost() error {
	if m.life.Err() != nil || !m.mayShrink {
		return ErrClosed // If this queue is not, the one whose flag it uses is.
	}
	return fmt.Errorf("%w: its memory has been taken away", ErrCorrupt)
}
