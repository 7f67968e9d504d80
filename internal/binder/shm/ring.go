package shm

import (
	"bytes"
	"fmt"
	"sync/atomic"
	"unsafe"

	"github.com/halinit/halinit/internal/binder/brokerproto"
	"github.com/halinit/halinit/internal/binder/driver"
)

const (
	// RingCapacity bounds the oneway calls from one process to another that have
	// been sent and not yet handled, in bytes. The kernel's driver allows as much.
	RingCapacity = 512 << 10
	// fdCost is what a descriptor counts for against the capacity.
	fdCost = 1 << 10
	// MaxRingFDs is how many descriptors a full ring can stand for.
	MaxRingFDs = RingCapacity / fdCost

	// A frame that starts near the end of the ring runs on into a second half
	// rather than wrap. No two frames in the ring can both do so.
	ringFramesAt = 4 * cacheLine
	ringSize     = ringFramesAt + 2*RingCapacity
)

// ringControl is the start of a ring's memory. Its counters never wrap.
type ringControl struct {
	sent    atomic.Uint64 // bytes that the writer has published
	_       [cacheLine - 8]byte
	handled atomic.Uint64 // bytes whose handlers have returned, in any order
	_       [cacheLine - 8]byte
	asleep  atomic.Uint32 // the reader wants a bell for the next frame
	_       [cacheLine - 4]byte
	wanted  atomic.Uint64 // the writer wants a bell once this much is handled
}

type ring struct {
	memory  []byte
	control *ringControl
}

// NewRing returns the memory for a [RingWriter] and its [RingReader].
func NewRing() (fd int, err error) { return newMemory("hwbinder ring", ringSize) }

func mapRing(fd int) (ring, error) {
	memory, err := mapMemory(fd, ringSize)
	return ring{memory, (*ringControl)(unsafe.Pointer(unsafe.SliceData(memory)))}, err
}

// Close frees this end of the ring.
func (r ring) Close() { unmap(r.memory) }

func (r ring) at(position uint64) []byte { return r.memory[ringFramesAt+position%RingCapacity:] }

// cost returns the room that a frame takes in a ring.
func (h *Header) cost() uint64 { return uint64(headerSize+h.bodySize()+fdCost*h.fds+7) &^ 7 }

// RingWriter is the sending end of a queue of oneway calls. The bells that it asks
// for are its user's to ring. It is not safe for concurrent use.
type RingWriter struct {
	ring
	sent, handled uint64
}

// OpenRingWriter maps the ring in fd.
func OpenRingWriter(fd int) (*RingWriter, error) {
	r, err := mapRing(fd)
	return &RingWriter{ring: r}, err
}

// Measure prepares h to carry p, and fails if no ring could.
func (h *Header) Measure(p *driver.Parcel) error {
	if err := h.measure(p); err != nil {
		return err
	}
	if h.cost() > RingCapacity {
		return fmt.Errorf("%w: a oneway call holds at most %d bytes", driver.FailedTransaction, RingCapacity-headerSize)
	}
	return nil
}

// Fits reports whether there is room for a measured frame.
func (w *RingWriter) Fits(h *Header) bool {
	return w.sent+h.cost() <= w.handled+RingCapacity || w.sent+h.cost() <= w.Progress()+RingCapacity
}

// Progress returns a number that grows as the reader handles calls.
func (w *RingWriter) Progress() uint64 {
	w.handled = min(w.control.handled.Load(), w.sent)
	return w.handled
}

// AskForRoom asks for a bell once there is room for the frame and a good many
// more. It reports whether that is still to come.
func (w *RingWriter) AskForRoom(h *Header) bool {
	wanted := w.sent - min(w.sent, RingCapacity/2, RingCapacity-h.cost())
	w.control.wanted.Store(wanted)
	return w.Progress() < wanted
}

// Write publishes a frame that fits, and reports whether the reader needs a bell.
func (w *RingWriter) Write(h *Header, p *driver.Parcel) (ring bool) {
	putFrame(w.at(w.sent), h, p)
	noteOrder()
	w.sent += h.cost()
	w.control.sent.Store(w.sent)
	return w.control.asleep.Load() != 0 && w.control.asleep.Swap(0) != 0
}

// RingReader is the receiving end of a queue of oneway calls. Any goroutine may
// call Pending and Handled, and only one the rest.
type RingReader struct {
	ring
	read, handled atomic.Uint64
}

// OpenRingReader maps the ring in fd.
func OpenRingReader(fd int) (*RingReader, error) {
	r, err := mapRing(fd)
	return &RingReader{ring: r}, err
}

// Pending reports whether a frame has been sent that Drain has not yet delivered.
func (r *RingReader) Pending() bool { return r.control.sent.Load() != r.read.Load() }

// Drain delivers a copy of each frame that had been sent when it was called.
func (r *RingReader) Drain(deliver func(h Header, body []byte) error) error {
	read, sent := r.read.Load(), r.control.sent.Load()
	noteOrder()
	if sent < read || sent-r.handled.Load() > RingCapacity {
		return fmt.Errorf("%w: the oneway ring is overfull", brokerproto.ErrProtocol)
	}
	defer func() { r.read.Store(read) }()
	for read < sent {
		var h Header
		if err := h.load(r.at(read)); err != nil {
			return err
		}
		if h.cost() > sent-read {
			return fmt.Errorf("%w: a frame is longer than what was sent", brokerproto.ErrProtocol)
		}
		if err := deliver(h, bytes.Clone(r.at(read)[headerSize:][:h.bodySize()])); err != nil {
			return err
		}
		read += h.cost()
	}
	return nil
}

// AskForBell asks for a bell with the next frame, and reports whether that is
// still to come.
func (r *RingReader) AskForBell() bool {
	r.control.asleep.Store(1)
	return !r.Pending()
}

// Handled gives a frame's room back, and reports whether the writer needs a bell.
func (r *RingReader) Handled(h *Header) (ring bool) {
	r.handled.Add(h.cost())
	handled := r.control.handled.Add(h.cost())
	wanted := r.control.wanted.Load()
	return wanted != 0 && handled >= wanted && r.control.wanted.CompareAndSwap(wanted, 0)
}
