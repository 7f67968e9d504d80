// Package rest makes halinit small and still between spells of work.
//
// Left to itself, a Go program that has gone idle keeps the garbage of its last
// work, keeps mapped every page of its binary that it ever touched, and wakes every
// two minutes to collect a heap that has not changed.
package rest

import (
	"runtime"
	"runtime/debug"
	"sync"
	"time"
)

const (
	// A rest begins once a whole span of calm has passed with less than stir allocated.
	calm = 500 * time.Millisecond
	stir = 64 << 10
	// leastGarbage is what must have been allocated for a collection to be worth its time.
	leastGarbage = 256 << 10
	// leastFirstGarbage is more, since the first collection adds a megabyte of bookkeeping for good.
	leastFirstGarbage = 2500 << 10
	// leastHeadroom is how far a small heap may grow during a rest, as it may with GOGC=100.
	leastHeadroom = 4 << 20
)

// Keeper begins a rest when work has stopped. The collector's settings belong to
// the process, so there can be only one.
type Keeper struct {
	mu        sync.Mutex
	timer     *time.Timer
	closed    bool
	seen      uint64    // the total allocated at the last look
	collected uint64    // the same, when a rest last began with a collection
	usual     *settings // those to go back to, while the collector runs on headroom alone
}

type settings struct {
	percent int
	limit   int64
}

// Worked says that the process has done something, and that a rest is to follow.
// What comes many times a second, such as a line of output, need not be told.
func (k *Keeper) Worked() {
	k.mu.Lock()
	defer k.mu.Unlock()
	switch {
	case k.closed:
	case k.timer == nil:
		k.timer = time.AfterFunc(calm, k.look)
	default:
		k.timer.Reset(calm)
	}
}

// Close ends a rest, and begins no more.
func (k *Keeper) Close() {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.closed = true
	k.resumeCollector()
}

func (k *Keeper) look() {
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	k.mu.Lock()
	busy, collect := memory.TotalAlloc > k.seen+stir, k.worthCollecting(&memory)
	k.seen = memory.TotalAlloc
	k.mu.Unlock()
	if busy {
		k.Worked()
	} else {
		k.rest(collect)
	}
}

func (k *Keeper) worthCollecting(memory *runtime.MemStats) bool {
	if memory.NumGC == 0 {
		return memory.TotalAlloc > leastFirstGarbage
	}
	return memory.TotalAlloc > k.collected+max(leastGarbage, memory.HeapAlloc/8)
}

func (k *Keeper) rest(collect bool) {
	code := findCode() // This makes garbage too.
	if collect {
		debug.FreeOSMemory() // With a large heap this takes a while, so it holds no lock.
	}
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)

	k.mu.Lock()
	defer k.mu.Unlock()
	if k.closed {
		return
	}
	if collect {
		k.collected = memory.TotalAlloc
	}
	k.pauseCollector(&memory)
	code.unmap()
}

// pauseCollector stops the collections that go by the clock, which only GOGC=off
// does. A memory limit stands in for GOGC, until the first collection that it causes.
func (k *Keeper) pauseCollector(memory *runtime.MemStats) {
	k.resumeCollector()
	usual := &settings{limit: debug.SetMemoryLimit(-1)}
	debug.SetMemoryLimit(min(usual.limit, int64(memory.Sys-memory.HeapReleased+max(leastHeadroom, memory.HeapAlloc))))
	usual.percent = debug.SetGCPercent(-1)
	k.usual = usual
	runtime.AddCleanup(new(*byte), k.collectorRan, usual)
}

func (k *Keeper) collectorRan(during *settings) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.usual == during {
		k.resumeCollector()
		k.timer.Reset(calm)
	}
}

func (k *Keeper) resumeCollector() {
	if k.usual != nil {
		debug.SetGCPercent(k.usual.percent)
		debug.SetMemoryLimit(k.usual.limit)
		k.usual = nil
	}
}
