package fmq

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/halinit/halinit/hwbinder"
	"github.com/halinit/halinit/internal/testkit"
)

// foreign returns a queue of four uint64 as libfmq lays one out, in a file that can shrink.
func foreign(tb testing.TB) (hwbinder.Queue, *os.File) {
	file, err := os.Create(filepath.Join(tb.TempDir(), "queue"))
	testkit.Must(tb, err)
	tb.Cleanup(func() { file.Close() })
	testkit.Must(tb, file.Truncate(4096))
	return hwbinder.Queue{
		Grantors: []hwbinder.Grantor{{Offset: 0, Extent: 8}, {Offset: 8, Extent: 8}, {Offset: 16, Extent: 32}, {Offset: 48, Extent: 4}},
		Handle:   &hwbinder.Handle{Files: []*os.File{file}}, Quantum: 8, Flavor: 1,
	}, file
}

func TestTheBytesAreLibfmqs(t *testing.T) {
	t.Parallel()
	descriptor, file := foreign(t)
	q, err := Open[uint64](descriptor)
	testkit.Must(t, err)
	defer q.Close()
	testkit.Must(t, errors.Join(q.TryWrite(1, 2, 3), q.TryRead(make([]uint64, 2)), q.TryWrite(4, 5)))
	var got [52]byte
	_, err = file.ReadAt(got[:], 0)
	if want := [52]byte{0: 16, 8: 40, 16: 5, 24: 2, 32: 3, 40: 4, 48: 3}; got != want {
		t.Errorf("got %v, %v", got, err)
	}

	// A peer that joins with libfmq starts the queue afresh.
	_, err = file.WriteAt(make([]byte, 16), 0)
	message := make([]uint64, 1)
	if empty := q.TryRead(message); err != nil || !errors.Is(empty, ErrEmpty) {
		t.Errorf("after a reset: %v, %v", empty, err)
	}
	if err := errors.Join(q.TryWrite(6, 7, 8, 9), q.TryRead(message)); err != nil || message[0] != 6 {
		t.Errorf("then got %v, %v", message, err)
	}
}

func TestABadDescriptorIsRefused(t *testing.T) {
	t.Parallel()
	null, err := os.Open(os.DevNull)
	testkit.Must(t, err)
	defer null.Close()
	for want, damage := range map[string]func(*hwbinder.Queue){
		"is empty":                   func(d *hwbinder.Queue) { d.Handle = nil },
		"lacks a part":               func(d *hwbinder.Queue) { d.Grantors = d.Grantors[:2] },
		"flavor is 3":                func(d *hwbinder.Queue) { d.Flavor = 3 },
		"have 4 bytes":               func(d *hwbinder.Queue) { d.Quantum = 4 },
		"ring has 0 bytes":           func(d *hwbinder.Queue) { d.Grantors[2].Extent = 0 },
		"ring has 30 bytes":          func(d *hwbinder.Queue) { d.Grantors[2].Extent = 30 },
		"ring has 18446744073709551": func(d *hwbinder.Queue) { d.Grantors[2].Extent = 1<<64 - 8 },
		"in file 1 of 1":             func(d *hwbinder.Queue) { d.Grantors[1].FDIndex = 1 },
		"part 0 has 4 bytes":         func(d *hwbinder.Queue) { d.Grantors[0].Extent = 4 },
		"at offset 101":              func(d *hwbinder.Queue) { d.Grantors[1].Offset = 101 },
		"parts 2 and 3 overlap":      func(d *hwbinder.Queue) { d.Grantors[3].Offset = 40 },
		"byte 4112 of a file of":     func(d *hwbinder.Queue) { d.Grantors[2].Offset = 4080 },
		"not shared memory":          func(d *hwbinder.Queue) { d.Handle.Files[0] = null },
	} {
		descriptor, _ := foreign(t)
		damage(&descriptor)
		_, err := Open[uint64](descriptor)
		if testkit.Contains(t, fmt.Sprint(err), want); !errors.Is(err, ErrCorrupt) {
			t.Errorf("%v is not ErrCorrupt", err)
		}
	}
}

func TestDamagedCountersGiveAnError(t *testing.T) {
	t.Parallel()
	for _, counters := range [][2]uint64{{0, 40}, {8, 0}, {0, 3}, {3, 11}, {0, 1 << 63}} {
		writer, reader := pair[uint64](t, Synchronized, 4)
		writer.memory.read.Store(counters[0])
		writer.memory.written.Store(counters[1])
		for _, err := range []error{writer.Write(t.Context(), 1), reader.ReadFull(t.Context(), make([]uint64, 1))} {
			if !errors.Is(err, ErrCorrupt) {
				t.Errorf("with %v: %v", counters, err)
			}
		}
	}
}

func TestAPeerThatTakesTheMemoryAwayGivesAnError(t *testing.T) {
	t.Parallel()
	descriptor, file := foreign(t)
	q, err := Open[uint64](descriptor)
	testkit.Must(t, err)
	defer q.Close()
	time.AfterFunc(4*napTime, func() { _ = file.Truncate(0) }) // The read tells.
	for _, err := range []error{q.ReadFull(patient(t), make([]uint64, 1)), q.TryWrite(1), q.Flag().Wake(1)} {
		if !errors.Is(err, ErrCorrupt) {
			t.Errorf("got %v", err)
		}
	}
	if ours, _ := pair[byte](t, Synchronized, 1); ours.Descriptor().Handle.Files[0].Truncate(0) == nil {
		t.Error("a queue from New can be shrunk")
	}
}

// FuzzCounters has a peer set the counters between calls, which must stay inside the ring.
func FuzzCounters(f *testing.F) {
	f.Add(true, uint64(24), uint64(48), uint8(2))
	f.Add(false, uint64(1<<64-16), uint64(8), uint8(3))
	f.Add(true, uint64(1<<64-4), uint64(1<<64-4), uint8(5))
	f.Fuzz(func(t *testing.T, synchronized bool, read, written uint64, n uint8) {
		q, _ := pair[[12]byte](t, map[bool]Flavor{true: Synchronized, false: Unsynchronized}[synchronized], 5)
		batch := make([][12]byte, n%6)
		for range 3 {
			for _, err := range []error{q.TryWrite(batch...), q.TryRead(batch)} {
				if err != nil && !errors.Is(err, ErrCorrupt) && !errors.Is(err, ErrFull) && !errors.Is(err, ErrEmpty) && !errors.Is(err, ErrOverrun) {
					t.Error(err)
				}
			}
			q.memory.read.Store(read)
			q.memory.written.Store(written)
		}
	})
}
