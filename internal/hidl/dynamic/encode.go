package dynamic

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/halinit/halinit/hwbinder"
	"github.com/halinit/halinit/internal/hidl"
	"github.com/halinit/halinit/internal/text/termtext"
)

// Encoder writes JSON values into a parcel. Null, or a member left out, is the
// type's zero value. Its errors are the JSON's: the parcel keeps its own.
type Encoder struct {
	// Object returns the object that text stands for where t is declared, or nil for
	// none. The text is empty if it was left out. The encoder releases the object.
	Object func(t *hidl.Type, text string) (*hwbinder.Binder, error)
	// Recorded accepts the "files" of a handle that a [Decoder] has written, and
	// puts blank memory in the place of each.
	Recorded bool
}

// Write encodes arguments or results, which are the members of a JSON object.
func (e Encoder) Write(parcel *hwbinder.Parcel, fields []*hidl.Field, values json.RawMessage) error {
	members, err := Members(fields, values)
	if err != nil {
		return err
	}
	for _, field := range fields {
		if err := (encoder{Encoder: e, parcel: parcel}).write(field.Type, members[field.Name]); err != nil {
			return within(field.Name, err)
		}
	}
	return nil
}

// Members takes apart a JSON object, each of whose members must be one of the fields.
func Members(fields []*hidl.Field, values json.RawMessage) (map[string]json.RawMessage, error) {
	return membersOf("the method", fields, values)
}

func membersOf(owner string, fields []*hidl.Field, values json.RawMessage) (map[string]json.RawMessage, error) {
	members, err := unmarshal[map[string]json.RawMessage](values, "an object for "+owner)
	names := make([]string, len(fields))
	for i, field := range fields {
		names[i] = field.Name
	}
	for _, name := range slices.Sorted(maps.Keys(members)) {
		if !slices.Contains(names, name) {
			return nil, noSuch(owner, name, names)
		}
	}
	return members, err
}

// encoder is an Encoder at work.
type encoder struct {
	Encoder
	parcel *hwbinder.Parcel
	pass   unionPass
}

// unionPass is a step in writing a union of which every member is given, as a
// decoder gives them. A bool or a NaN does not tell all its bits, so the other
// members have the last word.
type unionPass int

const (
	noPass unionPass = iota
	writeAll
	writeExact
	compareExact
)

func isNull(value json.RawMessage) bool { return value == nil || string(value) == "null" }

func mismatch(value json.RawMessage, wanted string) error {
	return fmt.Errorf("expected %s, found %s", wanted, termtext.Escape(fmt.Sprintf("%.60s", value)))
}

// pathError says where in an argument an error is.
type pathError struct {
	path string
	err  error
}

func (e *pathError) Error() string { return e.path + ": " + e.err.Error() }

// within puts a step in front of an error's path.
func within(step string, err error) error {
	if inner, ok := errors.AsType[*pathError](err); ok {
		return &pathError{step + inner.path, inner.err}
	}
	return &pathError{step, err}
}

// unmarshal is json.Unmarshal that refuses unknown members, with a message in HIDL's terms.
func unmarshal[T any](value json.RawMessage, wanted string) (result T, err error) {
	decoder := json.NewDecoder(bytes.NewReader(value))
	decoder.DisallowUnknownFields()
	if !isNull(value) && decoder.Decode(&result) != nil {
		err = mismatch(value, wanted)
	}
	return result, err
}

// write encodes an argument, or a member of a compound that holds an interface.
func (e encoder) write(t *hidl.Type, value json.RawMessage) error {
	switch t = t.Underlying(); {
	case t.Scalar() != hidl.Invalid:
		bits, err := parseScalar(t, value)
		e.writeBits(t.Size, bits)
		return err
	case t.Kind == hidl.Handle:
		return e.withHandle(value, 0, e.parcel.WriteHandle)
	case t.Kind == hidl.Interface:
		return e.writeInterface(t, value)
	case t.Scattered:
		return eachMember(t, value, func(index int) { e.writeBits(t.Discriminator().Size(), uint64(index)) },
			func(field *hidl.Field, member json.RawMessage) error { return e.write(field.Type, member) })
	case t.IsInterfaceVec():
		elements, err := unmarshal[[]json.RawMessage](value, "an array")
		e.parcel.WriteUint64(uint64(len(elements)))
		for i, element := range elements {
			if err := e.writeInterface(t.Elem.Underlying(), element); err != nil {
				return within(fmt.Sprintf("[%d]", i), err)
			}
		}
		return err
	}
	return e.put(t, e.parcel.WriteBuffer(t.Size), value)
}

func (e encoder) writeBits(size int, bits uint64) {
	if size == 8 {
		e.parcel.WriteUint64(bits)
	} else {
		e.parcel.WriteUint32(uint32(bits & (1<<(8*size) - 1)))
	}
}

