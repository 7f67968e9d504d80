package rules

// This file takes a parcel out of its sender.

import (
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/binder/abi"
)

// gather reads a transaction that is meant for receiver, which is nil if it lies
// outside. Even after an error the parcel must be finished.
func (t *Thread) gather(c Caller, tx *abi.TransactionSG, receiver *Process) (*Parcel, error) {
	p := new(Parcel)
	room := uint64(MaxMapping)
	if receiver != nil {
		if room = uint64(len(receiver.memory)); room == 0 {
			return p, ErrDead
		}
	}
	if max(tx.DataSize, tx.OffsetsSize, tx.BuffersSize) > room || tx.DataSize+tx.OffsetsSize+tx.BuffersSize > room {
		return p, ErrNoRoom
	}
	if tx.OffsetsSize%8 != 0 || tx.BuffersSize%8 != 0 {
		return p, unix.EINVAL
	}
	storage := make([]byte, tx.DataSize+tx.BuffersSize)
	p.Buffers, p.Data = storage[:tx.BuffersSize:tx.BuffersSize], storage[tx.BuffersSize:]
	p.Offsets = make([]uint64, tx.OffsetsSize/8)
	offsets := unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(p.Offsets))), tx.OffsetsSize)
	if c.Read(p.Data, tx.Data) != nil || c.Read(offsets, tx.Offsets) != nil {
		return p, unix.EFAULT
	}
	if _, fds, err := p.listObjects(); err != nil {
		return p, err
	} else if fds > t.process.domain.maxFDs/2 {
		return p, ErrNoRoom
	}
	for i := range p.objects {
		if err := t.gatherObject(c, p, &p.objects[i]); err != nil {
			return p, err
		}
	}
	return p, nil
}

func (t *Thread) gatherObject(c Caller, p *Parcel, o *object) error {
	switch o.tag {
	case abi.TypeBuffer:
		if c.Read(p.Buffers[o.start:][:o.size], o.field(abi.AtTarget)) != nil {
			return unix.EFAULT
		}
		clear(o.bytes[abi.AtTarget:][:8])
		if o.parent != nil {
			clear(p.Buffers[o.parent.start+o.slot:][:8])
		}
		return nil
	case abi.TypeFDArray:
		return p.takeFDs(c, p.Buffers[o.start:][:o.size])
	case abi.TypeFD:
		defer clear(o.bytes[abi.AtTarget:][:8])
		return p.takeFDs(c, o.bytes[abi.AtTarget:][:4])
	}
	n := t.process.named(o)
	if n == nil {
		return unix.EINVAL
	}
	p.Nodes = append(p.Nodes, n)
	clear(o.bytes[abi.AtTarget:])
	return nil
}

func (p *Parcel) takeFDs(c Caller, numbers []byte) error {
	for at := 0; at < len(numbers); at += 4 {
		fd, err := c.TakeFD(int32(le.Uint32(numbers[at:])))
		if err != nil {
			return unix.EBADF
		}
		p.FDs = append(p.FDs, fd)
	}
	clear(numbers)
	return nil
}

// named returns the node that a binder in one of p's parcels stands for, or nil.
func (p *Process) named(o *object) *Node {
	var flat abi.FlatObject
	copy(abi.Bytes(&flat), o.bytes)
	if flat.Tag == abi.TypeHandle || flat.Tag == abi.TypeWeakHandle {
		if r := p.handles.find(uint32(flat.Pointer), o.strength()); r != nil {
			return r.node
		}
	} else if n := p.node(flat); n != nil && n.cookie == flat.Cookie {
		return n
	}
	return nil
}

// finish follows the receiver's taking its counts and descriptors, or failing to.
func (p *Parcel) finish(sender *Thread) {
	for _, n := range p.Nodes {
		n.Review(sender)
	}
	for _, fd := range p.FDs {
		sender.process.domain.hooks.Close(fd)
	}
}
