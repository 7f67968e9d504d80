package hwbinder

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"os"
	"sync"

	"github.com/halinit/halinit/internal/binder/driver"
)

var le = binary.LittleEndian

// Parcel is the arguments or the results of one call, in Android's encoding.
//
// Errors stick: after the first, reads return zero values and [Parcel.Err] says
// why, so a sequence of reads or writes needs one check at its end. Nothing that
// a read returns is shared with the sender or depends on the parcel afterwards,
// but for a [Buffer]. A Parcel is not safe for concurrent use.
type Parcel struct {
	raw    driver.Parcel
	read   cursor
	err    error
	pooled bool

	// What reads have handed out, to take back if a later read fails.
	binders []*Binder
	files   []*os.File
}

// cursor says how much of each part of a parcel has been read.
type cursor struct{ data, offsets, buffers, objects, fds int }

var parcels = sync.Pool{New: func() any { return new(Parcel) }}

// NewParcel returns an empty parcel.
func NewParcel() *Parcel {
	p := parcels.Get().(*Parcel) //nolint:forcetypeassert // The pool holds nothing else.
	p.pooled = false
	return p
}

// NewRequest returns a parcel that starts with the name of the interface that
// declares the method to be called.
func NewRequest(descriptor string) *Parcel {
	p := NewParcel()
	copy(p.extend(len(descriptor)+1), descriptor)
	return p
}

// Release recycles the parcel, which must not be used again. If the parcel has an
// error, the binders and handles that were read from it are released too.
func (p *Parcel) Release() {
	if p.pooled {
		panic("hwbinder: a parcel was released twice") // Two calls would come to share it.
	}
	p.reset()
	p.pooled = true
	parcels.Put(p)
}

func (p *Parcel) reset() {
	if p.err != nil {
		for _, b := range p.binders {
			b.Release()
		}
		for _, file := range p.files {
			file.Close()
		}
	}
	clear(p.binders)
	clear(p.files)
	p.raw.Reset()
	p.read, p.err, p.binders, p.files = cursor{}, nil, p.binders[:0], p.files[:0]
}

// Err returns the first error of any read or write.
func (p *Parcel) Err() error { return p.err }

// Fail makes err the parcel's error, unless it has one. It is for checks that
// only the caller can make, such as the range of a safe_union's discriminator.
func (p *Parcel) Fail(err error) {
	if p.err == nil {
		p.err = err
	}
}

func (p *Parcel) failf(status Status, format string, args ...any) {
	if p.err == nil {
		p.err = fmt.Errorf("%w: %s", status, fmt.Sprintf(format, args...))
	}
}

// fits reports whether n more bytes may be written.
func (p *Parcel) fits(n int) bool {
	if n < 0 || n > driver.MaxParcelSize-p.raw.Size() {
		p.failf(ErrFailedTransaction, "a parcel holds at most %d bytes; pass larger data as memory or a handle", driver.MaxParcelSize)
	}
	return p.err == nil
}

// extend appends n zero bytes and their padding to the data, and returns them.
func (p *Parcel) extend(n int) []byte {
	start := len(p.raw.Data)
	p.raw.Data = append(p.raw.Data, make([]byte, align(n, 4))...)
	return p.raw.Data[start:]
}

func (p *Parcel) remaining() int { return len(p.raw.Data) - p.read.data }

// take consumes n bytes of data and their padding. It returns nil on failure.
func (p *Parcel) take(n int) []byte {
	if p.err != nil {
		return nil
	}
	if n < 0 || align(n, 4) > p.remaining() {
		p.failf(ErrNotEnoughData, "want %d bytes at offset %d of a parcel of %d", n, p.read.data, len(p.raw.Data))
		return nil
	}
	data := p.raw.Data[p.read.data:][:n]
	p.read.data += align(n, 4)
	return data
}

func align(n, to int) int { return (n + to - 1) &^ (to - 1) }

// ReadToken reads the name that starts a request, and fails with [ErrBadType]
// if it is not descriptor.
func (p *Parcel) ReadToken(descriptor string) {
	token, _, terminated := bytes.Cut(p.raw.Data[p.read.data:], []byte{0})
	if !terminated || string(token) != descriptor {
		p.failf(ErrBadType, "the call is for %.200q, not %s", token, descriptor)
	}
	p.take(len(token) + 1)
}

