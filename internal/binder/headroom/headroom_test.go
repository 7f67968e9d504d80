package headroom

import (
	"bytes"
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
		k.take(64 << 10)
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
	if affordable() < size {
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

func TestSlicesMadeAheadAreTheCallersAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var k Keeper
		var kept [][]byte
		length := func(i int) int { return Large + i/5%2 }
		ahead := 0
		for i := range 3 * batch / Large {
			k.Prepare()
			next := k.next
			clone := k.Clone(bytes.Repeat([]byte{byte(i)}, length(i)))
			if kept = append(kept, clone); next != nil && &next[0] == &clone[0] {
				ahead++
			}
		}
		for i, clone := range kept {
			if !bytes.Equal(clone, bytes.Repeat([]byte{byte(i)}, length(i))) {
				t.Fatalf("slice %d has changed", i)
			}
		}
		if ahead == 0 {
			t.Error("no slice was made ahead")
		}
		time.Sleep(2 * linger)
		synctest.Wait()
		if k.Prepare(); k.next != nil {
			t.Error("a slice outlasts the stream")
		}
	})
}
