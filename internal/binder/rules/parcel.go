package rules

import (
	"slices"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/binder/abi"
)

// Parcel is a transaction's content on its way between two processes. It holds
// nothing that means something only to the sender: no address, handle or descriptor number.
type Parcel struct {
	Data    []byte
	Offsets []uint64
	// Buffers holds the contents of each listed buffer, each padded to 8 bytes.
	Buffers []byte
	// Nodes has an entry for each listed binder, but no counts.
	Nodes []*Node
	// FDs owns the descriptors, in the order of the objects that list them.
	FDs []int

	objects []object
}

// object is a listed object that has been found sound.
type object struct {
	tag   uint32
	bytes []byte // in Data
	at    uint64 // in Data
	// A buffer's contents, or an array's descriptors, in Buffers.
	start, size uint64
	// For a buffer with a parent: that object, and the slot in its contents that points here.
	parent *object
	slot   uint64
}

func (o *object) field(at int) uint64 { return le.Uint64(o.bytes[at:]) }

func (o *object) isBinder() bool {
	return o.tag == abi.TypeBinder || o.tag == abi.TypeHandle || o.tag == abi.TypeWeakBinder || o.tag == abi.TypeWeakHandle
}

func (o *object) strength() strength { return o.tag == abi.TypeBinder || o.tag == abi.TypeHandle }

// Size returns the bytes that it takes in a mapping, but for padding.
func (p *Parcel) Size() int { return len(p.Data) + 8*len(p.Offsets) + len(p.Buffers) }

// IsHIDL reports whether it has only what HIDL uses: no lone descriptor, and no weak reference.
func (p *Parcel) IsHIDL() bool {
	return !slices.ContainsFunc(p.objects, func(o object) bool { return o.tag == abi.TypeFD || o.isBinder() && o.strength() == weakly })
}

// parse checks a parcel from outside.
func (p *Parcel) parse() error {
	binders, fds, err := p.listObjects()
	if err == nil && (binders != len(p.Nodes) || fds != len(p.FDs) || !p.IsHIDL()) {
		return unix.EINVAL
	}
	return err
}

// listObjects checks that the objects lie in order within the data, their
// buffers within Buffers, and that no two of them claim the same bytes of a parent.
func (p *Parcel) listObjects() (binders, fds int, err error) {
	p.objects = make([]object, 0, len(p.Offsets))
	var next, used uint64 // of Data and of Buffers
	var last fixup
	for _, at := range p.Offsets {
		if at < next || at%4 != 0 || at >= uint64(len(p.Data)) || uint64(len(p.Data))-at < 4 {
			return 0, 0, unix.EINVAL
		}
		tag := le.Uint32(p.Data[at:])
		if next = at + abi.ObjectSize(tag); next == at || next > uint64(len(p.Data)) {
			return 0, 0, unix.EINVAL
		}
		p.objects = append(p.objects, object{tag: tag, bytes: p.Data[at:next], at: at})
		o, sound := &p.objects[len(p.objects)-1], true
		switch tag {
		case abi.TypeBuffer:
			o.start, o.size = used, o.field(abi.AtBufferLength)
			used += abi.Padded(o.size)
			sound = o.size <= uint64(len(p.Buffers))-o.start && used <= uint64(len(p.Buffers))
			if sound && le.Uint32(o.bytes[abi.AtFlags:])&abi.BufferHasParent != 0 {
				o.slot = o.field(abi.AtBufferOffset)
				o.parent = p.claim(last, o.field(abi.AtBufferParent), o.slot, 8)
				sound = o.parent != nil
			}
			last = fixup{o, 0}
		case abi.TypeFDArray:
			count, slot := o.field(abi.AtTarget), o.field(abi.AtArrayOffset)
			parent := p.claim(last, o.field(abi.AtArrayParent), slot, 4*min(count, 1<<32))
			if sound = parent != nil && (count == 0 || slot%4 == 0); sound {
				o.start, o.size, last = parent.start+slot, 4*count, fixup{parent, slot + 4*count}
				fds += int(count)
			}
		case abi.TypeFD:
			fds++
		default:
			binders++
		}
		if !sound {
			return 0, 0, unix.EINVAL
		}
	}
	return binders, fds, nil
}

// fixup is a place in a buffer before which nothing more may be rewritten.
type fixup struct {
	buffer *object
	offset uint64
}

// claim returns the earlier buffer with that index, if it has size bytes at slot to
// rewrite. Claims go depth first, so the buffer is the last one or an ancestor of it.
func (p *Parcel) claim(last fixup, index, slot, size uint64) *object {
	if index >= uint64(len(p.objects)-1) {
		return nil
	}
	parent := &p.objects[index]
	for last.buffer != nil && last.buffer != parent {
		last = fixup{last.buffer.parent, last.buffer.slot + 8}
	}
	if last.buffer == nil || slot < last.offset || size > parent.size || slot > parent.size-size {
		return nil
	}
	return parent
}
