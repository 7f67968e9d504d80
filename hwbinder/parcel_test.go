package hwbinder

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/halinit/halinit/internal/binder/abi"
	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/testkit"
)

func newParcel(t testing.TB) *Parcel {
	p := new(Parcel)
	t.Cleanup(p.reset)
	return p
}

// words spells out bytes as 32-bit little-endian words.
func words(values ...uint32) (b []byte) {
	for _, v := range values {
		b = le.AppendUint32(b, v)
	}
	return b
}

func rootObject(length uint32) []byte { return words(0x70742a85, 0, 0, 0, length, 0, 0, 0, 0, 0) }

func childObject(length, parent, offset uint32) []byte {
	return words(0x70742a85, 1, 0, 0, length, 0, parent, 0, offset, 0)
}

func fdArrayObject(count, parent uint32) []byte {
	return words(0x66646185, 0, count, 0, parent, 0, 12, 0)
}

func TestEncodingIsAndroids(t *testing.T) {
	join := slices.Concat[[]byte]
	tests := map[string]struct {
		write         func(*Parcel)
		data, buffers []byte
		offsets       []uint64
	}{
		"small numbers take a word, with no sign extension": {
			write: func(p *Parcel) { p.WriteBool(true); p.WriteInt8(-1); p.WriteInt16(-2); p.WriteInt32(-3) },
			data:  words(1, 0xff, 0xfffe, 0xfffffffd),
		},
		"64-bit numbers are not aligned": {
			write: func(p *Parcel) { p.WriteFloat32(1); p.WriteUint64(2<<32 | 3); p.WriteFloat64(1) },
			data:  words(0x3f800000, 3, 2, 0, 0x3ff00000),
		},
		"string": {
			write:   func(p *Parcel) { p.WriteString("default!") },
			data:    join(rootObject(16), childObject(9, 0, 0)),
			offsets: []uint64{0, 40},
			buffers: join(words(0, 0, 8, 0), []byte("default!"), words(0, 0)),
		},
		"an empty vec still has its child": {
			write:   func(p *Parcel) { PutSlice[int32](p.WriteBuffer(16), 0, nil) },
			data:    join(rootObject(16), childObject(0, 0, 0)),
			offsets: []uint64{0, 40},
			buffers: words(0, 0, 0, 0),
		},
		"the strings of a vec hang from its elements": {
			write: func(p *Parcel) {
				elements := p.WriteBuffer(16).PutVec(0, 2, 16)
				elements.PutString(0, "")
				elements.At(16).PutString(0, "a")
			},
			data:    join(rootObject(16), childObject(32, 0, 0), childObject(1, 1, 0), childObject(2, 1, 16)),
			offsets: []uint64{0, 40, 80, 120},
			buffers: words(0, 0, 2, 0 /**/, 0, 0, 0, 0, 0, 0, 1, 0 /**/, 0, 0 /**/, 'a', 0),
		},
		"null objects are not listed, so they do not count as parents": {
			write:   func(p *Parcel) { p.WriteBinder(nil); p.WriteHandle(nil); p.WriteString("") },
			data:    join(words(0x73622a85, 0, 0, 0, 0, 0), words(0, 0), rootObject(16), childObject(1, 0, 0)),
			offsets: []uint64{32, 72},
			buffers: make([]byte, 24),
		},
		"binders do count": {
			write:   func(p *Parcel) { p.WriteBinder(NewBinder(handlerFunc(nil))); p.WriteString("") },
			data:    join(words(0x73622a85, 0x900, 0, 0, 0, 0), rootObject(16), childObject(1, 1, 0)),
			offsets: []uint64{0, 24, 64},
			buffers: make([]byte, 24),
		},
		"a handle has no wrapper, and an array even of no descriptors": {
			write:   func(p *Parcel) { p.WriteHandle(&Handle{Ints: []int32{7}}) },
			data:    join(words(16, 0), rootObject(16), fdArrayObject(0, 0)),
			offsets: []uint64{8, 48},
			buffers: words(12, 0, 1, 7),
		},
		"memory": {
			write:   func(p *Parcel) { p.WriteBuffer(40).PutMemory(0, Memory{Handle: new(Handle), Size: 4096, Name: "x"}) },
			data:    join(rootObject(40), words(12, 0), childObject(12, 0, 0), fdArrayObject(0, 1), childObject(2, 0, 24)),
			offsets: []uint64{0, 48, 88, 120},
			buffers: words(0, 0, 0, 0, 4096, 0, 0, 0, 1, 0 /**/, 12, 0, 0, 0 /**/, 'x', 0),
		},
		"queue": {
			write: func(p *Parcel) {
				p.WriteBuffer(32).PutQueue(0, Queue{Grantors: []Grantor{{1, 2, 8, 4}}, Quantum: 5, Flavor: 1})
			},
			data:    join(rootObject(32), childObject(24, 0, 0), words(0, 0)),
			offsets: []uint64{0, 40},
			buffers: words(0, 0, 1, 0, 0, 0, 5, 1 /**/, 1, 2, 8, 0, 4, 0),
		},
		"an exception's text is UTF-16": {
			write: func(p *Parcel) { p.writeException(&thrown{ErrSecurity, "a😀b"}) },
			data:  words(0xffffffff, 4, 0xd83d<<16|'a', 'b'<<16|0xde00, 0),
		},
	}
	for name, test := range tests {
		t.Run(name, func(t *testing.T) {
			p := newParcel(t)
			test.write(p)
			testkit.Must(t, p.Err())
			want := driver.Parcel{Data: test.data, Offsets: test.offsets, Buffers: test.buffers}
			got := driver.Parcel{Data: p.raw.Data, Offsets: p.raw.Offsets, Buffers: p.raw.Buffers}
			if diff := cmp.Diff(want, got); diff != "" {
				t.Errorf("(-want +got):\n%s", diff)
			}
		})
	}
}

