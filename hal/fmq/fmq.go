// Package fmq is Android's fast message queue: a ring of fixed-size messages in memory
// that two processes share. Once a HAL call has passed its descriptor, messages
// move with no system call, but to wake a peer that sleeps. The layout and the
// protocol are libfmq's, so the peer may be written in C++.
//
// One side makes the queue with [New], and passes [Queue.Descriptor] as an fmq_sync<T>
// or fmq_unsync<T>. The other gives that to [Open]. Either may be the writer.
//
// A queue has one writer and, if it is synchronized, one reader. So one goroutine at a
// time may write to a [Queue], while another reads. Any may call Close.
package fmq

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"unsafe"

	"github.com/halinit/halinit/hwbinder"
)

// Flavor says what a writer does when the queue is full.
type Flavor uint32

const (
	// Synchronized is fmq_sync: the writer waits for its one reader, and nothing is lost.
	Synchronized Flavor = 1
	// Unsynchronized is fmq_unsync: the writer never waits. Each reader has a position
	// of its own, and gets [ErrOverrun] if it falls too far behind.
	Unsynchronized Flavor = 2
)

var (
	// ErrFull means that a write that does not wait found too little room. It wrote nothing.
	ErrFull = errors.New("the queue is full")
	// ErrEmpty means that a read that does not wait found too few messages. It read none.
	ErrEmpty = errors.New("the queue has too few messages")
	// ErrOverrun means that the writer of an unsynchronized queue has overwritten
	// messages that were not yet read. The next read starts with the next one written.
	ErrOverrun = errors.New("the writer has overrun this reader")
	// ErrCorrupt means that the peer has sent a bad descriptor or message, damaged the
	// queue's counters, or taken its memory away.
	ErrCorrupt = errors.New("the queue is corrupt")
	// ErrClosed means that Close has been called in this process. A peer's is not seen:
	// learn of its death from the OnDeath of its proxy.
	ErrClosed = errors.New("the queue is closed")
)

// Queue is one process's end of a queue of T, which is a type that halgen has written,
// a number, or an array or struct of those. Reads and writes allocate nothing, unless
// they have to wait for more than 10 ms.
type Queue[T any] struct {
	ring
	// Both are nil unless T's Go form is not its form in the queue.
	encoder, decoder *converter[T]
}

// New makes a queue with room for that many messages, and with an event flag.
func New[T any](flavor Flavor, capacity int) (*Queue[T], error) {
	q, err := newQueue[T]()
	if err == nil {
		err = q.create(flavor, capacity)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot make a queue: %w", err)
	}
	return q, nil
}

// Open joins the queue that a peer has described, and leaves its contents as they are.
// The descriptor's handle stays the caller's, to close.
func Open[T any](descriptor hwbinder.Queue) (*Queue[T], error) {
	q, err := newQueue[T]()
	if err == nil {
		err = q.open(descriptor)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot open a queue: %w", err)
	}
	return q, nil
}

// Descriptor returns what a HAL call passes to the peer. Its handle stays the queue's.
func (q *Queue[T]) Descriptor() hwbinder.Queue { return q.memory.descriptor }

// Close ends the calls that wait with [ErrClosed], and lets go of the memory.
func (q *Queue[T]) Close() error { return q.memory.close() }

// Cap returns how many messages the queue can hold.
func (q *Queue[T]) Cap() int { return len(q.data) / q.quantum }

// Readable returns how many messages could be read now. It counts as a read.
func (q *Queue[T]) Readable() (int, error) { return q.count(&q.reader) }

// Writable returns how many messages could be written now. It counts as a write.
func (q *Queue[T]) Writable() (int, error) { return q.count(&q.writer) }

// Flag returns the queue's event flag, or nil if the peer made it with none.
func (q *Queue[T]) Flag() *Flag { return q.memory.flag }

// Notify says how the two ends wake each other: a write sets the bits written, for
// which a read waits, and the reverse. Call it before any read or write. By default
// those are [NotEmpty] and [NotFull] of the queue's own flag; many HALs have bits of
// their own, or one flag for several queues. Where the flag is nil or the bits are 0,
// none are set, and nothing can wait for them.
func (q *Queue[T]) Notify(flag *Flag, written, read uint32) { q.notify(flag, written, read) }

