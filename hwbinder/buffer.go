package hwbinder

import (
	"math"
	"slices"
	"unsafe"

	"github.com/halinit/halinit/internal/binder/abi"
	"github.com/halinit/halinit/internal/binder/headroom"
)

// vecSize is the size of a string or vec in memory: a pointer, a count and a flag.
const vecSize = 16

// Buffer is a view of memory that travels beside a parcel's data, laid out as C
// would: a struct, an array, a union, or the elements of a vec. It is valid until
// the parcel is released.
//
// Offsets are in bytes from the start of the view. Scalars may be put and got in
// any order. Strings, vecs, handles, memory and queues add objects to the parcel,
// so they go in order of offset, each vec's elements before what follows the vec.
// Errors stick to the parcel.
type Buffer struct {
	parcel *Parcel
	index  int // of the buffer, among the parcel's listed objects
	start  int // of the buffer, among the bytes of all buffers
	size   int
	base   int // of the view, in the buffer
}

// WriteBuffer writes size zero bytes, to be filled in through the result.
func (p *Parcel) WriteBuffer(size int) Buffer { return p.writeBuffer(size, link{}, nil) }

// ReadBuffer reads a buffer of exactly size bytes.
func (p *Parcel) ReadBuffer(size int) Buffer { return p.readBuffer(uint64(size), link{}) }

// At returns the view that starts at offset.
func (b Buffer) At(offset int) Buffer {
	b.base += offset
	return b
}

// Fail calls [Parcel.Fail] on the buffer's parcel.
func (b Buffer) Fail(err error) { b.parcel.Fail(err) }

// Bytes returns n bytes to read or write in place, such as a union's, or nil if
// there are not that many. They are valid until the parcel's next write.
func (b Buffer) Bytes(offset, n int) []byte {
	at := b.base + offset
	if at < 0 || n < 0 || at > b.size-n {
		b.parcel.failf(ErrBadValue, "want %d bytes at offset %d of a buffer of %d", n, at, b.size)
		return nil
	}
	return b.parcel.raw.Buffers[b.start+at:][:n:n]
}

func (b Buffer) slot(offset int) link {
	return link{flags: abi.BufferHasParent, parent: uint64(b.index), offset: uint64(b.base + offset)}
}

// Number is a type, such as an enum, whose values are their bytes.
type Number interface {
	~int8 | ~uint8 | ~int16 | ~uint16 | ~int32 | ~uint32 | ~int64 | ~uint64 | ~float32 | ~float64
}

// bytesOf relies on the machine being little-endian, as amd64 and arm64 are.
func bytesOf[T Number](values []T) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(values))), len(values)*int(unsafe.Sizeof(values[0])))
}

// Put stores a number.
func Put[T Number](b Buffer, offset int, v T) { PutArray(b, offset, []T{v}) }

// Get loads a number.
func Get[T Number](b Buffer, offset int) T {
	var v [1]T
	GetArray(b, offset, v[:])
	return v[0]
}

// PutArray stores an array of numbers.
func PutArray[T Number](b Buffer, offset int, values []T) {
	raw := bytesOf(values)
	copy(b.Bytes(offset, len(raw)), raw)
}

// GetArray fills an array of numbers.
func GetArray[T Number](b Buffer, offset int, values []T) {
	raw := bytesOf(values)
	copy(raw, b.Bytes(offset, len(raw)))
}

// PutSlice stores a vec of numbers.
func PutSlice[T Number](b Buffer, offset int, values []T) {
	raw := bytesOf(values)
	b.putChild(offset, len(values), len(raw), raw)
}

// GetSlice loads a vec of numbers. An empty one is nil.
func GetSlice[T Number](b Buffer, offset int) []T {
	elements, count := b.Vec(offset, int(unsafe.Sizeof(T(0))))
	if count == 0 {
		return nil
	}
	raw := elements.Bytes(0, elements.size) // Buffers start on multiples of 8, so it is aligned.
	if len(raw) >= headroom.Large {
		return numbersIn[T](headroom.Heap.Clone(raw), count)
	}
	return slices.Clone(numbersIn[T](raw, count))
}

func numbersIn[T Number](raw []byte, count int) []T {
	return unsafe.Slice((*T)(unsafe.Pointer(unsafe.SliceData(raw))), count)
}

// PutBool stores a bool.
func (b Buffer) PutBool(offset int, v bool) { Put(b, offset, boolByte(v)) }

// Bool loads a bool.
func (b Buffer) Bool(offset int) bool { return Get[uint8](b, offset) != 0 }

// PutString stores a string.
func (b Buffer) PutString(offset int, v string) {
	b.putChild(offset, len(v), len(v)+1, unsafe.Slice(unsafe.StringData(v), len(v)))
}

// String loads a string.
func (b Buffer) String(offset int) string {
	length := int(Get[uint32](b, offset+8))
	text := b.parcel.readBuffer(uint64(length)+1, b.slot(offset)).Bytes(0, length+1)
	if text == nil {
		return ""
	}
	if text[length] != 0 {
		b.parcel.failf(ErrBadValue, "a string of %d bytes does not end in NUL", length)
		return ""
	}
	return string(text[:length])
}

// PutVec stores a vec of count elements, to be filled in through the result.
func (b Buffer) PutVec(offset, count, elementSize int) Buffer {
	return b.putChild(offset, count, min(count, math.MaxInt32)*elementSize, nil)
}

// Vec loads a vec. It returns the elements and their number, which is 0 on
// failure and otherwise vouched for by bytes that were really sent.
func (b Buffer) Vec(offset, elementSize int) (elements Buffer, count int) {
	claimed := Get[uint32](b, offset+8)
	elements = b.parcel.readBuffer(uint64(claimed)*uint64(elementSize), b.slot(offset))
	if elements.size == 0 {
		return elements, 0
	}
	return elements, int(claimed)
}

func (b Buffer) putChild(offset, count, size int, content []byte) Buffer {
	Put(b, offset+8, uint32(count))
	return b.parcel.writeBuffer(size, b.slot(offset), content)
}
