package headroom

import (
	"runtime"
	"runtime/debug"
	"testing"
	"testing/synctest"
	"time"
)

// stream reports 100 MiB of slices, and returns how much more is live after them.
func stream(k *Keeper, pause time.Duration) int64 {
	before := live()
	for range 1600 {
		k.Allocated(64 << 10)
		time.Sleep(pause)
	}
	return live() - before
}

func live() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestOnlyAStreamGetsHeadroom(t *testing.T) {
	if !affordable() {
		t.Skip("the collector is tuned, or memory is short")
	}
	synctest.Test(t, func(t *testing.T) {
		var k Keeper
		if grew := stream(&k, time.Millisecond); grew > size/2 {
			t.Errorf("a trickle cost %d bytes", grew)
		}
		if grew := stream(&k, 20*time.Microsecond); grew < size/2 || grew > 3*size/2 {
			t.Errorf("a stream got %d bytes", grew)
		}
		if grew := stream(&k, time.Millisecond); grew > -size/2 {
			t.Errorf("after the stream, %d bytes came back", -grew)
		}
		runtime.KeepAlive(&k)
	})
}

func TestATunedCollectorIsLeftAlone(t *testing.T) {
	check := func(t *testing.T) {
		var k Keeper
		if grew := stream(&k, 0); grew > size/2 {
			t.Errorf("the heap grew by %d bytes", grew)
		}
	}
	percent := debug.SetGCPercent(400)
	synctest.Test(t, check)
	debug.SetGCPercent(percent)
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(1 << 30))
	synctest.Test(t, check)
}
