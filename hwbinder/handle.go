package hwbinder

import (
	"errors"
	"fmt"
	"os"
)

// The layout of a native_handle_t: its own size as a version, the two counts,
// and then the descriptors and the integers.
const (
	handleHeader  = 12
	maxHandleInts = 1024
)

const grantorSize = 24

// Handle is HIDL's handle: open files, and integers that say what they are. A
// nil *Handle is the null handle. Sending one duplicates its files.
type Handle struct {
	Files []*os.File
	Ints  []int32
}

// Close closes the handle's files.
func (h *Handle) Close() error {
	if h == nil {
		return nil
	}
	var errs []error
	for _, file := range h.Files {
		errs = append(errs, file.Close())
	}
	return errors.Join(errs...)
}

// Memory is HIDL's memory: a region to map, and the name of its allocator. In a
// buffer it takes 40 bytes.
type Memory struct {
	Handle *Handle
	Size   uint64
	Name   string
}

// Queue describes a fast message queue, HIDL's fmq_sync and fmq_unsync. In a
// buffer it takes 32 bytes.
type Queue struct {
	// Grantors locate the read counter, the write counter, the ring and,
	// optionally, the event word.
	Grantors []Grantor
	Handle   *Handle
	// Quantum is the size of one element.
	Quantum uint32
	// Flavor is 1 for fmq_sync and 2 for fmq_unsync.
	Flavor uint32
}

// Grantor locates one part of a [Queue] in one of its handle's files.
type Grantor struct {
	Flags   uint32
	FDIndex uint32
	Offset  uint32
	Extent  uint64
}

// WriteHandle writes a handle.
func (p *Parcel) WriteHandle(h *Handle) { p.writeHandle(h, link{}) }

// ReadHandle reads a handle, which the caller must close.
func (p *Parcel) ReadHandle() *Handle { return p.readHandle(link{}) }

// PutHandle stores a handle, which takes 16 bytes.
func (b Buffer) PutHandle(offset int, h *Handle) { b.parcel.writeHandle(h, b.slot(offset)) }

// Handle loads a handle, which the caller must close.
func (b Buffer) Handle(offset int) *Handle {
	h := b.parcel.readHandle(b.slot(offset))
	if h == nil && Get[uint64](b, offset) != 0 {
		b.parcel.failf(ErrBadValue, "a null handle has an address")
	}
	return h
}

// PutMemory stores a memory.
func (b Buffer) PutMemory(offset int, m Memory) {
	b.PutHandle(offset, m.Handle)
	Put(b, offset+16, m.Size)
	b.PutString(offset+24, m.Name)
}

// Memory loads a memory, whose handle the caller must close.
func (b Buffer) Memory(offset int) Memory {
	return Memory{Handle: b.Handle(offset), Size: Get[uint64](b, offset+16), Name: b.String(offset + 24)}
}

// PutQueue stores the description of a queue.
func (b Buffer) PutQueue(offset int, q Queue) {
	grantors := b.PutVec(offset, len(q.Grantors), grantorSize)
	for i, g := range q.Grantors {
		at := grantors.At(i * grantorSize)
		Put(at, 0, g.Flags)
		Put(at, 4, g.FDIndex)
		Put(at, 8, g.Offset)
		Put(at, 16, g.Extent)
	}
	b.PutHandle(offset+16, q.Handle)
	Put(b, offset+24, q.Quantum)
	Put(b, offset+28, q.Flavor)
}

// Queue loads the description of a queue, whose handle the caller must close.
func (b Buffer) Queue(offset int) Queue {
	var q Queue
	grantors, count := b.Vec(offset, grantorSize)
	for i := range count {
		at := grantors.At(i * grantorSize)
		q.Grantors = append(q.Grantors, Grantor{
			Flags: Get[uint32](at, 0), FDIndex: Get[uint32](at, 4), Offset: Get[uint32](at, 8), Extent: Get[uint64](at, 16),
		})
	}
	q.Handle, q.Quantum, q.Flavor = b.Handle(offset+16), Get[uint32](b, offset+24), Get[uint32](b, offset+28)
	return q
}

func (p *Parcel) writeHandle(h *Handle, to link) {
	switch {
	case h == nil:
		p.WriteUint64(0)
		return
	case len(h.Ints) > maxHandleInts:
		p.failf(ErrBadValue, "a handle holds at most %d integers, not %d", maxHandleInts, len(h.Ints))
		return
	}
	size := handleHeader + 4*(len(h.Files)+len(h.Ints))
	p.WriteUint64(uint64(size))
	b := p.writeBuffer(size, to, nil)
	PutArray(b, 0, []int32{handleHeader, int32(len(h.Files)), int32(len(h.Ints))})
	for i, file := range h.Files {
		Put(b, handleHeader+4*i, int32(p.addFile(file)))
	}
	PutArray(b, handleHeader+4*len(h.Files), h.Ints)
	p.writeFDArray(len(h.Files), b.slot(handleHeader))
}

// addFile avoids file.Fd, which can turn off the file's deadlines.
func (p *Parcel) addFile(file *os.File) (dup int) {
	raw, err := file.SyscallConn()
	if err == nil {
		err = raw.Control(func(fd uintptr) {
			var dupErr error
			dup, dupErr = p.raw.AddFD(int(fd))
			p.Fail(dupErr)
		})
	}
	if err != nil {
		p.Fail(fmt.Errorf("%w: cannot send a handle's file: %w", ErrBadValue, err))
	}
	return dup
}

func (p *Parcel) readHandle(from link) *Handle {
	size := p.ReadUint64()
	if size == 0 {
		return nil
	}
	b := p.readBuffer(size, from)
	files, ints := int(Get[uint32](b, 4)), int(Get[uint32](b, 8))
	if Get[uint32](b, 0) != handleHeader || ints > maxHandleInts || size != uint64(handleHeader+4*(files+ints)) {
		p.failf(ErrBadValue, "a handle of %d bytes claims %d descriptors and %d integers", size, files, ints)
	}
	fds := p.readFDArray(files, b.slot(handleHeader))
	if p.err != nil {
		return nil
	}
	h := new(Handle)
	for i, fd := range fds {
		h.Files = append(h.Files, os.NewFile(uintptr(fd), "hwbinder handle"))
		fds[i] = -1
	}
	p.files = append(p.files, h.Files...)
	if ints > 0 {
		h.Ints = make([]int32, ints)
		GetArray(b, handleHeader+4*files, h.Ints)
	}
	return h
}
