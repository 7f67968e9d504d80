package call

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"os"

	"github.com/halinit/halinit/hwbinder"
	"github.com/halinit/halinit/internal/hidl"
)

// MaxResultSize is the size in bytes of the longest JSON that is printed. Every
// member of a union is, so a small reply can stand for a great deal.
const MaxResultSize = 64 << 20

// decoder turns a reply into JSON. Its errors stick to the parcel.
type decoder struct {
	parcel   *hwbinder.Parcel
	describe func(*hwbinder.Binder) (string, error)
	json     []byte
}

// list writes count items between brackets. It stops at an error, since the count may be huge.
func (d *decoder) list(brackets string, count int, item func(i int)) {
	d.json = append(d.json, brackets[0])
	for i := 0; i < count && d.parcel.Err() == nil; i++ {
		if i > 0 {
			d.json = append(d.json, ',')
		}
		if item(i); len(d.json) > MaxResultSize {
			d.parcel.Fail(fmt.Errorf("the results are longer than the limit of %d MiB", MaxResultSize>>20))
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

// read decodes a result, or a member of a compound that holds an interface.
func (d *decoder) read(t *hidl.Type) {
	switch t = t.Underlying(); {
	case t.Scalar() != hidl.Invalid:
		d.json = appendScalar(d.json, t, d.readBits(t.Size))
	case t.Kind == hidl.Handle:
		d.json = append(d.json, consumeHandle(d.parcel.ReadHandle())...)
	case t.Kind == hidl.Interface:
		d.readInterface()
	case t.Scattered:
		d.object(d.members(t, d.readBits), func(field *hidl.Field) { d.read(field.Type) })
	case t.IsInterfaceVec():
		d.list("[]", d.parcel.ReadCount(), func(int) { d.readInterface() })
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

// readInterface names the object's interface. The object itself is of no use once the command ends.
func (d *decoder) readInterface() {
	binder := d.parcel.ReadBinder()
	if binder == nil {
		d.json = append(d.json, "null"...)
		return
	}
	defer binder.Release()
	descriptor, err := d.describe(binder)
	if err != nil { // The call itself has worked, so its other results are still wanted.
		descriptor = err.Error()
	}
	d.json = appendString(d.json, descriptor)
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
		d.json = append(d.json, consumeHandle(b.Handle(0))...)
	case hidl.Memory:
		m := b.Memory(0)
		d.json = fmt.Appendf(d.json, `{"handle":%s,"size":%d,"name":%s}`, consumeHandle(m.Handle), m.Size, appendString(nil, m.Name))
	case hidl.SyncQueue, hidl.UnsyncQueue:
		d.json = append(d.json, consumeQueue(b.Queue(0))...)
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

// consumeHandle closes a handle, and returns what its descriptors were open on.
func consumeHandle(handle *hwbinder.Handle) json.RawMessage {
	if handle == nil {
		return json.RawMessage("null")
	}
	defer handle.Close()
	files := make([]json.RawMessage, len(handle.Files))
	for i, file := range handle.Files {
		target, _ := os.Readlink(fmt.Sprintf("/proc/self/fd/%d", file.Fd())) // Without /proc it stays unnamed.
		files[i] = appendString(nil, target)
	}
	text, _ := json.Marshal(struct { // None of it can fail to encode.
		Files []json.RawMessage `json:"files"`
		Ints  []int32           `json:"ints"`
	}{files, append([]int32{}, handle.Ints...)})
	return text
}

type memoryJSON struct {
	Handle json.RawMessage `json:"handle"`
	Size   uint64          `json:"size"`
	Name   string          `json:"name"`
}

type queueJSON struct {
	Grantors []grantorJSON   `json:"grantors"`
	Handle   json.RawMessage `json:"handle"`
	Quantum  uint32          `json:"quantum"`
	Flavor   uint32          `json:"flavor"`
}

type grantorJSON struct {
	Flags   uint32 `json:"flags"`
	FDIndex uint32 `json:"fdIndex"`
	Offset  uint32 `json:"offset"`
	Extent  uint64 `json:"extent"`
}

func (j queueJSON) queue(handle *hwbinder.Handle) hwbinder.Queue {
	q := hwbinder.Queue{Handle: handle, Quantum: j.Quantum, Flavor: j.Flavor}
	for _, grantor := range j.Grantors {
		q.Grantors = append(q.Grantors, hwbinder.Grantor(grantor))
	}
	return q
}

func consumeQueue(q hwbinder.Queue) json.RawMessage {
	j := queueJSON{Grantors: []grantorJSON{}, Handle: consumeHandle(q.Handle), Quantum: q.Quantum, Flavor: q.Flavor}
	for _, grantor := range q.Grantors {
		j.Grantors = append(j.Grantors, grantorJSON(grantor))
	}
	text, _ := json.Marshal(j) // None of it can fail to encode.
	return text
}
