package driver

import (
	"fmt"

	"golang.org/x/sys/unix"
)

// Limits on one request or reply. Only the first holds for the kernel's driver too.
const (
	MaxParcelSize    = 1 << 20 // data, offsets and buffers together
	MaxParcelObjects = 1024
	MaxParcelFDs     = 253 // as many as one message on a Unix socket carries
)

// Parcel is a request or reply in the three parts that the kernel's
// scatter-gather transactions have, and with the references that they stand for.
//
// It holds no addresses, so it means the same wherever it is copied. The reader
// finds the nth listed buffer, binder or descriptor by counting, and ignores the
// address, handle and descriptor numbers in Data and Buffers. The writer leaves
// addresses and handles zero, for the kernel's driver to fill in, and writes the
// numbers of FDs into their buffers.
type Parcel struct {
	Data []byte
	// Offsets locates the listed objects in Data, in rising order.
	Offsets []uint64
	// Buffers holds the contents of each listed buffer, each padded to 8 bytes.
	Buffers []byte
	// Objects has an entry for each listed binder, and owns a count on it.
	Objects []Object
	// FDs owns the descriptors of each descriptor array. One that a reader has
	// taken is -1.
	FDs []int
}

// Size returns the bytes that count against [MaxParcelSize].
func (p *Parcel) Size() int { return len(p.Data) + 8*len(p.Offsets) + len(p.Buffers) }

// Reset gives up the parcel's references and empties it, keeping its storage.
func (p *Parcel) Reset() {
	for _, object := range p.Objects {
		object.Release()
	}
	clear(p.Objects)
	for _, fd := range p.FDs {
		if fd >= 0 {
			_ = unix.Close(fd) // It is gone whatever close says.
		}
	}
	p.Data, p.Offsets, p.Buffers, p.Objects, p.FDs = p.Data[:0], p.Offsets[:0], p.Buffers[:0], p.Objects[:0], p.FDs[:0]
}

// CopyFrom fills an empty parcel with the bytes of another, and with references
// of its own. It must be reset even after an error.
func (p *Parcel) CopyFrom(from *Parcel) error {
	p.Data = append(p.Data, from.Data...)
	p.Offsets = append(p.Offsets, from.Offsets...)
	p.Buffers = append(p.Buffers, from.Buffers...)
	for _, object := range from.Objects {
		object.Acquire()
		p.Objects = append(p.Objects, object)
	}
	for _, fd := range from.FDs {
		if _, err := p.AddFD(fd); err != nil {
			return err
		}
	}
	return nil
}

// AddFD gives the parcel a duplicate of fd, and returns its number.
func (p *Parcel) AddFD(fd int) (int, error) {
	dup, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return -1, fmt.Errorf("%w: cannot duplicate a descriptor: %w", FailedTransaction, err)
	}
	p.FDs = append(p.FDs, dup)
	return dup, nil
}