// Write adds all the messages at once. It waits for room until ctx ends.
func (q *Queue[T]) Write(ctx context.Context, messages ...T) error {
	return q.write(ctx, true, messages)
}

// TryWrite is like Write, but fails with [ErrFull] instead of waiting.
func (q *Queue[T]) TryWrite(messages ...T) error {
	return q.write(context.Background(), false, messages)
}

// Read takes as many messages as there are, up to len(into), and returns their number.
// It waits for the first until ctx ends.
func (q *Queue[T]) Read(ctx context.Context, into []T) (int, error) {
	return q.read(ctx, true, min(1, len(into)), into)
}

// ReadFull takes exactly len(into) messages, or none. It waits for them until ctx ends.
func (q *Queue[T]) ReadFull(ctx context.Context, into []T) error {
	_, err := q.read(ctx, true, len(into), into)
	return err
}

// TryRead is like ReadFull, but fails with [ErrEmpty] instead of waiting.
func (q *Queue[T]) TryRead(into []T) error {
	_, err := q.read(context.Background(), false, len(into), into)
	return err
}

// WriteInPlace waits for room for n messages, and has fill write them into the queue's
// own memory. That comes in two parts, of which the second is empty unless the ring
// wraps. fill must not keep them. [Queue.Writable] tells what would not wait.
func (q *Queue[T]) WriteInPlace(ctx context.Context, n int, fill func(first, second []T)) error {
	return q.inPlace(ctx, &q.writer, n, fill)
}

// ReadInPlace is the reverse of [Queue.WriteInPlace]. A faulty peer can change the
// messages while use looks at them, and so can an overrun, which is reported afterwards.
func (q *Queue[T]) ReadInPlace(ctx context.Context, n int, use func(first, second []T)) error {
	return q.inPlace(ctx, &q.reader, n, use)
}

func (q *Queue[T]) write(ctx context.Context, wait bool, messages []T) (err error) {
	defer q.memory.guard(debug.SetPanicOnFault(true), &err)
	if _, err := q.reserve(ctx, &q.writer, wait, len(messages)); err != nil {
		return err
	}
	size := len(messages) * q.quantum
	first, second := q.parts(&q.writer, size)
	if q.encoder != nil {
		q.encoder.encode(messages, first, second)
	} else if from := recast[byte](messages); copy(first, from) < size {
		copy(second, from[len(first):])
	}
	return q.commit(&q.writer, size)
}

func (q *Queue[T]) read(ctx context.Context, wait bool, atLeast int, into []T) (n int, err error) {
	defer q.memory.guard(debug.SetPanicOnFault(true), &err)
	if len(into) > atLeast && q.reader.ready < len(into)*q.quantum {
		q.reader.ready = 0 // More may have come.
	}
	size, err := q.reserve(ctx, &q.reader, wait, atLeast)
	if err != nil {
		return 0, err
	}
	if size < len(into)*q.quantum {
		into = into[:size/q.quantum]
	}
	size = len(into) * q.quantum
	first, second := q.parts(&q.reader, size)
	var malformed error
	if q.decoder != nil {
		malformed = q.decoder.decode(into, first, second)
	} else if to := recast[byte](into); copy(to, first) < size {
		copy(to[len(first):], second)
	}
	if err := q.commit(&q.reader, size); err != nil {
		return 0, err
	}
	if malformed != nil {
		return 0, malformed
	}
	return len(into), nil
}

func (q *Queue[T]) inPlace(ctx context.Context, e *end, n int, use func(first, second []T)) (err error) {
	if q.encoder != nil {
		return fmt.Errorf("cannot use a %T in place, since Go lays it out unlike C++: %w", *new(T), errors.ErrUnsupported)
	}
	defer q.memory.guard(debug.SetPanicOnFault(true), &err)
	if _, err := q.reserve(ctx, e, true, n); err != nil {
		return err
	}
	first, second := q.parts(e, n*q.quantum)
	use(recast[T](first), recast[T](second))
	return q.commit(e, n*q.quantum)
}

// recast returns the same memory with another type of element.
func recast[To, From any](from []From) []To {
	if len(from) == 0 {
		return nil
	}
	return unsafe.Slice((*To)(unsafe.Pointer(&from[0])), uintptr(len(from))*unsafe.Sizeof(from[0])/unsafe.Sizeof(*new(To)))
}