func (e encoder) writeInterface(t *hidl.Type, value json.RawMessage) error {
	var object *hwbinder.Binder
	text, err := parseString(value)
	if text != "" || value == nil {
		object, err = e.Object(t, text)
	} else if !isNull(value) {
		err = mismatch(value, "null or a string that names an object")
	}
	e.parcel.WriteBinder(object)
	object.Release()
	return err
}

func putBits(b hwbinder.Buffer, size int, bits uint64) {
	copy(b.Bytes(0, size), binary.LittleEndian.AppendUint64(nil, bits))
}

// put encodes a value at the start of b.
func (e encoder) put(t *hidl.Type, b hwbinder.Buffer, value json.RawMessage) error {
	if e.parcel.Err() != nil {
		return nil //nolint:nilerr // The call reports it.
	}
	switch t = t.Underlying(); t.Kind {
	case hidl.String:
		text, err := parseString(value)
		b.PutString(0, text)
		return err
	case hidl.Handle:
		return e.withHandle(value, 0, func(handle *hwbinder.Handle) { b.PutHandle(0, handle) })
	case hidl.Memory:
		m, err := unmarshal[memoryJSON](value, `{"handle": ..., "size": ..., "name": ...}`)
		return errors.Join(err, e.withHandle(m.Handle, m.Size, func(handle *hwbinder.Handle) {
			b.PutMemory(0, hwbinder.Memory{Handle: handle, Size: m.Size, Name: m.Name})
		}))
	case hidl.SyncQueue, hidl.UnsyncQueue:
		q, err := unmarshal[queueJSON](value, `{"grantors": [...], "handle": ..., "quantum": ..., "flavor": ...}`)
		return errors.Join(err, e.withHandle(q.Handle, q.size(), func(handle *hwbinder.Handle) { b.PutQueue(0, q.queue(handle)) }))
	case hidl.Vec, hidl.Array:
		return e.putElements(t, b, value)
	case hidl.Struct, hidl.Union, hidl.SafeUnion:
		return e.putMembers(t, b, value)
	default:
		return e.putScalar(t, b, value)
	}
}

func (e encoder) putScalar(t *hidl.Type, b hwbinder.Buffer, value json.RawMessage) error {
	bits, err := parseScalar(t, value)
	switch {
	case e.pass > writeAll && (t.Kind == hidl.Bool || string(value) == `"NaN"`):
	case e.pass == compareExact && (getBits(b, t.Size)^bits)<<(64-8*t.Size) != 0:
		return errors.New("another member of the union gives it another value; keep only the member that you mean")
	default:
		putBits(b, t.Size, bits)
	}
	return err
}

func (e encoder) putMembers(t *hidl.Type, b hwbinder.Buffer, value json.RawMessage) error {
	passes := []unionPass{e.pass}
	if t.Kind == hidl.Union && e.pass == noPass {
		passes = []unionPass{writeAll, writeExact, compareExact}
	}
	for _, e.pass = range passes {
		err := eachMember(t, value, func(index int) { putBits(b, t.Discriminator().Size(), uint64(index)) },
			func(field *hidl.Field, member json.RawMessage) error {
				return e.put(field.Type, b.At(field.Offset), member)
			})
		if err != nil {
			return err
		}
	}
	return nil
}

func (e encoder) putElements(t *hidl.Type, b hwbinder.Buffer, value json.RawMessage) error {
	elements, err := unmarshal[[]json.RawMessage](value, "an array")
	switch {
	case err != nil:
		return err
	case t.Kind == hidl.Vec:
		b = b.PutVec(0, len(elements), t.Elem.Size)
	case isNull(value):
		elements = make([]json.RawMessage, t.Len) // The buffer fits in a parcel, so Len is small.
	case len(elements) != t.Len:
		return fmt.Errorf("expected %d elements, found %d", t.Len, len(elements))
	}
	for i, element := range elements {
		if err := e.put(t.Elem, b.At(i*t.Elem.Size), element); err != nil {
			return within(fmt.Sprintf("[%d]", i), err)
		}
	}
	return nil
}

// eachMember encodes every field of a struct, or the one member given for either kind
// of union. A plain union may also be given all its members.
func eachMember(t *hidl.Type, value json.RawMessage, discriminate func(index int), encode func(*hidl.Field, json.RawMessage) error) error {
	members, err := membersOf(t.Name, t.Fields, value)
	if err != nil {
		return err
	}
	fields := t.Fields
	if t.Kind == hidl.SafeUnion || t.Kind == hidl.Union && len(members) < len(fields) {
		if len(members) > 1 {
			return fmt.Errorf("%s %s holds one member, not %d", t.Kind, t.Name, len(members))
		}
		chosen := max(0, slices.IndexFunc(fields, func(field *hidl.Field) bool { return members[field.Name] != nil }))
		if fields = fields[chosen : chosen+1]; t.Kind == hidl.SafeUnion {
			discriminate(chosen)
		}
	}
	for _, field := range fields {
		if err := encode(field, members[field.Name]); err != nil {
			return within("."+field.Name, err)
		}
	}
	return nil
}