func TestRecycledStorageLeaksNothing(t *testing.T) {
	write := func(p *Parcel) {
		p.WriteBuffer(5)
		p.WriteString("abc")
		p.WriteBinder(nil)
	}
	fresh, used := newParcel(t), newParcel(t)
	used.raw.Data, used.raw.Buffers = bytes.Repeat([]byte{0xff}, 512), bytes.Repeat([]byte{0xff}, 512)
	used.reset()
	write(fresh)
	write(used)
	if diff := cmp.Diff(fresh.raw, used.raw); diff != "" {
		t.Errorf("(-fresh +used):\n%s", diff)
	}
}

// sample has a field for each way in which a type can travel.
type sample struct {
	Small   int16
	Text    string
	Numbers []uint32
	Texts   []string
	Handle  *Handle
	Memory  Memory
	Queue   Queue
	Objects []bool // whether each is there
}

const sampleToken = "test@1.0::ISample"

func (s sample) write(p *Parcel) {
	copy(p.extend(len(sampleToken)+1), sampleToken)
	p.WriteInt16(s.Small)
	p.WriteString(s.Text)
	b := p.WriteBuffer(104)
	PutSlice(b, 0, s.Numbers)
	texts := b.PutVec(16, len(s.Texts), 16)
	for i, text := range s.Texts {
		texts.PutString(16*i, text)
	}
	b.PutMemory(32, s.Memory)
	b.PutQueue(72, s.Queue)
	p.WriteUint64(uint64(len(s.Objects)))
	for _, present := range s.Objects {
		var object *Binder
		if present {
			object = NewBinder(handlerFunc(nil))
		}
		p.WriteBinder(object)
	}
	p.WriteHandle(s.Handle)
}

func readSample(p *Parcel) (s sample) {
	p.ReadToken(sampleToken)
	s.Small, s.Text = p.ReadInt16(), p.ReadString()
	b := p.ReadBuffer(104)
	s.Numbers = GetSlice[uint32](b, 0)
	texts, count := b.Vec(16, 16)
	for i := range count {
		s.Texts = append(s.Texts, texts.String(16*i))
	}
	s.Memory, s.Queue = b.Memory(32), b.Queue(72)
	for range p.ReadCount() {
		s.Objects = append(s.Objects, p.ReadBinder() != nil)
	}
	s.Handle = p.ReadHandle()
	return s
}

var fullSample = sample{
	Small: -7, Text: "a\x00b", Numbers: []uint32{1, 2, 3}, Texts: []string{"", "two"},
	Handle:  &Handle{Ints: []int32{-1, 2}},
	Memory:  Memory{Handle: new(Handle), Size: 1 << 40, Name: "ashmem"},
	Queue:   Queue{Grantors: []Grantor{{1, 0, 8, 9}, {2, 0, 16, 1 << 33}}, Quantum: 4, Flavor: 2},
	Objects: []bool{true, false, true},
}

