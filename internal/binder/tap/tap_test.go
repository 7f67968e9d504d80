package tap

import (
	"bytes"
	"context"
	"os"
	"slices"
	"testing"

	"github.com/halinit/halinit/internal/binder/brokerproto"
	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/binder/shm"
	"github.com/halinit/halinit/internal/sys/rundir"
	"github.com/halinit/halinit/internal/testkit"
)

// echo takes the request's storage, as hwbinder's objects do.
type echo struct{ driver.Object }

func (echo) Serve(_ *driver.Call, request, reply *driver.Parcel) driver.Status {
	*request, *reply = *reply, *request
	return driver.OK
}

func (echo) Describe() driver.Description {
	return driver.Description{Chain: []string{"a@1.0::IA"}, Declarations: []string{"interface IA {};"}}
}

func newInstance(t *testing.T) (rundir.Dir, *Tap) {
	dir := rundir.Dir(t.TempDir())
	_, err := Prepare(dir)
	testkit.Must(t, err)
	tap := Open(dir, os.Getpid())
	t.Cleanup(func() { tap.Close() })
	return dir, tap
}

func listen(t *testing.T, dir rundir.Dir) *Listener {
	l, err := Listen(dir)
	testkit.Must(t, err)
	return l
}

func serve(tap *Tap, code uint32, data []byte) {
	_ = tap.Serve(echo{}, &driver.Call{Code: code}, &driver.Parcel{Data: data}, new(driver.Parcel))
}

func next(t *testing.T, l *Listener) Batch {
	ctx, cancel := context.WithTimeout(t.Context(), testkit.Patience)
	defer cancel()
	batch, err := l.Next(ctx)
	testkit.Must(t, err)
	return batch
}

