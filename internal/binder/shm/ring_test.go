package shm

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/halinit/halinit/internal/binder/brokerproto"
	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/testkit"
)

func newRing(t testing.TB) (*RingWriter, *RingReader) {
	fd, err := NewRing()
	testkit.Must(t, err)
	defer brokerproto.CloseFDs(fd)
	w, err := OpenRingWriter(fd)
	testkit.Must(t, err)
	t.Cleanup(w.Close)
	r, err := OpenRingReader(fd)
	testkit.Must(t, err)
	t.Cleanup(r.Close)
	return w, r
}

func TestRingKeepsFramesWholeAndInOrder(t *testing.T) {
	w, r := newRing(t)
	random := rand.New(rand.NewPCG(1, 2))
	var sent, read uint32
	var unhandled []Header
	check := func(h Header, body []byte) error {
		if h.Code != read || bytes.Count(body, []byte{byte(read)}) != h.data {
			t.Fatalf("frame %d came as %+v", read, h)
		}
		read, unhandled = read+1, append(unhandled, h)
		return nil
	}
	for w.sent < 50*RingCapacity {
		h, size := Header{Code: sent}, random.IntN((RingCapacity-headerSize)>>random.IntN(12))
		p := driver.Parcel{Data: bytes.Repeat([]byte{byte(sent)}, size)}
		testkit.Must(t, h.Measure(&p))
		for !w.Fits(&h) {
			if len(unhandled) == 0 || random.IntN(4) == 0 {
				testkit.Must(t, r.Drain(check))
			}
			i := random.IntN(len(unhandled)) // Objects finish their calls in any order.
			r.Handled(&unhandled[i])
			unhandled = slices.Delete(unhandled, i, i+1)
		}
		w.Write(&h, &p)
		sent++
	}
	if testkit.Must(t, r.Drain(check)); read != sent || r.Pending() {
		t.Errorf("read %d of %d", read, sent)
	}
}

func TestRingAsksForEachBellOnce(t *testing.T) {
	w, r := newRing(t)
	h, p := Header{}, driver.Parcel{Data: make([]byte, RingCapacity/4-headerSize)}
	testkit.Must(t, h.Measure(&p))
	got := []bool{w.Write(&h, &p), r.AskForBell(), w.Write(&h, &p), w.Write(&h, &p), w.Write(&h, &p)}
	if want := []bool{false, false, true, false, false}; !slices.Equal(got, want) {
		t.Errorf("bells for the reader: got %v, want %v", got, want)
	}
	got = []bool{w.Fits(&h), w.AskForRoom(&h), r.Handled(&h), r.Handled(&h), r.Handled(&h), w.AskForRoom(&h)}
	if want := []bool{false, true, false, true, false, false}; !slices.Equal(got, want) {
		t.Errorf("bells for the writer: got %v, want %v", got, want)
	}
}

func FuzzRing(f *testing.F) {
	f.Add(uint64(0), uint64(2*headerSize), make([]byte, 2*headerSize))
	f.Add(uint64(RingCapacity-8), uint64(RingCapacity+1), []byte{48: 0xff, 0xff, 0x0f})
	w, r := newRing(f)
	f.Fuzz(func(t *testing.T, start, length uint64, frames []byte) {
		start %= 1 << 40
		r.read.Store(start)
		r.handled.Store(start)
		written := w.at(start)[:copy(w.at(start), frames)]
		defer clear(written)
		w.control.sent.Store(start + length)
		var delivered uint64
		err := r.Drain(func(h Header, _ []byte) error {
			delivered += h.cost()
			return nil
		})
		if delivered > min(length, RingCapacity) || (err == nil) != (delivered == length) || (err != nil && !errors.Is(err, brokerproto.ErrProtocol)) {
			t.Errorf("delivered %d of %d bytes: %v", delivered, length, err)
		}
	})
}
