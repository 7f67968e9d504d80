package gogen

// This file spells types in Go, and writes the statements that move their values
// in and out of parcels. "Put" and "get" are for a place in a buffer; "write"
// and "read" are for an argument or result.

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/halinit/halinit/internal/hidl"
)

var scalarTypes = map[hidl.Kind]string{
	hidl.Bool: "bool", hidl.Float: "float32", hidl.Double: "float64",
	hidl.Int8: "int8", hidl.Int16: "int16", hidl.Int32: "int32", hidl.Int64: "int64",
	hidl.Uint8: "uint8", hidl.Uint16: "uint16", hidl.Uint32: "uint32", hidl.Uint64: "uint64",
}

// bufferMethods names the method of hwbinder.Buffer that gets each kind. With "Put" before it, it puts.
var bufferMethods = map[hidl.Kind]string{
	hidl.Bool: "Bool", hidl.String: "String", hidl.Handle: "Handle", hidl.Memory: "Memory",
	hidl.SyncQueue: "Queue", hidl.UnsyncQueue: "Queue",
}

func (s *source) goType(t *hidl.Type) string {
	element := func() string {
		if t.Elem.Kind == hidl.Uint8 {
			return "byte"
		}
		return s.goType(t.Elem)
	}
	switch t.Kind {
	case hidl.String:
		return "string"
	case hidl.Pointer:
		return "uintptr"
	case hidl.Handle:
		return "*" + s.hwbinder("Handle")
	case hidl.Memory, hidl.SyncQueue, hidl.UnsyncQueue:
		return s.hwbinder(bufferMethods[t.Kind])
	case hidl.Vec:
		return "[]" + element()
	case hidl.Array:
		return fmt.Sprintf("[%d]%s", t.Len, element())
	case hidl.Bitfield:
		return s.goType(t.Elem)
	case hidl.Interface:
		return "*" + s.symbol(t, proxy)
	case hidl.Enum, hidl.Struct, hidl.Union, hidl.SafeUnion, hidl.Typedef:
		return s.symbol(t, self)
	default:
		return scalarTypes[t.Kind]
	}
}

func (s *source) zero(t *hidl.Type) string {
	switch kind := t.Underlying().Kind; {
	case kind == hidl.Bool:
		return "false"
	case isNumber(t), kind == hidl.Pointer:
		return "0"
	case kind == hidl.String:
		return `""`
	case kind == hidl.Vec, kind == hidl.Handle, kind == hidl.Interface:
		return "nil"
	}
	return s.goType(t) + "{}"
}

// isNumber reports whether t satisfies hwbinder.Number, so that it can be copied in bulk.
func isNumber(t *hidl.Type) bool { return t.Scalar() != hidl.Invalid && t.Scalar() != hidl.Bool }

// place is where a value lies: two Go expressions.
type place struct{ buffer, offset string }

func at(buffer string, offset int) place { return place{buffer, strconv.Itoa(offset)} }

func (p place) view() string {
	if p.offset == "0" {
		return p.buffer
	}
	return fmt.Sprintf("%s.At(%s)", p.buffer, p.offset)
}

func (s *source) local(prefix string) string {
	s.locals++
	return prefix + strconv.Itoa(s.locals)
}

// eachElement writes a loop over an array or slice whose first element is at first.
func (s *source) eachElement(elem *hidl.Type, first place, value string, move func(*hidl.Type, place, string)) {
	if strings.HasSuffix(first.buffer, ")") { // A call must happen only once.
		buffer := s.local("b")
		s.line("%s := %s", buffer, first.buffer)
		first.buffer = buffer
	}
	i := s.local("i")
	offset := strings.TrimSuffix(strings.TrimPrefix(fmt.Sprintf("%s+%s*%d", first.offset, i, elem.Size), "0+"), "*1")
	s.line("for %s := range %s {", i, value)
	move(elem, place{first.buffer, offset}, value+"["+i+"]")
	s.line("}")
}

func (s *source) put(t *hidl.Type, to place, value string) {
	generic := func(function, value string) {
		s.line("%s(%s, %s, %s)", s.hwbinder(function), to.buffer, to.offset, value)
	}
	switch t = t.Underlying(); {
	case isNumber(t):
		generic("Put", value)
	case t.Kind == hidl.Pointer:
		generic("Put", "uint64("+value+")")
	case t.Kind.IsCompound():
		s.line("%s.MarshalHIDL(%s)", value, to.view())
	case t.Kind == hidl.Array && isNumber(t.Elem):
		generic("PutArray", value+"[:]")
	case t.Kind == hidl.Array:
		s.eachElement(t.Elem, to, value, s.put)
	case t.Kind == hidl.Vec && isNumber(t.Elem):
		generic("PutSlice", value)
	case t.Kind == hidl.Vec:
		elements := fmt.Sprintf("%s.PutVec(%s, len(%s), %d)", to.buffer, to.offset, value, t.Elem.Size)
		s.eachElement(t.Elem, at(elements, 0), value, s.put)
	default:
		s.line("%s.Put%s(%s, %s)", to.buffer, bufferMethods[t.Kind], to.offset, value)
	}
}