func TestEachTracerGetsTheCallsSinceItCame(t *testing.T) {
	t.Parallel()
	dir, tap := newInstance(t)
	serve(tap, 1, nil)
	first := listen(t, dir)
	defer first.Close()
	serve(tap, 2, []byte("two"))
	second := listen(t, dir)
	defer second.Close()
	serve(tap, 3, []byte("three"))

	for l, want := range map[*Listener][]string{first: {"two", "three"}, second: {"three"}} {
		var got []string
		for _, r := range next(t, l).Records {
			got = append(got, string(r.Request.Data))
			if !bytes.Equal(r.Request.Data, r.Reply.Data) || r.Server != os.Getpid() || len(r.Declarations) != 1 {
				t.Errorf("got %+v", r)
			}
		}
		if !slices.Equal(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	go serve(tap, 4, nil)
	if records := next(t, first).Records; len(records) != 1 || records[0].Code != 4 {
		t.Errorf("a tracer that waited got %+v", records)
	}
}

func TestATracerThatDoesNotReadIsToldWhatItMissed(t *testing.T) {
	t.Parallel()
	dir, tap := newInstance(t)
	l := listen(t, dir)
	defer l.Close()
	data := make([]byte, shm.JournalCapacity/70)
	for round := range 3 { // The journal wraps.
		const calls = 100
		for i := range calls {
			serve(tap, uint32(i), data)
		}
		if round == 2 {
			tap.Close() // Not even the process's end loses the count.
		}
		batch := next(t, l)
		if batch.Missed == 0 || len(batch.Records)+int(batch.Missed) != calls || batch.Faults != nil {
			t.Fatalf("got %d, missed %d, %v", len(batch.Records), batch.Missed, batch.Faults)
		}
		for i, r := range batch.Records {
			if r.Code != uint32(i) || !bytes.Equal(r.Reply.Data, data) {
				t.Fatalf("record %d is damaged", i)
			}
		}
	}
}

func TestACallThatDoesNotEndIsReportedToo(t *testing.T) {
	t.Parallel()
	dir, dying := newInstance(t)
	stuck := Open(dir, 1)
	defer stuck.Close()
	l := listen(t, dir)
	defer l.Close()
	dying.Begin(echo{}, &driver.Call{Code: 1}, false, new(driver.Parcel))
	stuck.Begin(echo{}, &driver.Call{Code: 2}, false, new(driver.Parcel))
	dying.Close()
	ended, end := context.WithCancel(t.Context())
	end()
	atDeath := next(t, l)
	atEnd, _ := l.Next(ended) // It does not wait.
	for i, batch := range []Batch{atDeath, atEnd} {
		if len(batch.Records) != 1 || !batch.Records[0].Unfinished || batch.Records[0].Code != uint32(i+1) {
			t.Errorf("got %+v", batch)
		}
	}
}

func TestAKilledTracerLeavesTheTapOff(t *testing.T) {
	t.Parallel()
	dir, tap := newInstance(t)
	killed := listen(t, dir)
	serve(tap, 1, nil)
	brokerproto.CloseFDs(killed.socket) // Its name stays.
	testkit.Eventually(t, "the tap to go off", func() bool {
		serve(tap, 2, nil)
		return !tap.On()
	})
	listen(t, dir).Close()
	if left := socketsIn(string(folderOf(dir))); len(left) > 0 {
		t.Errorf("the next tracer left %q", left)
	}
}

func TestATapThatIsOffAllocatesNothing(t *testing.T) { // AllocsPerRun cannot be parallel.
	_, tap := newInstance(t)
	call, request, reply := new(driver.Call), new(driver.Parcel), new(driver.Parcel)
	var object driver.Local = echo{}
	for _, tap := range []*Tap{tap, Open(rundir.Dir(t.TempDir()), 1)} { // The second is under an earlier halinit.
		if n := testing.AllocsPerRun(10, func() { _ = tap.Serve(object, call, request, reply) }); n != 0 {
			t.Errorf("%v allocations", n)
		}
	}
}

func TestAStalledTracerCostsOnlyACount(t *testing.T) { // AllocsPerRun cannot be parallel.
	dir, tap := newInstance(t)
	l := listen(t, dir)
	defer l.Close()
	for range 2 {
		serve(tap, 1, make([]byte, shm.JournalCapacity/4))
	}
	call, request, reply := new(driver.Call), new(driver.Parcel), new(driver.Parcel)
	var object driver.Local = echo{}
	if n := testing.AllocsPerRun(9, func() { _ = tap.Serve(object, call, request, reply) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
	if batch := next(t, l); len(batch.Records) != 1 || batch.Missed != 11 {
		t.Errorf("got %d, missed %d", len(batch.Records), batch.Missed)
	}
	serve(tap, 2, nil)
	if batch := next(t, l); len(batch.Records) != 1 || batch.Missed != 0 {
		t.Errorf("once it reads again: got %d, missed %d", len(batch.Records), batch.Missed)
	}
}

func TestAProcessThatWritesNonsenseIsDropped(t *testing.T) {
	t.Parallel()
	dir, tap := newInstance(t)
	l := listen(t, dir)
	defer l.Close()
	tap.meetTracers()
	tap.mu.Lock()
	for _, tracer := range tap.tracers {
		tracer.journal.Write([]byte{0xff})
	}
	tap.mu.Unlock()
	if batch := next(t, l); len(batch.Faults) != 1 || len(batch.Records) != 0 {
		t.Errorf("got %+v", batch)
	}
}

func FuzzRecord(f *testing.F) {
	parcel := appendParcel(nil, &driver.Parcel{Data: []byte("abc"), Offsets: []uint64{0}, Objects: []driver.Object{echo{}}, FDs: []int{0}})
	f.Add(slices.Concat((&Record{Instances: []string{"default"}}).appendHead(nil), parcel, parcel))
	f.Fuzz(func(t *testing.T, data []byte) {
		r, _ := parseRecord(data)
		if size := len(r.Request.Data) + len(r.Request.Offsets) + len(r.Reply.Objects) + len(r.Chain); size > len(data) {
			t.Errorf("%d bytes made %d things", len(data), size)
		}
		buffersOf(&driver.Parcel{Data: r.Request.Data, Offsets: r.Request.Offsets, Buffers: r.Request.Buffers})
	})
}