func TestWhatIsReadOutlivesTheParcel(t *testing.T) {
	for _, want := range []sample{{}, fullSample} {
		p := newParcel(t)
		want.write(p)
		got := readSample(p)
		testkit.Must(t, p.Err())
		clear(p.raw.Data)
		clear(p.raw.Buffers)
		if diff := cmp.Diff(want, got); diff != "" {
			t.Errorf("(-want +got):\n%s", diff)
		}
	}
}

func TestEveryTruncationIsAnError(t *testing.T) {
	cuts := map[string]func(*driver.Parcel, int) bool{
		"data":    func(p *driver.Parcel, n int) bool { return drop(&p.Data, n) },
		"offsets": func(p *driver.Parcel, n int) bool { return drop(&p.Offsets, n) },
		"buffers": func(p *driver.Parcel, n int) bool { return drop(&p.Buffers, n) },
		"objects": func(p *driver.Parcel, n int) bool { return drop(&p.Objects, n) },
	}
	for part, cut := range cuts {
		for n := 1; ; n++ {
			p := newParcel(t)
			if fullSample.write(p); !cut(&p.raw, n) {
				break
			}
			if readSample(p); p.Err() == nil {
				t.Errorf("no error with %d cut from the %s", n, part)
			}
		}
	}
}

func drop[T any](s *[]T, n int) bool {
	if n > len(*s) {
		return false
	}
	*s = (*s)[:len(*s)-n]
	return true
}

func TestMalformedParcelsAreRefused(t *testing.T) {
	type kind struct{ write, read func(*Parcel) }
	text := kind{func(p *Parcel) { p.WriteString("abc") }, func(p *Parcel) { p.ReadString() }}
	handle := kind{func(p *Parcel) { p.WriteHandle(&Handle{Ints: []int32{1}}) }, func(p *Parcel) { p.ReadHandle() }}
	noHandle := kind{func(p *Parcel) { p.WriteBuffer(16).PutHandle(0, nil) }, func(p *Parcel) { p.ReadBuffer(16).Handle(0) }}
	null := kind{func(p *Parcel) { p.WriteBinder(nil) }, func(p *Parcel) { p.ReadBinder() }}
	count := kind{func(p *Parcel) { p.WriteUint64(0) }, func(p *Parcel) { p.ReadCount() }}
	tests := map[string]struct {
		kind
		damage func(*driver.Parcel)
	}{
		"not a buffer":                 {text, func(p *driver.Parcel) { p.Data[1]++ }},
		"a root with a parent":         {text, func(p *driver.Parcel) { p.Data[4] = 1 }},
		"a child with none":            {text, func(p *driver.Parcel) { p.Data[44] = 0 }},
		"the wrong parent":             {text, func(p *driver.Parcel) { p.Data[64] = 1 }},
		"the wrong slot":               {text, func(p *driver.Parcel) { p.Data[72] = 8 }},
		"the wrong length":             {text, func(p *driver.Parcel) { p.Buffers[8] = 2 }},
		"no NUL":                       {text, func(p *driver.Parcel) { p.Buffers[19] = 'd' }},
		"a handle's version":           {handle, func(p *driver.Parcel) { p.Buffers[0] = 16 }},
		"a handle's counts":            {handle, func(p *driver.Parcel) { p.Buffers[8] = 2 }},
		"an integer posing as a file":  {handle, func(p *driver.Parcel) { p.Buffers[4], p.Buffers[8] = 1, 0 }},
		"a file that was never sent":   {handle, func(p *driver.Parcel) { p.Buffers[4], p.Buffers[8], p.Data[56] = 1, 0, 1 }},
		"a null handle with a pointer": {noHandle, func(p *driver.Parcel) { p.Buffers[0] = 1 }},
		"a guessed handle":             {null, func(p *driver.Parcel) { le.PutUint32(p.Data, abi.TypeHandle) }},
		"a guessed local object":       {null, func(p *driver.Parcel) { p.Data[8] = 1 }},
		"a listed binder of nothing":   {null, func(p *driver.Parcel) { p.Offsets = []uint64{0} }},
		"more elements than bytes":     {count, func(p *driver.Parcel) { p.Data[7] = 0x80 }},
	}
	for name, test := range tests {
		p := newParcel(t)
		test.write(p)
		test.damage(&p.raw)
		if test.read(p); !errors.Is(p.Err(), ErrBadValue) {
			t.Errorf("%s: got %v, want BAD_VALUE", name, p.Err())
		}
	}
}

