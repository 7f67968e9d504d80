package shm

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/halinit/halinit/internal/binder/brokerproto"
	"github.com/halinit/halinit/internal/binder/driver"
)

const (
	headerSize   = 56
	maxFrameSize = headerSize + driver.MaxParcelSize
)

var le = binary.LittleEndian

// Header is what travels with a parcel. A frame is a header, then the parcel's
// offsets, buffers and data.
type Header struct {
	Code   uint32
	Status driver.Status // of a reply
	Target brokerproto.Key
	// Chain is shared by a call and all the calls that its handling leads to.
	Chain uint64
	// Ticket stands for the parcel's objects.
	Ticket brokerproto.Ticket

	offsets, buffers, data, fds int
}

// FDs returns the number of descriptors that belong to a received frame.
func (h *Header) FDs() int { return h.fds }

func (h *Header) bodySize() int { return 8*h.offsets + h.buffers + h.data }

// measure sets the header's sizes to those of p, and checks them.
func (h *Header) measure(p *driver.Parcel) error {
	h.offsets, h.buffers, h.data, h.fds = len(p.Offsets), len(p.Buffers), len(p.Data), len(p.FDs)
	if !h.withinLimits() {
		return fmt.Errorf("%w: a parcel holds at most %d bytes and %d descriptors",
			driver.FailedTransaction, driver.MaxParcelSize, driver.MaxParcelFDs)
	}
	return nil
}

func (h *Header) withinLimits() bool {
	return h.bodySize() <= driver.MaxParcelSize && h.fds <= driver.MaxParcelFDs
}

// putFrame writes a frame whose header has measured p.
func putFrame(to []byte, h *Header, p *driver.Parcel) {
	body := to[headerSize:]
	for i, offset := range p.Offsets {
		le.PutUint64(body[8*i:], offset)
	}
	copy(body[8*h.offsets:], p.Buffers)
	copy(body[8*h.offsets+h.buffers:], p.Data)

	// The header goes last, since it shares a cache line with the word that the
	// peer is spinning on.
	le.PutUint32(to, h.Code)
	le.PutUint32(to[4:], uint32(h.Status))
	copy(to[8:], h.Target[:])
	le.PutUint64(to[24:], h.Chain)
	le.PutUint64(to[32:], uint64(h.Ticket))
	le.PutUint32(to[40:], uint32(h.offsets))
	le.PutUint32(to[44:], uint32(h.buffers))
	le.PutUint32(to[48:], uint32(h.data))
	le.PutUint32(to[52:], uint32(h.fds))
}

// load copies a frame's header, and checks the copy.
func (h *Header) load(from []byte) error {
	b := [headerSize]byte(from)
	*h = Header{
		Code:    le.Uint32(b[:]),
		Status:  driver.Status(le.Uint32(b[4:])),
		Target:  brokerproto.Key(b[8:]),
		Chain:   le.Uint64(b[24:]),
		Ticket:  brokerproto.Ticket(le.Uint64(b[32:])),
		offsets: int(le.Uint32(b[40:])),
		buffers: int(le.Uint32(b[44:])),
		data:    int(le.Uint32(b[48:])),
		fds:     int(le.Uint32(b[52:])),
	}
	if !h.withinLimits() {
		return fmt.Errorf("%w: a frame claims %d bytes and %d descriptors", brokerproto.ErrProtocol, h.bodySize(), h.fds)
	}
	return nil
}

// Unpack copies the body of a frame into an empty parcel. The parcel's reader
// checks the contents.
func (h *Header) Unpack(body []byte, p *driver.Parcel) {
	p.Offsets = slices.Grow(p.Offsets, h.offsets)[:h.offsets]
	for i := range p.Offsets {
		p.Offsets[i] = le.Uint64(body[8*i:])
	}
	body = body[8*h.offsets:]
	p.Buffers = append(p.Buffers, body[:h.buffers]...)
	p.Data = append(p.Data, body[h.buffers:][:h.data]...)
}
