package everything

import (
	"bytes"
	"encoding/binary"
	"log/slog"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/halinit/halinit/internal/binder/driver"
)

var le = binary.LittleEndian

// wire is a parcel put together by hand, from Android's format and not from our encoder.
type wire struct{ driver.Parcel }

func request(descriptor string) *wire {
	w := &wire{}
	w.Data = pad([]byte(descriptor+"\x00"), 4)
	return w
}

func success() *wire { return new(wire).words(0) }

func pad(data []byte, to int) []byte { return append(data, make([]byte, -len(data)&(to-1))...) }

func (w *wire) words(words ...uint32) *wire {
	for _, word := range words {
		w.Data = le.AppendUint32(w.Data, word)
	}
	return w
}

func (w *wire) pointer(flags, parent, offset uint32, content string) *wire {
	w.Offsets = append(w.Offsets, uint64(len(w.Data)))
	w.Buffers = pad(append(w.Buffers, content...), 8)
	return w.words(0x70742a85, flags, 0, 0, uint32(len(content)), 0, parent, 0, offset, 0)
}

func (w *wire) buffer(content string) *wire { return w.pointer(0, 0, 0, content) }

func (w *wire) child(parent, offset uint32, content string) *wire {
	return w.pointer(1, parent, offset, content)
}

func (w *wire) nullBinder() *wire { return w.words(0x73622a85, 0, 0, 0, 0, 0) }

func zeros(n int) string { return string(make([]byte, n)) }

// counted is a string or vec in memory: a pointer, a count and a flag.
func counted(n byte) string { return zeros(8) + string(rune(n)) + zeros(7) }

func serve(t *testing.T, code uint32, request *wire, reply *driver.Parcel) driver.Status {
	return localEcho().Serve(&driver.Call{Context: t.Context(), Code: code, Logger: slog.New(slog.DiscardHandler)}, &request.Parcel, reply)
}

const echo10 = "halinit.everything@1.0::IEcho"

func TestBytesOnTheWire(t *testing.T) {
	for _, c := range []struct {
		name, token string
		code        uint32
		values      func(*wire) // both the arguments and the results
	}{
		{"small scalars fill a word with no sign, and large ones are not aligned", echo10, 1, func(w *wire) {
			w.words(1, 0xfe, 0xfffd, 1, 2, 0x3fc00000, 0, 0x40040000, 0xff, 0x8001)
		}},
		{"children follow their parent, depth first", echo10, 3, func(w *wire) {
			w.buffer(counted(2)).child(0, 0, "hi\x00")
			w.buffer(counted(0)).child(2, 0, "")
			w.buffer(counted(2)).child(4, 0, counted(1)+counted(1)+counted(1)+counted(0))
			w.child(5, 0, "a\x00").child(5, 16, counted(1)+counted(0)).child(7, 0, "b\x00").child(7, 16, "")
			w.child(5, 32, "c\x00").child(5, 48, "")
			w.buffer(counted(0)+counted(1)).child(12, 0, "\x00").child(12, 16, "z\x00")
			w.buffer("\x01\x02\x03")
		}},
		{"a safe_union has children for its member only", echo10, 4, func(w *wire) {
			w.buffer("any 12 bytes")
			w.buffer("\x02"+zeros(7)+counted(1)).child(1, 8, "\x01\x00\x00\x00\x02\x00\x00\x00")
		}},
		{"a safe_union's member lies at its own alignment", echo10, 4, func(w *wire) {
			w.buffer(zeros(12)).buffer("\x03" + zeros(7) + "\x01\x00\x34\x12" + zeros(12))
		}},
		{"handles, memory and queues", echo10, 5, func(w *wire) {
			w.words(16, 0).buffer("\x0c\x00\x00\x00" + zeros(4) + "\x01\x00\x00\x00\x07\x00\x00\x00")
			w.Offsets = append(w.Offsets, uint64(len(w.Data)))
			w.words(0x66646185, 0, 0, 0, 0, 0, 12, 0)
			w.buffer(zeros(16)+"\x00\x10"+zeros(6)+counted(3)).words(0, 0).child(2, 24, "ion\x00")
			w.buffer(counted(1)+zeros(8)+"\x08\x00\x00\x00\x01\x00\x00\x00").child(4, 0, zeros(8)+"\x10"+zeros(7)+"\x40"+zeros(7)).words(0, 0)
			w.buffer(zeros(136)).words(0, 0).child(6, 16, "").words(0, 0).child(6, 56, "\x00")
			w.child(6, 72, "").words(0, 0).child(6, 104, "").words(0, 0)
		}},
		{"what holds an interface goes member by member", echo10, 6, func(w *wire) {
			w.nullBinder().words(2, 0).nullBinder().nullBinder()
			w.words(0x80, 1).nullBinder().buffer(counted(0)).child(0, 0, "").nullBinder()
		}},
		{"codes continue through inheritance", "halinit.everything@1.1::IEcho", 10, func(w *wire) {
			w.buffer("\x01\x00\x00\x00\x02\x00\x00\x00\x03\x00\x00\x00")
		}},
	} {
		t.Run(c.name, func(t *testing.T) {
			sent, want, got := request(c.token), success(), &wire{}
			c.values(sent)
			c.values(want)
			if status := serve(t, c.code, sent, &got.Parcel); status != driver.OK {
				t.Fatal(status)
			}
			if diff := cmp.Diff(want.Parcel, got.Parcel, cmpopts.EquateEmpty()); diff != "" {
				t.Error(diff)
			}
		})
	}
}

func TestIBaseCodes(t *testing.T) {
	for letters, part := range map[string]string{"PNG": "", "DSC": "@1.1::IEcho\x00", "CHN": "IBase\x00", "HSH": "\xec\x7f\xd7", "REF": "\x01\x00\x00\x00"} {
		var reply driver.Parcel
		status := serve(t, binary.BigEndian.Uint32([]byte("\x0f"+letters)), request("android.hidl.base@1.0::IBase"), &reply)
		if status != driver.OK || !slices.Equal(reply.Data[:4], []byte{0, 0, 0, 0}) || !bytes.Contains(reply.Buffers, []byte(part)) {
			t.Errorf("%s: %v, %q", letters, status, reply.Buffers)
		}
	}
}

func TestStubsRefuseAsAndroidsDo(t *testing.T) {
	for _, c := range []struct {
		name    string
		code    uint32
		request *wire
		want    driver.Status
	}{
		{"token of the derived interface", 1, request("halinit.everything@1.1::IEcho"), driver.BadType},
		{"code 0", 0, request(echo10), driver.UnknownTransaction},
		{"code past the last", 11, request(echo10), driver.UnknownTransaction},
		{"linkToDeath", 0x0f4c5444, request("android.hidl.base@1.0::IBase"), driver.UnknownTransaction},
		{"waiting for a oneway method", 8, request(echo10), driver.UnknownError},
		{"too few arguments", 1, request(echo10).words(1), driver.NotEnoughData},
		{"buffer of the wrong size", 4, request(echo10).buffer(zeros(8)), driver.BadValue},
		{"no such member", 4, request(echo10).buffer(zeros(12)).buffer("\x04" + zeros(23)), driver.BadValue},
		{"more interfaces than fit", 6, request(echo10).nullBinder().words(0, 1), driver.BadValue},
	} {
		if status := serve(t, c.code, c.request, &driver.Parcel{}); status != c.want {
			t.Errorf("%s: got %v, want %v", c.name, status, c.want)
		}
	}
}
