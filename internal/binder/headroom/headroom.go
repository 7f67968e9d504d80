// Package headroom makes the slices of a stream of large calls cheap to allocate.
//
// Each call leaves a slice that its handler may keep, and a Go program with a small
// heap collects after every 4 MiB: every 50 calls of 64 KiB, at more cost than the
// calls themselves. The collector lets the heap grow by as much as is live. So while
// such a stream lasts, this package holds a block that nothing reads or writes.
// Unlike a change of GOGC, that adds a fixed amount however large the heap is.
//
// A new slice also lies in memory that the CPU's caches have long forgotten. So the
// next one is made, and brought into them, in time that would be spent spinning.
package headroom

import (
	"bytes"
	"math"
	"os"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/halinit/halinit/internal/sys/quota"
)

const (
	// Large is the size from which slices are worth the trouble.
	Large = 8 << 10
	// A stream is at least batch bytes in a batchTime. Any slower, and collecting costs little.
	batch, batchTime = 4 << 20, 20 * time.Millisecond
	// size is the most that a stream adds to the heap, and linger how long that outlasts it.
	size, linger = 32 << 20, time.Second
	// share is the most that it adds of the memory that the process is allowed.
	share = 1.0 / 16
)

// Heap is the keeper of this process's heap.
var Heap Keeper

// Keeper holds the block, and the next slice.
type Keeper struct {
	wanted atomic.Int64 // the length of the slice to make next, or 0

	mu      sync.Mutex
	since   time.Time // the start of the batch
	bytes   int       // in the batch
	last    int       // the length of the latest slice
	next    []byte
	block   []byte
	release *time.Timer // nil unless there is a stream
}

// Clone returns a copy of a large slice, aligned for any number, which the caller may keep.
func (k *Keeper) Clone(data []byte) []byte {
	if made := k.take(len(data)); made != nil {
		copy(made, data)
		return made
	}
	return bytes.Clone(data)
}

// take notes the need for a slice, and returns it if it has been made.
func (k *Keeper) take(length int) (made []byte) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if len(k.next) == length {
		made, k.next = k.next, nil
	}
	if k.count(length); k.release != nil && length == k.last { // Frames come in one size.
		k.wanted.Store(int64(length))
	}
	k.last = length
	return made
}

// Prepare makes the slice that a stream will need next, if any. It is for a goroutine with time to spare.
func (k *Keeper) Prepare() {
	if k.wanted.Load() == 0 {
		return
	}
	made := make([]byte, k.wanted.Swap(0))
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.release != nil && len(made) > 0 {
		k.next = made
	}
}

func (k *Keeper) count(length int) {
	if k.bytes += length; k.bytes < batch {
		return
	}
	took := time.Since(k.since)
	k.since, k.bytes = time.Now(), 0
	switch {
	case took > batchTime:
	case k.release != nil:
		k.release.Reset(linger)
	default:
		k.release, k.block = time.AfterFunc(linger, k.letGo), make([]byte, affordable())
	}
}

func (k *Keeper) letGo() {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.next, k.block, k.release = nil, nil, nil
}

// affordable returns the size of the block. A program that has tuned its collector gets
// none, and nor does one that is short of memory.
func affordable() int {
	spare := min(size, share*quota.Memory(os.DirFS("/")))
	if spare < size/2 || debug.SetMemoryLimit(-1) != math.MaxInt64 {
		return 0
	}
	// This can only be read by setting it, or with runtime/metrics, which slows every program's start.
	const usualPercent = 100
	if percent := debug.SetGCPercent(usualPercent); percent != usualPercent {
		debug.SetGCPercent(percent)
		return 0
	}
	return int(spare)
}
