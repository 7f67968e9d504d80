// Package headroom keeps a stream of large calls from running the collector all the time.
//
// Each call leaves a slice that its handler may keep, and a Go program with a small
// heap collects after every 4 MiB: every 50 calls of 64 KiB, at more cost than the
// calls themselves. The collector lets the heap grow by as much as is live. So while
// such a stream lasts, this package holds a block that nothing reads or writes.
// Unlike a change of GOGC, that adds a fixed amount however large the heap is.
package headroom

import (
	"math"
	"os"
	"runtime/metrics"
	"sync"
	"time"

	"github.com/halinit/halinit/internal/sys/quota"
)

const (
	// Large is the size from which slices are worth reporting.
	Large = 8 << 10
	// A stream is at least batch bytes in a batchTime. Any slower, and collecting costs little.
	batch, batchTime = 4 << 20, 20 * time.Millisecond
	// size is what a stream adds to the heap, and linger how long that outlasts it.
	size, linger = 16 << 20, time.Second
	// leastQuota is the memory that a process must be allowed, to have size to spare.
	leastQuota = 16 * size
)

// Keeper holds the block. A process needs one.
type Keeper struct {
	mu      sync.Mutex
	since   time.Time // the start of the batch
	bytes   int       // in the batch
	block   []byte    // nil if there is no stream, or no memory to spare
	release *time.Timer
}

// Allocated reports a large slice that a call has brought.
func (k *Keeper) Allocated(bytes int) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.bytes += bytes; k.bytes < batch {
		return
	}
	took := time.Since(k.since)
	k.since, k.bytes = time.Now(), 0
	switch {
	case took > batchTime:
	case k.release != nil:
		k.release.Reset(linger)
	default:
		if k.release = time.AfterFunc(linger, k.letGo); affordable() {
			k.block = make([]byte, size)
		}
	}
}

func (k *Keeper) letGo() {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.block, k.release = nil, nil
}

// affordable is false for a program that has tuned its collector, or has little memory.
func affordable() bool {
	settings := []metrics.Sample{{Name: "/gc/gogc:percent"}, {Name: "/gc/gomemlimit:bytes"}}
	metrics.Read(settings)
	return settings[0].Value.Uint64() == 100 && settings[1].Value.Uint64() == math.MaxInt64 &&
		quota.Memory(os.DirFS("/")) >= leastQuota
}