// WriteBool writes a bool.
func (p *Parcel) WriteBool(v bool) { p.WriteUint8(boolByte(v)) }

// WriteInt8 writes an int8_t.
func (p *Parcel) WriteInt8(v int8) { p.WriteUint8(uint8(v)) }

// WriteUint8 writes a uint8_t.
func (p *Parcel) WriteUint8(v uint8) { p.WriteUint32(uint32(v)) }

// WriteInt16 writes an int16_t.
func (p *Parcel) WriteInt16(v int16) { p.WriteUint16(uint16(v)) }

// WriteUint16 writes a uint16_t.
func (p *Parcel) WriteUint16(v uint16) { p.WriteUint32(uint32(v)) }

// WriteInt32 writes an int32_t.
func (p *Parcel) WriteInt32(v int32) { p.WriteUint32(uint32(v)) }

// WriteUint32 writes a uint32_t.
func (p *Parcel) WriteUint32(v uint32) { p.raw.Data = le.AppendUint32(p.raw.Data, v) }

// WriteInt64 writes an int64_t.
func (p *Parcel) WriteInt64(v int64) { p.WriteUint64(uint64(v)) }

// WriteUint64 writes a uint64_t.
func (p *Parcel) WriteUint64(v uint64) { p.raw.Data = le.AppendUint64(p.raw.Data, v) }

// WriteFloat32 writes a float.
func (p *Parcel) WriteFloat32(v float32) { p.WriteUint32(math.Float32bits(v)) }

// WriteFloat64 writes a double.
func (p *Parcel) WriteFloat64(v float64) { p.WriteUint64(math.Float64bits(v)) }

// WriteString writes a string.
func (p *Parcel) WriteString(v string) { p.WriteBuffer(vecSize).PutString(0, v) }

// ReadBool reads a bool.
func (p *Parcel) ReadBool() bool { return p.ReadUint8() != 0 }

// ReadInt8 reads an int8_t.
func (p *Parcel) ReadInt8() int8 { return int8(p.ReadUint32()) }

// ReadUint8 reads a uint8_t.
func (p *Parcel) ReadUint8() uint8 { return uint8(p.ReadUint32()) }

// ReadInt16 reads an int16_t.
func (p *Parcel) ReadInt16() int16 { return int16(p.ReadUint32()) }

// ReadUint16 reads a uint16_t.
func (p *Parcel) ReadUint16() uint16 { return uint16(p.ReadUint32()) }

// ReadInt32 reads an int32_t.
func (p *Parcel) ReadInt32() int32 { return int32(p.ReadUint32()) }

// ReadUint32 reads a uint32_t.
func (p *Parcel) ReadUint32() uint32 {
	if data := p.take(4); data != nil {
		return le.Uint32(data)
	}
	return 0
}

// ReadInt64 reads an int64_t.
func (p *Parcel) ReadInt64() int64 { return int64(p.ReadUint64()) }

// ReadUint64 reads a uint64_t.
func (p *Parcel) ReadUint64() uint64 {
	if data := p.take(8); data != nil {
		return le.Uint64(data)
	}
	return 0
}

// ReadFloat32 reads a float.
func (p *Parcel) ReadFloat32() float32 { return math.Float32frombits(p.ReadUint32()) }

// ReadFloat64 reads a double.
func (p *Parcel) ReadFloat64() float64 { return math.Float64frombits(p.ReadUint64()) }

// ReadString reads a string.
func (p *Parcel) ReadString() string { return p.ReadBuffer(vecSize).String(0) }

// ReadCount reads the uint64 that starts a vec whose elements hold interfaces,
// and fails if the rest of the parcel could not hold that many.
func (p *Parcel) ReadCount() int {
	count := p.ReadUint64()
	if count > uint64(p.remaining()/4) {
		p.failf(ErrBadValue, "%d elements cannot fit in %d bytes", count, p.remaining())
		return 0
	}
	return int(count)
}

func boolByte(v bool) uint8 {
	if v {
		return 1
	}
	return 0
}
