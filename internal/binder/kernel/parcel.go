package kernel

import (
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/binder/abi"
	"github.com/halinit/halinit/internal/binder/driver"
)

// message is a parcel made ready for the kernel.
type message struct {
	abi.TransactionSG
	parcel *driver.Parcel
	// exported has a count on each local object, until the kernel has taken its own.
	exported []uint64
	// handedOn is kept only by the context manager, for its [census].
	handedOn []*remote
	homeward bool
}

// encode fills in the addresses and handles of a parcel, in place.
func (d *Driver) encode(p *driver.Parcel, flags uint32) (*message, error) {
	m := &message{parcel: p}
	m.Flags = flags
	m.Data, m.DataSize = addressOf(p.Data), uint64(len(p.Data))
	m.Offsets, m.OffsetsSize = addressOf(p.Offsets), 8*uint64(len(p.Offsets))
	objects := p.Objects
	for _, offset := range p.Offsets {
		switch object := p.Data[offset:]; le.Uint32(object) {
		case abi.TypeBuffer:
			le.PutUint64(object[abi.AtTarget:], addressOf(p.Buffers)+m.BuffersSize)
			m.BuffersSize += abi.Padded(le.Uint64(object[abi.AtBufferLength:]))
		case abi.TypeBinder, abi.TypeHandle:
			if err := d.encodeBinder(m, object, objects[0]); err != nil {
				d.settle(m)
				return nil, err
			}
			objects = objects[1:]
		}
	}
	return m, nil
}

func (d *Driver) encodeBinder(m *message, flat []byte, object driver.Object) error {
	var tag uint32
	var target uint64
	if local, ok := object.(driver.Local); ok {
		tag, target = abi.TypeBinder, d.nodes.export(local)
		m.exported = append(m.exported, target)
	} else if r, ok := object.(*remote); ok && r.driver == d {
		tag, target = abi.TypeHandle, uint64(r.handle)
		if d.config.Context != nil {
			m.handedOn = append(m.handedOn, r)
		}
	} else {
		return fmt.Errorf("%w: the parcel holds a reference that came by another connection", driver.BadValue)
	}
	le.PutUint32(flat, tag)
	le.PutUint64(flat[abi.AtTarget:], target)
	le.PutUint64(flat[abi.AtCookie:], 0)
	return nil
}

// settle is called once the kernel has accepted or refused the message. By then
// it has acquired the local objects that it needs.
func (d *Driver) settle(m *message) {
	for _, id := range m.exported {
		d.nodes.add(id, -1)
	}
	m.exported = nil
}

var errMalformed = fmt.Errorf("%w: the kernel delivered a malformed transaction", driver.FailedTransaction)

// delivery is a transaction where the kernel put it. The kernel has checked that
// each listed object lies inside the data, and nobody can write to either.
type delivery struct {
	data    []byte
	offsets []byte
}

func (d *Driver) delivered(tx *abi.Transaction) (delivery, bool) {
	data, dataOK := d.device.view(tx.Data, tx.DataSize)
	offsets, offsetsOK := d.device.view(tx.Offsets, tx.OffsetsSize)
	return delivery{data, offsets}, dataOK && offsetsOK
}

func (in delivery) count() uint64          { return uint64(len(in.offsets) / 8) }
func (in delivery) offset(i uint64) uint64 { return le.Uint64(in.offsets[8*i:]) }
func (in delivery) object(i uint64) []byte { return in.data[in.offset(i):] }

// decode copies a transaction into an empty parcel, which must be reset even
// after an error. The transaction's buffer may then be freed.
func (d *Driver) decode(tx *abi.Transaction, p *driver.Parcel) error {
	in, ok := d.delivered(tx)
	if !ok {
		return errMalformed
	}
	p.Data = append(p.Data, in.data...)
	var err error
	for i := range in.count() {
		p.Offsets = append(p.Offsets, in.offset(i))
		switch object := in.object(i); {
		case le.Uint32(object) == abi.TypeFD:
			// HIDL has no lone descriptors, and unlike those of an array the kernel leaves them open.
			_ = unix.Close(int(le.Uint32(object[abi.AtTarget:])))
		case err == nil:
			err = d.decodeObject(in, object, p)
		}
	}
	return err
}

// decodeObject leaves out weak references, which the parcel's reader refuses.
func (d *Driver) decodeObject(in delivery, object []byte, p *driver.Parcel) error {
	switch tag := le.Uint32(object); tag {
	case abi.TypeBuffer:
		size := le.Uint64(object[abi.AtBufferLength:])
		content, ok := d.device.view(le.Uint64(object[abi.AtTarget:]), size)
		if !ok {
			return errMalformed
		}
		p.Buffers = append(p.Buffers, content...)
		p.Buffers = append(p.Buffers, make([]byte, abi.Padded(size)-size)...)
	case abi.TypeBinder, abi.TypeHandle:
		return d.decodeBinder(tag, object, p)
	case abi.TypeFDArray:
		return d.decodeFDs(in, object, p)
	}
	return nil
}

func (d *Driver) decodeBinder(tag uint32, flat []byte, p *driver.Parcel) error {
	if tag == abi.TypeHandle {
		p.Objects = append(p.Objects, d.remotes.obtain(d, le.Uint32(flat[abi.AtTarget:])))
		return nil
	}
	local := d.nodes.find(le.Uint64(flat[abi.AtTarget:]))
	if local == nil {
		return errMalformed
	}
	p.Objects = append(p.Objects, local)
	return nil
}

// decodeFDs duplicates an array's descriptors, which the kernel closes when the buffer is freed.
func (d *Driver) decodeFDs(in delivery, array []byte, p *driver.Parcel) error {
	count, parent := le.Uint64(array[abi.AtTarget:]), le.Uint64(array[abi.AtArrayParent:])
	if parent >= in.count() {
		return errMalformed
	}
	fds, ok := d.device.view(le.Uint64(in.object(parent)[abi.AtTarget:])+le.Uint64(array[abi.AtArrayOffset:]), 4*count)
	if !ok && count > 0 {
		return errMalformed
	}
	for i := range count {
		if _, err := p.AddFD(int(le.Uint32(fds[4*i:]))); err != nil {
			return err
		}
	}
	return nil
}
