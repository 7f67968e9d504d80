package hwbinder

// This file encodes the kernel's objects, which a parcel's offsets list.

import "github.com/halinit/halinit/internal/binder/abi"

// binderFlags is what libhwbinder sends for an object that asks for no
// scheduling policy: it accepts descriptors and inherits real-time priority.
const binderFlags = abi.NodeAcceptsFDs | 0x800

// link names the slot in a parent buffer that points at a child. The zero value
// stands for no parent.
type link struct {
	flags          uint32
	parent, offset uint64
}

// writeObject appends and lists an object, and returns its bytes.
func (p *Parcel) writeObject(tag uint32) []byte {
	p.raw.Offsets = append(p.raw.Offsets, uint64(len(p.raw.Data)))
	object := p.extend(int(abi.ObjectSize(tag)))
	le.PutUint32(object, tag)
	return object
}

// readObject consumes as many bytes as an object with that tag has. Only those of a
// listed object have been through the driver; any others are just what the sender wrote.
func (p *Parcel) readObject(tag uint32) (object []byte, listed bool) {
	next := p.read.offsets
	listed = next < len(p.raw.Offsets) && p.raw.Offsets[next] == uint64(p.read.data)
	if object = p.take(int(abi.ObjectSize(tag))); object != nil && listed {
		p.read.offsets++
	}
	return object, listed
}

// writeBuffer adds a buffer of size bytes: content, then zeros.
func (p *Parcel) writeBuffer(size int, to link, content []byte) Buffer {
	if !p.fits(size) {
		return Buffer{parcel: p}
	}
	b := Buffer{parcel: p, index: len(p.raw.Offsets), start: len(p.raw.Buffers), size: size}
	object := p.writeObject(abi.TypeBuffer)
	le.PutUint32(object[abi.AtFlags:], to.flags)
	le.PutUint64(object[abi.AtBufferLength:], uint64(size))
	le.PutUint64(object[abi.AtBufferParent:], to.parent)
	le.PutUint64(object[abi.AtBufferOffset:], to.offset)
	p.raw.Buffers = append(p.raw.Buffers, content...)
	p.raw.Buffers = append(p.raw.Buffers, make([]byte, align(size, 8)-len(content))...)
	return b
}

// readBuffer demands a buffer of exactly that size and parentage.
func (p *Parcel) readBuffer(size uint64, from link) Buffer {
	at := p.read.data
	object, listed := p.readObject(abi.TypeBuffer)
	if object == nil {
		return Buffer{parcel: p}
	}
	got := link{flags: le.Uint32(object[abi.AtFlags:])}
	if got.flags&abi.BufferHasParent != 0 {
		got.parent, got.offset = le.Uint64(object[abi.AtBufferParent:]), le.Uint64(object[abi.AtBufferOffset:])
	}
	switch length := le.Uint64(object[abi.AtBufferLength:]); {
	case le.Uint32(object) != abi.TypeBuffer:
		p.failf(ErrBadValue, "no buffer at offset %d", at)
	case length != size:
		p.failf(ErrBadValue, "the buffer at offset %d has %d bytes, not %d", at, length, size)
	case got != from:
		p.failf(ErrBadValue, "the buffer at offset %d has the wrong parent", at)
	case !listed && size == 0 && le.Uint64(object[abi.AtTarget:]) == 0:
		// libhwbinder does not list the null buffer of an empty vec.
	case !listed:
		p.failf(ErrBadValue, "the buffer at offset %d is not listed", at)
	case size > uint64((len(p.raw.Buffers)-p.read.buffers)&^7):
		p.failf(ErrBadValue, "the contents of the buffer at offset %d are missing", at)
	default:
		b := Buffer{parcel: p, index: p.read.offsets - 1, start: p.read.buffers, size: int(size)}
		p.read.buffers += align(b.size, 8)
		return b
	}
	return Buffer{parcel: p}
}

// WriteBinder writes a reference to an object, or a null one for nil. The parcel
// takes a reference of its own, so b stays the caller's.
func (p *Parcel) WriteBinder(b *Binder) {
	if b == nil {
		// Listed, it would arrive as handle 0.
		le.PutUint32(p.extend(int(abi.ObjectSize(abi.TypeBinder))), abi.TypeBinder)
		return
	}
	object, err := b.acquire()
	if err != nil {
		p.Fail(err)
		return
	}
	p.raw.Objects = append(p.raw.Objects, object)
	tag := uint32(abi.TypeHandle)
	if b.Handler() != nil {
		tag = abi.TypeBinder
	}
	le.PutUint32(p.writeObject(tag)[abi.AtFlags:], binderFlags)
}

// ReadBinder reads a reference to an object, which the caller must release, or
// nil for a null one.
func (p *Parcel) ReadBinder() *Binder {
	at := p.read.data
	object, listed := p.readObject(abi.TypeBinder)
	if object == nil {
		return nil
	}
	switch tag := le.Uint32(object); {
	case !listed && tag == abi.TypeBinder && le.Uint64(object[abi.AtTarget:])|le.Uint64(object[abi.AtCookie:]) == 0:
		return nil
	case !listed, tag != abi.TypeBinder && tag != abi.TypeHandle, p.read.objects == len(p.raw.Objects):
		p.failf(ErrBadValue, "no binder at offset %d", at)
		return nil
	}
	target := p.raw.Objects[p.read.objects]
	p.read.objects++
	target.Acquire()
	b := adopt(target)
	p.binders = append(p.binders, b)
	return b
}

func (p *Parcel) writeFDArray(count int, in link) {
	object := p.writeObject(abi.TypeFDArray)
	le.PutUint64(object[abi.AtTarget:], uint64(count))
	le.PutUint64(object[abi.AtArrayParent:], in.parent)
	le.PutUint64(object[abi.AtArrayOffset:], in.offset)
}

// readFDArray returns the entries of the parcel's descriptors that the array covers.
func (p *Parcel) readFDArray(count int, in link) []int {
	at := p.read.data
	object, listed := p.readObject(abi.TypeFDArray)
	if object == nil {
		return nil
	}
	if !listed || le.Uint32(object) != abi.TypeFDArray || le.Uint64(object[abi.AtTarget:]) != uint64(count) ||
		le.Uint64(object[abi.AtArrayParent:]) != in.parent || le.Uint64(object[abi.AtArrayOffset:]) != in.offset ||
		count > len(p.raw.FDs)-p.read.fds {
		p.failf(ErrBadValue, "no array of %d descriptors at offset %d", count, at)
		return nil
	}
	p.read.fds += count
	return p.raw.FDs[p.read.fds-count : p.read.fds]
}
