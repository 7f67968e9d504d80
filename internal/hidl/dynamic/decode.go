package dynamic

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"os"

	"github.com/halinit/halinit/hwbinder"
	"github.com/halinit/halinit/internal/hidl"
)

// maxJSON is the size in bytes of the longest JSON that is printed. Every
// member of a union is, so a small reply can stand for a great deal.
const maxJSON = 64 << 20

// Decoder turns the values in a parcel into JSON.
type Decoder struct {
	// Object takes over a reference that was declared as t, and returns the text that stands for it.
	Object func(t *hidl.Type, object *hwbinder.Binder) string
	// File names one of a handle's files, which is then closed. By default it says what that is open on.
	File func(*os.File) string
}

// Read returns arguments or results as a JSON object.
func (d Decoder) Read(parcel *hwbinder.Parcel, fields []*hidl.Field) (json.RawMessage, error) {
	run := decoder{Decoder: d, parcel: parcel}
	run.object(fields, func(field *hidl.Field) { run.read(field.Type) })
	if err := parcel.Err(); err != nil {
		return nil, err
	}
	return run.json, nil
}

// ByType is a [Decoder.Object] that releases the object, and gives its declared type.
func ByType(t *hidl.Type, object *hwbinder.Binder) string {
	object.Release()
	return t.String()
}

// decoder is a Decoder at work. Its errors stick to the parcel.
type decoder struct {
	Decoder
	parcel *hwbinder.Parcel
	json   []byte
}

// list writes count items between brackets. It stops at an error, since the count may be huge.
func (d *decoder) list(brackets string, count int, item func(i int)) {
	d.json = append(d.json, brackets[0])
	for i := 0; i < count && d.parcel.Err() == nil; i++ {
		if i > 0 {
			d.json = append(d.json, ',')
		}
		if item(i); len(d.json) > maxJSON {
			d.parcel.Fail(fmt.Errorf("the values are longer than the limit of %d MiB", maxJSON>>20))
		}
	}
	d.json = append(d.json, brackets[1])
}

func (d *decoder) object(fields []*hidl.Field, member func(*hidl.Field)) {
	d.list("{}", len(fields), func(i int) {
		d.json = append(appendString(d.json, fields[i].Name), ':')
		member(fields[i])
	})
}

// members returns those of a compound's fields that have a value.
func (d *decoder) members(t *hidl.Type, discriminator func(size int) uint64) []*hidl.Field {
	if t.Kind != hidl.SafeUnion {
		return t.Fields
	}
	index := discriminator(t.Discriminator().Size())
	if index >= uint64(len(t.Fields)) {
		d.parcel.Fail(fmt.Errorf("%w: %s has no member %d", hwbinder.ErrBadValue, t.Name, index))
		return nil
	}
	return t.Fields[index : index+1]
}

// read decodes an argument or result, or a member of a compound that holds an interface.
func (d *decoder) read(t *hidl.Type) {
	switch t = t.Underlying(); {
	case t.Scalar() != hidl.Invalid:
		d.json = appendScalar(d.json, t, d.readBits(t.Size))
	case t.Kind == hidl.Handle:
		d.json = append(d.json, d.consumeHandle(d.parcel.ReadHandle())...)
	case t.Kind == hidl.Interface:
		d.readInterface(t)
	case t.Scattered:
		d.object(d.members(t, d.readBits), func(field *hidl.Field) { d.read(field.Type) })
	case t.IsInterfaceVec():
		d.list("[]", d.parcel.ReadCount(), func(int) { d.readInterface(t.Elem.Underlying()) })
	default:
		d.get(t, d.parcel.ReadBuffer(t.Size))
	}
}

func (d *decoder) readBits(size int) uint64 {
	if size == 8 {
		return d.parcel.ReadUint64()
	}
	return uint64(d.parcel.ReadUint32()) & (1<<(8*size) - 1)
}

func (d *decoder) readInterface(t *hidl.Type) {
	if object := d.parcel.ReadBinder(); object == nil {
		d.json = append(d.json, "null"...)
	} else {
		d.json = appendString(d.json, d.Object(t, object))
	}
}

func getBits(b hwbinder.Buffer, size int) uint64 {
	var raw [8]byte
	copy(raw[:], b.Bytes(0, size))
	return binary.LittleEndian.Uint64(raw[:])
}

// get decodes the value at the start of b.
func (d *decoder) get(t *hidl.Type, b hwbinder.Buffer) {
	switch t = t.Underlying(); t.Kind {
	case hidl.String:
		d.json = appendString(d.json, b.String(0))
	case hidl.Handle:
		d.json = append(d.json, d.consumeHandle(b.Handle(0))...)
	case hidl.Memory:
		m := b.Memory(0)
		d.json = fmt.Appendf(d.json, `{"handle":%s,"size":%d,"name":%s}`, d.consumeHandle(m.Handle), m.Size, appendString(nil, m.Name))
	case hidl.SyncQueue, hidl.UnsyncQueue:
		d.json = append(d.json, d.consumeQueue(b.Queue(0))...)
	case hidl.Vec, hidl.Array:
		count := t.Len
		if t.Kind == hidl.Vec {
			b, count = b.Vec(0, t.Elem.Size)
		}
		d.list("[]", count, func(i int) { d.get(t.Elem, b.At(i*t.Elem.Size)) })
	case hidl.Struct, hidl.Union, hidl.SafeUnion:
		fields := d.members(t, func(size int) uint64 { return getBits(b, size) })
		d.object(fields, func(field *hidl.Field) { d.get(field.Type, b.At(field.Offset)) })
	default:
		d.json = appendScalar(d.json, t, getBits(b, t.Size))
	}
}
