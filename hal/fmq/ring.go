package fmq

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"
	"runtime/debug"
	"sync/atomic"
	"time"
)

// ring is a queue in bytes. Its two shared counters only ever grow: each is the bytes
// that have passed its end, and modulo the ring's size that end's place in it.
//
// The peer can write anything to them at any time. So each is loaded once for each
// check, and the ring is indexed only by what this process has worked out itself.
type ring struct {
	memory       *memory
	data         []byte
	quantum      int
	synchronized bool
	flag         *Flag
	maySpin      bool

	reader, writer end
}

// end is what the reader or the writer keeps to itself.
type end struct {
	_ [cacheLine]byte

	own, other *atomic.Uint64 // the counters
	position   uint64         // what own was when it was last checked
	offset     int            // of that, in the ring
	ready      int            // bytes that are known to be there to read, or free to write
	sets, gets uint32         // the flag's bits by which it wakes the peer, and is woken

	// After a spin that found nothing, it sits out a growing number of waits.
	sitOut, penalty int
	looked          time.Duration // when, since epoch, it last looked at the peer's counter
}

var epoch = time.Now()

// pace spins until the peer's counter may be looked at again. An end that keeps up with
// its peer would otherwise take the counter out of the peer's cache for every message.
func (e *end) pace() {
	for next := e.looked + spinInterval; ; {
		if e.looked = time.Since(epoch); e.looked >= next {
			return
		}
	}
}

// The queue spins before it sleeps, which spares a busy peer the system call that
// would wake it. It looks at the peer's counter seldom, so as not to slow the peer.
const (
	spinTime     = 20 * time.Microsecond
	spinInterval = 2 * time.Microsecond
	maxPenalty   = 64
)

// prefetchDistance is how many bytes ahead the writer asks for the ring's memory. Each
// store to its counter would otherwise wait for the message's to leave the reader's cache.
const prefetchDistance = 512

func (r *ring) attach(m *memory) {
	r.memory, r.data, r.maySpin = m, m.data, runtime.GOMAXPROCS(0) > 1
	r.synchronized = Flavor(m.descriptor.Flavor) == Synchronized
	read := m.read
	if !r.synchronized {
		read = new(atomic.Uint64)
	}
	r.reader.own, r.reader.other = read, m.written
	r.writer.own, r.writer.other = m.written, read
	r.notify(m.flag, NotEmpty, NotFull)
}

func (r *ring) notify(flag *Flag, written, read uint32) {
	if flag == nil {
		written, read = 0, 0
	}
	r.flag = flag
	r.writer.sets, r.reader.gets = written, written
	r.reader.sets, r.writer.gets = read, read
}

// refresh works out how many bytes are ready for an end.
func (r *ring) refresh(e *end) error {
	own, other, size := e.own.Load(), e.other.Load(), uint64(len(r.data))
	written, read := own, other
	if e == &r.reader {
		written, read = other, own
	} else if !r.synchronized {
		read = written
	}
	e.ready = 0
	switch {
	case written%uint64(r.quantum) != 0 || read%uint64(r.quantum) != 0:
		return fmt.Errorf("%w: its counters, %d and %d, are not in whole messages of %d bytes", ErrCorrupt, written, read, r.quantum)
	case written-read > size && r.synchronized:
		return fmt.Errorf("%w: it has room for %d bytes, but %d were written and %d read", ErrCorrupt, size, written, read)
	case written-read > size:
		e.own.Store(written)
		return ErrOverrun
	}
	if e.position, e.offset, e.ready = own, int(own%size), int(written-read); e == &r.writer {
		e.ready = len(r.data) - e.ready
	}
	return nil
}

// count returns how many messages are ready for an end.
func (r *ring) count(e *end) (n int, err error) {
	defer r.memory.guard(debug.SetPanicOnFault(true), &err)
	err = r.refresh(e)
	return e.ready / r.quantum, err
}

// reserve makes sure that n messages are ready for an end, and returns all the bytes that are.
func (r *ring) reserve(ctx context.Context, e *end, wait bool, n int) (int, error) {
	if err := ctx.Err(); err != nil {
		return 0, err
	}
	if uint(n) > uint(len(r.data)) || n*r.quantum > len(r.data) {
		return 0, fmt.Errorf("a queue of %d messages cannot hold %d at once", len(r.data)/r.quantum, n)
	}
	// libfmq sets both counters to 0 when it joins a queue, which voids what was known.
	size := n * r.quantum
	if e.ready >= size && e.position != 0 && e.own.Load() == e.position {
		return e.ready, nil
	}
	if wait && r.maySpin {
		e.pace()
	}
	err := r.refresh(e)
	switch {
	case err != nil || e.ready >= size:
	case wait:
		err = r.await(ctx, e, size)
	case e == &r.reader:
		err = ErrEmpty
	default:
		err = ErrFull
	}
	return e.ready, err
}

func (r *ring) await(ctx context.Context, e *end, size int) error {
	if e.gets == 0 {
		return fmt.Errorf("cannot wait on a queue with no event flag: %w", errors.ErrUnsupported)
	}
	err := r.spin(e, size)
	// Another reader of an unsynchronized queue may take the bits that were to wake this one.
	s := sleeper{ctx: ctx, queue: r.memory, unsure: !r.synchronized}
	for err == nil && e.ready < size {
		if _, err = r.flag.take(&s, e.gets); err == nil {
			err = r.refresh(e)
		}
	}
	return err
}

func (r *ring) spin(e *end, size int) error {
	if !r.maySpin || e.sitOut > 0 {
		e.sitOut--
		return nil
	}
	for range spinTime / spinInterval {
		e.pace()
		if err := r.refresh(e); err != nil || e.ready >= size {
			e.penalty = 0
			return err
		}
	}
	e.penalty = min(2*e.penalty+1, maxPenalty)
	e.sitOut = e.penalty
	return nil
}

// parts returns the next bytes of an end, which have been reserved.
func (r *ring) parts(e *end, size int) (first, second []byte) {
	if over := e.offset + size - len(r.data); over > 0 {
		return r.data[e.offset:], r.data[:over]
	}
	return r.data[e.offset : e.offset+size], nil
}

// commit moves an end past those bytes, and tells the peer.
func (r *ring) commit(e *end, size int) error {
	if !r.synchronized && e == &r.reader {
		if err := r.checkOverrun(); err != nil {
			return err
		}
	}
	e.position, e.ready = e.position+uint64(size), e.ready-size
	if e.offset += size; e.offset >= len(r.data) {
		e.offset -= len(r.data)
	}
	if e == &r.writer && e.ready > prefetchDistance {
		ahead := e.offset + prefetchDistance
		if ahead >= len(r.data) {
			ahead -= len(r.data)
		}
		prefetchForWrite(&r.data[ahead])
	}
	e.own.Store(e.position)
	if e.sets == 0 {
		return nil
	}
	return r.flag.set(e.sets)
}

// checkOverrun tells whether what has just been read was still there.
func (r *ring) checkOverrun() error {
	if e := &r.reader; e.other.Load()-e.position > uint64(len(r.data)) {
		return cmp.Or(r.refresh(e), ErrOverrun)
	}
	return nil
}
