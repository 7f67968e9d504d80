package call

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/hwbinder"
	base "github.com/halinit/halinit/interfaces/base/v1_0"
	"github.com/halinit/halinit/internal/hidl"
	"github.com/halinit/halinit/internal/text/fqname"
)

// encoder writes JSON values into a parcel. Null, or a member left out, is the
// type's zero value. Its errors are the JSON's: the parcel keeps its own.
type encoder struct {
	parcel *hwbinder.Parcel
	get    func(fqname.Name) (*base.IBaseProxy, error)
}

// argument returns a word from the command line as JSON. Where a string is
// wanted, only a quoted word is taken for JSON. Elsewhere a bare word is a string.
func argument(t *hidl.Type, word string) (json.RawMessage, error) {
	var value json.RawMessage
	err := json.Unmarshal([]byte(word), &value)
	switch isString := t.Underlying().Kind == hidl.String; {
	case err == nil && (!isString || word[0] == '"'):
		return value, nil
	case !isString && strings.ContainsAny(word, "[]{}"):
		return nil, fmt.Errorf(`%.60s is not JSON: %w; quote it for the shell, as in '{"x": [1, 2]}'`, word, err)
	}
	return appendString(nil, word), nil
}

func isNull(value json.RawMessage) bool { return value == nil || string(value) == "null" }

func mismatch(value json.RawMessage, wanted string) error {
	return fmt.Errorf("expected %s, found %.60s", wanted, value)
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
		return withHandle(value, e.parcel.WriteHandle)
	case t.Kind == hidl.Interface:
		return e.writeInterface(value)
	case t.Scattered:
		return eachMember(t, value, func(index int) { e.writeBits(t.Discriminator().Size(), uint64(index)) },
			func(field *hidl.Field, member json.RawMessage) error { return e.write(field.Type, member) })
	case t.IsInterfaceVec():
		elements, err := unmarshal[[]json.RawMessage](value, "an array")
		e.parcel.WriteUint64(uint64(len(elements)))
		for i, element := range elements {
			if err := e.writeInterface(element); err != nil {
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

func (e encoder) writeInterface(value json.RawMessage) error {
	if isNull(value) {
		e.parcel.WriteBinder(nil)
		return nil
	}
	text, _ := unmarshal[string](value, "")
	name, err := fqname.ParseInstance(text)
	if err != nil {
		return mismatch(value, "null or a HAL's FQNAME/INSTANCE")
	}
	service, err := e.get(name)
	defer service.Release()
	e.parcel.WriteBinder(service.Binder())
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
		text, err := unmarshal[string](value, "a string")
		b.PutString(0, text)
		return err
	case hidl.Handle:
		return withHandle(value, func(handle *hwbinder.Handle) { b.PutHandle(0, handle) })
	case hidl.Memory:
		m, err := unmarshal[memoryJSON](value, `{"handle": ..., "size": ..., "name": ...}`)
		return errors.Join(err, withHandle(m.Handle, func(handle *hwbinder.Handle) {
			b.PutMemory(0, hwbinder.Memory{Handle: handle, Size: m.Size, Name: m.Name})
		}))
	case hidl.SyncQueue, hidl.UnsyncQueue:
		q, err := unmarshal[queueJSON](value, `{"grantors": [...], "handle": ..., "quantum": ..., "flavor": ...}`)
		return errors.Join(err, withHandle(q.Handle, func(handle *hwbinder.Handle) { b.PutQueue(0, q.queue(handle)) }))
	case hidl.Vec, hidl.Array:
		return e.putElements(t, b, value)
	case hidl.Struct, hidl.Union, hidl.SafeUnion:
		return eachMember(t, value, func(index int) { putBits(b, t.Discriminator().Size(), uint64(index)) },
			func(field *hidl.Field, member json.RawMessage) error {
				return e.put(field.Type, b.At(field.Offset), member)
			})
	default:
		bits, err := parseScalar(t, value)
		putBits(b, t.Size, bits)
		return err
	}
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

// eachMember encodes every field of a struct, or the one member given for either kind of union.
func eachMember(t *hidl.Type, value json.RawMessage, discriminate func(index int), encode func(*hidl.Field, json.RawMessage) error) error {
	members, err := unmarshal[map[string]json.RawMessage](value, "an object for "+t.Name)
	if err != nil {
		return err
	}
	names := make([]string, len(t.Fields))
	for i, field := range t.Fields {
		names[i] = field.Name
	}
	chosen := 0
	for _, name := range slices.Sorted(maps.Keys(members)) {
		if chosen = slices.Index(names, name); chosen < 0 {
			return noSuch(t, name, names)
		}
	}
	fields := t.Fields
	if t.Kind != hidl.Struct && len(fields) > 0 {
		if len(members) > 1 {
			return fmt.Errorf("%s %s holds one member, not %d", t.Kind, t.Name, len(members))
		}
		fields = fields[chosen : chosen+1]
	}
	if t.Kind == hidl.SafeUnion {
		discriminate(chosen)
	}
	for _, field := range fields {
		if err := encode(field, members[field.Name]); err != nil {
			return within("."+field.Name, err)
		}
	}
	return nil
}

// withHandle lends use a handle of descriptors that the shell has opened.
func withHandle(value json.RawMessage, use func(*hwbinder.Handle)) error {
	given, err := unmarshal[*struct {
		FDs  []int   `json:"fds"`
		Ints []int32 `json:"ints"`
	}](value, `null or {"fds": [...], "ints": [...]}`)
	if err != nil || given == nil {
		use(nil)
		return err
	}
	handle := &hwbinder.Handle{Ints: given.Ints}
	defer handle.Close()
	for _, fd := range given.FDs {
		// Any that this process opened for itself is close-on-exec.
		if flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0); err != nil || flags&unix.FD_CLOEXEC != 0 {
			return fmt.Errorf("descriptor %d is not open; open it in the shell, as in %[1]d<FILE", fd)
		}
		dup, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
		if err != nil {
			return fmt.Errorf("descriptor %d: %w", fd, err)
		}
		handle.Files = append(handle.Files, os.NewFile(uintptr(dup), "argument"))
	}
	use(handle)
	return nil
}
