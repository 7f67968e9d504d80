package shm

import (
	"encoding/binary"
	"fmt"
	"sync/atomic"
	"unsafe"

	"github.com/halinit/halinit/internal/binder/brokerproto"
)

// JournalCapacity has room for the largest request twice over, and the largest reply.
const JournalCapacity = 4 << 20

// Journal carries records from one process to another, which it never waits for.
// A record that finds no room can only be counted. What was written, and that count,
// can still be read when the writer has died. Each end is for one goroutine at a time.
type Journal struct {
	memory   []byte
	shared   *journalHead
	ring     []byte
	position uint64 // of this end
}

type journalHead struct {
	written, read, missed atomic.Uint64
	bellWanted            atomic.Bool
}

// NewJournal returns the writing end, and a descriptor that the caller must close.
func NewJournal() (*Journal, int, error) {
	fd, err := newMemory("halinit trace", cacheLine+JournalCapacity)
	if err != nil {
		return nil, -1, err
	}
	j, err := OpenJournal(fd)
	if err != nil {
		brokerproto.CloseFDs(fd)
		return nil, -1, err
	}
	return j, fd, nil
}

// OpenJournal returns the reading end. The descriptor stays the caller's.
func OpenJournal(fd int) (*Journal, error) {
	memory, err := mapMemory(fd, cacheLine+JournalCapacity)
	if err != nil {
		return nil, err
	}
	return &Journal{memory: memory, shared: (*journalHead)(unsafe.Pointer(&memory[0])), ring: memory[cacheLine:]}, nil
}

// Close unmaps this end.
func (j *Journal) Close() { unmap(j.memory) }

// Write adds a record made of parts, and reports whether there was room.
func (j *Journal) Write(parts ...[]byte) bool {
	size := 0
	for _, part := range parts {
		size += len(part)
	}
	if used := j.Unread(); used > JournalCapacity || uint64(4+size) > JournalCapacity-used {
		return false
	}
	j.put(binary.LittleEndian.AppendUint32(make([]byte, 0, 4), uint32(size)))
	for _, part := range parts {
		j.put(part)
	}
	j.shared.written.Store(j.position)
	return true
}

// Unread returns how many bytes the reader has yet to take.
func (j *Journal) Unread() uint64 { return j.position - j.shared.read.Load() }

// Miss counts a record as lost.
func (j *Journal) Miss() { j.shared.missed.Add(1) }

func (j *Journal) put(data []byte) {
	copy(j.ring, data[copy(j.ring[j.position%JournalCapacity:], data):])
	j.position += uint64(len(data))
}

// TakeBell reports whether the reader has asked to be woken since it last was.
func (j *Journal) TakeBell() bool { return j.shared.bellWanted.Swap(false) }

// Drain asks to be woken by the next record, and returns those that are there now,
// with the number that were lost since it was last called.
func (j *Journal) Drain() (records [][]byte, missed uint64, err error) {
	j.shared.bellWanted.Store(true)
	size := j.shared.written.Load() - j.position
	if size > JournalCapacity {
		return nil, 0, fmt.Errorf("%w: a journal claims to hold %d bytes", brokerproto.ErrProtocol, size)
	}
	data := make([]byte, size)
	copy(data[copy(data, j.ring[j.position%JournalCapacity:]):], j.ring)
	j.position += size
	j.shared.read.Store(j.position)

	for len(data) > 0 {
		if len(data) < 4 || int(binary.LittleEndian.Uint32(data)) > len(data)-4 {
			return nil, 0, fmt.Errorf("%w: a journal ends within a record", brokerproto.ErrProtocol)
		}
		end := 4 + int(binary.LittleEndian.Uint32(data))
		records, data = append(records, data[4:end]), data[end:]
	}
	return records, j.shared.missed.Swap(0), nil
}
