package tap

import (
	"encoding/binary"
	"fmt"
	"hash/maphash"
	"os"
	"time"

	"github.com/halinit/halinit/internal/binder/brokerproto"
	"github.com/halinit/halinit/internal/binder/driver"
)

var le = binary.LittleEndian

// Record is one call, as the process that served it tells it.
type Record struct {
	Start          time.Time
	Duration       time.Duration
	Caller, Server int
	Code           uint32
	Oneway         bool
	// Unfinished is set if the server exited, or the tracer stopped, before the call ended.
	Unfinished bool
	// Running marks an early word of a call that passes objects, which may be called before it ends.
	Running bool
	serial  int64 // among the calls of its process
	Status  driver.Status
	// Object tells the server's objects apart, for as long as they live.
	Object int64
	// Target is the [Object.ID] by which the caller was given the object, or 0 if the driver cannot tell.
	Target int64
	// Instances are the names that the object was registered under.
	Instances []string
	// Description is empty if the server does not tell.
	driver.Description
	Request, Reply Parcel
}

// Parcel is a [driver.Parcel] with words in place of its references.
type Parcel struct {
	Data    []byte
	Offsets []uint64
	Buffers []byte
	Objects []Object
	Files   []string // what each descriptor is open on
}

// Object is a reference in a parcel.
type Object struct {
	ID        int64  // as in [Record.Object] if the server serves it, and else as in [Record.Target]
	Interface string // empty if the server cannot tell
}

var idSeed = maphash.MakeSeed()

// idOf numbers an object without keeping it alive.
func idOf(object driver.Object) int64 {
	if numbered, ok := object.(driver.Numbered); ok {
		return numbered.Number()
	}
	return NumberOf(object)
}

// NumberOf returns a [driver.Numbered] number for an object that only this process reports.
func NumberOf[T comparable](object T) int64 { return int64(maphash.Comparable(idSeed, object)) }

// A record is numbers, as varints, and lists, each after its length. A later
// release may add to its end. Each call has one when it begins, which counts only
// if the one for its end never comes.

func (r *Record) appendHead(b []byte) []byte {
	for _, n := range [...]int64{
		r.Start.UnixNano(), int64(r.Duration), int64(r.Caller), int64(r.Server), int64(r.Code),
		number(r.Oneway), number(r.Unfinished), r.serial, int64(r.Status), r.Object, r.Target,
	} {
		b = binary.AppendVarint(b, n)
	}
	for _, texts := range [...][]string{r.Instances, r.Chain, r.Declarations} {
		b = appendList(b, texts, appendText)
	}
	return b
}

func number(b bool) int64 {
	if b {
		return 1
	}
	return 0
}

func appendParcel(b []byte, p *driver.Parcel) []byte {
	b = appendText(b, p.Data)
	b = appendList(b, p.Offsets, func(b []byte, offset uint64) []byte { return binary.AppendVarint(b, int64(offset)) })
	b = appendText(b, p.Buffers)
	b = appendList(b, p.Objects, func(b []byte, object driver.Object) []byte {
		return appendText(binary.AppendVarint(b, idOf(object)), append(describe(object).Chain, "")[0])
	})
	return appendList(b, p.FDs, func(b []byte, fd int) []byte { return appendText(b, FileName(fd)) })
}

// FileName returns what a descriptor is open on, or without /proc nothing.
func FileName(fd int) string {
	target, _ := os.Readlink(fmt.Sprintf("/proc/self/fd/%d", fd))
	return target
}

func appendText[T string | []byte](b []byte, text T) []byte {
	return append(binary.AppendVarint(b, int64(len(text))), text...)
}

func appendList[T any](b []byte, items []T, appendItem func([]byte, T) []byte) []byte {
	b = binary.AppendVarint(b, int64(len(items)))
	for _, item := range items {
		b = appendItem(b, item)
	}
	return b
}

// reader takes a record apart. After a failure it returns zeros.
type reader struct {
	rest   []byte
	failed bool
}

func parseRecord(data []byte) (Record, error) {
	in := &reader{rest: data}
	r := Record{
		Start: time.Unix(0, in.number()), Duration: time.Duration(in.number()), Caller: int(in.number()), Server: int(in.number()),
		Code: uint32(in.number()), Oneway: in.number() != 0, Unfinished: in.number() != 0, serial: in.number(),
		Status: driver.Status(in.number()), Object: in.number(), Target: in.number(),
		Instances: in.texts(), Description: driver.Description{Chain: in.texts(), Declarations: in.texts()},
		Request: in.parcel(), Reply: in.parcel(),
	}
	if in.failed {
		return Record{}, fmt.Errorf("%w: a record is cut short", brokerproto.ErrProtocol)
	}
	return r, nil
}

func (in *reader) number() int64 {
	n, size := binary.Varint(in.rest)
	if size <= 0 {
		*in = reader{failed: true}
		return 0
	}
	in.rest = in.rest[size:]
	return n
}

// length reads a number of items, each of which takes at least a byte.
func (in *reader) length() int {
	n := in.number()
	if n < 0 || n > int64(len(in.rest)) {
		*in = reader{failed: true}
		return 0
	}
	return int(n)
}

func (in *reader) bytes() (data []byte) {
	n := in.length()
	data, in.rest = in.rest[:n:n], in.rest[n:]
	return data
}

func (in *reader) texts() (texts []string) {
	for range in.length() {
		texts = append(texts, string(in.bytes()))
	}
	return texts
}

func (in *reader) parcel() Parcel {
	p := Parcel{Data: in.bytes()}
	for range in.length() {
		p.Offsets = append(p.Offsets, uint64(in.number()))
	}
	p.Buffers = in.bytes()
	for range in.length() {
		p.Objects = append(p.Objects, Object{in.number(), string(in.bytes())})
	}
	p.Files = in.texts()
	return p
}