// getExpression returns an expression for the value at a place, or "" if that takes statements.
func (s *source) getExpression(t *hidl.Type, from place) string {
	generic := func(function, typeArgument string) string {
		return fmt.Sprintf("%s[%s](%s, %s)", s.hwbinder(function), typeArgument, from.buffer, from.offset)
	}
	switch u := t.Underlying(); {
	case isNumber(t):
		return generic("Get", s.goType(t))
	case u.Kind == hidl.Pointer:
		return "uintptr(" + generic("Get", "uint64") + ")"
	case u.Kind == hidl.Vec && isNumber(u.Elem):
		return generic("GetSlice", s.goType(u.Elem))
	case bufferMethods[u.Kind] != "":
		return fmt.Sprintf("%s.%s(%s)", from.buffer, bufferMethods[u.Kind], from.offset)
	}
	return ""
}

// get fills in a variable that holds its zero value.
func (s *source) get(t *hidl.Type, from place, variable string) {
	if expression := s.getExpression(t, from); expression != "" {
		s.line("%s = %s", variable, expression)
		return
	}
	switch u := t.Underlying(); {
	case u.Kind.IsCompound():
		s.line("%s.UnmarshalHIDL(%s)", variable, from.view())
	case u.Kind == hidl.Array && isNumber(u.Elem):
		s.line("%s(%s, %s, %s[:])", s.hwbinder("GetArray"), from.buffer, from.offset, variable)
	case u.Kind == hidl.Array:
		s.eachElement(u.Elem, from, variable, s.get)
	default:
		elements, count := s.local("b"), s.local("n")
		s.line("if %s, %s := %s.Vec(%s, %d); %[2]s > 0 {", elements, count, from.buffer, from.offset, u.Elem.Size)
		s.line("%s = make(%s, %s)", variable, s.goType(t), count)
		s.eachElement(u.Elem, at(elements, 0), variable, s.get)
		s.line("}")
	}
}

// parcelMethod names what follows Read or Write in the method of hwbinder.Parcel for t, if there is one.
func parcelMethod(t *hidl.Type) string {
	if kind := t.Underlying().Kind; kind == hidl.String || kind == hidl.Handle {
		return bufferMethods[kind]
	}
	return camel(scalarTypes[t.Scalar()])
}

func (s *source) write(t *hidl.Type, parcel, value string) {
	switch t = t.Underlying(); {
	case t.Kind == hidl.Enum || t.Kind == hidl.Bitfield:
		s.line("%s.Write%s(%s(%s))", parcel, parcelMethod(t), scalarTypes[t.Scalar()], value)
	case parcelMethod(t) != "":
		s.line("%s.Write%s(%s)", parcel, parcelMethod(t), value)
	case t.Kind == hidl.Interface:
		s.line("%s.WriteBinder(%s.Binder())", parcel, value)
	case t.Scattered:
		s.line("%s.MarshalHIDL(%s)", value, parcel)
	case t.IsInterfaceVec():
		s.line("%s.WriteUint64(uint64(len(%s)))", parcel, value)
		s.line("for %s := range %s {", s.local("i"), value)
		s.write(t.Elem, parcel, fmt.Sprintf("%s[i%d]", value, s.locals))
		s.line("}")
	default:
		s.put(t, at(fmt.Sprintf("%s.WriteBuffer(%d)", parcel, t.Size), 0), value)
	}
}

func readBuffer(t *hidl.Type, parcel string) place {
	return at(fmt.Sprintf("%s.ReadBuffer(%d)", parcel, t.Size), 0)
}

// readExpression is to read as getExpression is to get.
func (s *source) readExpression(t *hidl.Type, parcel string) string {
	switch u := t.Underlying(); {
	case u.Kind == hidl.Enum || u.Kind == hidl.Bitfield:
		return fmt.Sprintf("%s(%s.Read%s())", s.goType(t), parcel, parcelMethod(t))
	case parcelMethod(t) != "":
		return fmt.Sprintf("%s.Read%s()", parcel, parcelMethod(t))
	case u.Kind == hidl.Interface:
		return fmt.Sprintf("%s(%s.ReadBinder())", s.symbol(u, asProxy), parcel)
	}
	return s.getExpression(t, readBuffer(t, parcel))
}

// read fills in a variable that holds its zero value.
func (s *source) read(t *hidl.Type, parcel, variable string) {
	switch expression := s.readExpression(t, parcel); {
	case expression != "":
		s.line("%s = %s", variable, expression)
	case t.Scattered:
		s.line("%s.UnmarshalHIDL(%s)", variable, parcel)
	case t.IsInterfaceVec():
		s.line("for range %s.ReadCount() {", parcel)
		s.line("%s = append(%[1]s, %s)", variable, s.readExpression(t.Underlying().Elem, parcel))
		s.line("}")
	default:
		s.get(t, readBuffer(t, parcel), variable)
	}
}