func TestUnlistedEmptyVecIsAccepted(t *testing.T) {
	p := newParcel(t)
	p.raw.Data = slices.Concat(rootObject(16), childObject(0, 0, 0), rootObject(16), childObject(2, 1, 0))
	p.raw.Offsets = []uint64{0, 80, 120}
	p.raw.Buffers = words(0, 0, 0, 0 /**/, 0, 0, 1, 0 /**/, 'x', 0)
	if numbers, text := GetSlice[int32](p.ReadBuffer(16), 0), p.ReadString(); numbers != nil || text != "x" || p.Err() != nil {
		t.Errorf("got %v, %q, %v", numbers, text, p.Err())
	}
}

func TestReplyHeaderIsSkipped(t *testing.T) {
	p := newParcel(t)
	p.raw.Data = words(0xffffff80, 8, 99, 42)
	if err, got := p.ReadOK(), p.ReadInt32(); err != nil || got != 42 {
		t.Errorf("got %d, %v", got, err)
	}
}

func TestFilesAreClosedOnlyIfReadingFails(t *testing.T) {
	for _, fail := range []bool{false, true} {
		t.Run(fmt.Sprint("fail=", fail), func(t *testing.T) {
			r, w, err := os.Pipe()
			testkit.Must(t, err)
			defer r.Close()
			p := newParcel(t)
			p.WriteHandle(&Handle{Files: []*os.File{w}})
			testkit.Must(t, w.Close())

			received, want := p.ReadHandle(), "still open"
			if fail {
				p.ReadInt32()
				want = ""
			}
			p.reset()
			fmt.Fprint(received.Files[0], "still open")
			received.Close()
			if got, err := io.ReadAll(r); string(got) != want || err != nil {
				t.Errorf("got %q, %v, want %q", got, err, want)
			}
		})
	}
}

func TestWritersStateTheirLimits(t *testing.T) {
	for want, write := range map[string]func(*Parcel){
		"at most 1048576 bytes":  func(p *Parcel) { p.WriteString(strings.Repeat("x", 1<<20)) },
		"pass larger data as":    func(p *Parcel) { p.WriteBuffer(16).PutVec(0, 1<<61, 8) },
		"at most 1024 integers":  func(p *Parcel) { p.WriteHandle(&Handle{Ints: make([]int32, 1025)}) },
		"cannot send a handle's": func(p *Parcel) { p.WriteHandle(&Handle{Files: []*os.File{nil}}) },
	} {
		p := newParcel(t)
		write(p)
		testkit.Contains(t, fmt.Sprint(p.Err()), want)
	}
}

// FuzzParcel demands that anything that reads without an error means something:
// it can be written again, and then reads the same.
func FuzzParcel(f *testing.F) {
	for _, s := range []sample{{}, fullSample} {
		p := newParcel(f)
		s.write(p)
		f.Add(p.raw.Data, bytesOf(p.raw.Offsets), p.raw.Buffers, uint8(len(p.raw.Objects)))
	}
	f.Add(words(0xfffffffd, 1, 'x'), []byte{}, []byte{}, uint8(0))
	f.Fuzz(func(t *testing.T, data, offsets, buffers []byte, objects uint8) {
		raw := driver.Parcel{Data: data, Offsets: make([]uint64, len(offsets)/8), Buffers: slices.Clone(buffers)}
		copy(bytesOf(raw.Offsets), offsets)
		raw.Objects = slices.Repeat([]driver.Object{local{}}, int(objects))
		_ = (&Parcel{raw: raw}).ReadOK()

		p, again := &Parcel{raw: raw}, newParcel(t)
		first := readSample(p)
		if p.Err() != nil {
			return
		}
		first.write(again)
		if diff := cmp.Diff(first, readSample(again)); diff != "" || again.Err() != nil {
			t.Errorf("%v (-first +again):\n%s", again.Err(), diff)
		}
	})
}
