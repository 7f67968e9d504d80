package kernel

import (
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/binder/driver"
)

// Where the kernel's objects keep their fields.
const (
	atTarget       = 8 // a binder's pointer or handle, a buffer's address, a descriptor, an array's length
	atCookie       = 16
	atBufferLength = 16
	atArrayParent  = 16
	atArrayOffset  = 24
)

// message is a parcel made ready for the kernel.
type message struct {
	transactionSG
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
	m.flags = flags
	m.data, m.dataSize = addressOf(p.Data), uint64(len(p.Data))
	m.offsets, m.offsetsSize = addressOf(p.Offsets), 8*uint64(len(p.Offsets))
	objects := p.Objects
	for _, offset := range p.Offsets {
		switch object := p.Data[offset:]; le.Uint32(object) {
		case driver.TypeBuffer:
			le.PutUint64(object[atTarget:], addressOf(p.Buffers)+m.buffersSize)
			m.buffersSize += padded(le.Uint64(object[atBufferLength:]))
		case driver.TypeBinder, driver.TypeHandle:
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
		tag, target = driver.TypeBinder, d.nodes.export(local)
		m.exported = append(m.exported, target)
	} else if r, ok := object.(*remote); ok && r.driver == d {
		tag, target = driver.TypeHandle, uint64(r.handle)
		if d.config.Context != nil {
			m.handedOn = append(m.handedOn, r)
		}
	} else {
		return fmt.Errorf("%w: the parcel holds a reference that came by another connection", driver.BadValue)
	}
	le.PutUint32(flat, tag)
	le.PutUint64(flat[atTarget:], target)
	le.PutUint64(flat[atCookie:], 0)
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

func padded(size uint64) uint64 { return (size + 7) &^ 7 }

var errMalformed = fmt.Errorf("%w: the kernel delivered a malformed transaction", driver.FailedTransaction)

// delivery is a transaction where the kernel put it. The kernel has checked that
// each listed object lies inside the data, and nobody can write to either.
type delivery struct {
	data    []byte
	offsets []byte
}

func (d *Driver) delivered(tx *transaction) (delivery, bool) {
	data, dataOK := d.device.view(tx.data, tx.dataSize)
	offsets, offsetsOK := d.device.view(tx.offsets, tx.offsetsSize)
	return delivery{data, offsets}, dataOK && offsetsOK
}

func (in delivery) count() uint64          { return uint64(len(in.offsets) / 8) }
func (in delivery) offset(i uint64) uint64 { return le.Uint64(in.offsets[8*i:]) }
func (in delivery) object(i uint64) []byte { return in.data[in.offset(i):] }

// decode copies a transaction into an empty parcel, which must be reset even
// after an error. The transaction's buffer may then be freed.
func (d *Driver) decode(tx *transaction, p *driver.Parcel) error {
	in, ok := d.delivered(tx)
	if !ok {
		return errMalformed
	}
	p.Data = append(p.Data, in.data...)
	var err error
	for i := range in.count() {
		p.Offsets = append(p.Offsets, in.offset(i))
		switch object := in.object(i); {
		case le.Uint32(object) == typeFD:
			// HIDL has no lone descriptors, and unlike those of an array the kernel leaves them open.
			_ = unix.Close(int(le.Uint32(object[atTarget:])))
		case err == nil:
			err = d.decodeObject(in, object, p)
		}
	}
	return err
}

// decodeObject leaves out weak references, which the parcel's reader refuses.
func (d *Driver) decodeObject(in delivery, object []byte, p *driver.Parcel) error {
	switch tag := le.Uint32(object); tag {
	case driver.TypeBuffer:
		size := le.Uint64(object[atBufferLength:])
		content, ok := d.device.view(le.Uint64(object[atTarget:]), size)
		if !ok {
			return errMalformed
		}
		p.Buffers = append(p.Buffers, content...)
		p.Buffers = append(p.Buffers, make([]byte, padded(size)-size)...)
	case driver.TypeBinder, driver.TypeHandle:
		return d.decodeBinder(tag, object, p)
	case driver.TypeFDArray:
		return d.decodeFDs(in, object, p)
	}
	return nil
}

func (d *Driver) decodeBinder(tag uint32, flat []byte, p *driver.Parcel) error {
	if len(p.Objects) == driver.MaxParcelObjects {
		return fmt.Errorf("%w: a parcel holds at most %d binders", driver.FailedTransaction, driver.MaxParcelObjects)
	}
	if tag == driver.TypeHandle {
		p.Objects = append(p.Objects, d.remotes.obtain(d, le.Uint32(flat[atTarget:])))
		return nil
	}
	local := d.nodes.find(le.Uint64(flat[atTarget:]))
	if local == nil {
		return errMalformed
	}
	p.Objects = append(p.Objects, local)
	return nil
}

// decodeFDs duplicates an array's descriptors, which the kernel closes when the buffer is freed.
func (d *Driver) decodeFDs(in delivery, array []byte, p *driver.Parcel) error {
	count, parent := le.Uint64(array[atTarget:]), le.Uint64(array[atArrayParent:])
	if count > uint64(driver.MaxParcelFDs-len(p.FDs)) {
		return fmt.Errorf("%w: a parcel holds at most %d descriptors", driver.FailedTransaction, driver.MaxParcelFDs)
	}
	if parent >= in.count() {
		return errMalformed
	}
	fds, ok := d.device.view(le.Uint64(in.object(parent)[atTarget:])+le.Uint64(array[atArrayOffset:]), 4*count)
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
