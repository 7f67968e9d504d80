package hidl

import (
	"crypto/sha256"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/halinit/halinit/internal/hidl/syntax"
	"github.com/halinit/halinit/internal/text/fqname"
)

// Kind is the sort of a [Type].
type Kind int

// The kinds. The integers are in the order of C's conversion ranks.
const (
	Invalid Kind = iota // stands for a type that is in error
	Bool
	Int8
	Uint8
	Int16
	Uint16
	Int32
	Uint32
	Int64
	Uint64
	Float
	Double
	String
	Handle
	Memory
	Pointer
	DeathRecipient
	Vec
	Bitfield
	SyncQueue
	UnsyncQueue
	Array
	Enum
	Struct
	Union
	SafeUnion
	Typedef
	Interface
)

// kinds holds each kind's keyword, and its size unless that varies.
var kinds = [...]struct {
	keyword string
	size    int
}{
	Invalid:        {"invalid type", 1},
	Bool:           {"bool", 1},
	Int8:           {"int8_t", 1},
	Uint8:          {"uint8_t", 1},
	Int16:          {"int16_t", 2},
	Uint16:         {"uint16_t", 2},
	Int32:          {"int32_t", 4},
	Uint32:         {"uint32_t", 4},
	Int64:          {"int64_t", 8},
	Uint64:         {"uint64_t", 8},
	Float:          {"float", 4},
	Double:         {"double", 8},
	String:         {"string", 16},
	Handle:         {"handle", 16},
	Memory:         {"memory", 40},
	Pointer:        {"pointer", 8},
	DeathRecipient: {"death_recipient", 8},
	Vec:            {"vec", 16},
	Bitfield:       {"bitfield", 0},
	SyncQueue:      {"fmq_sync", 32},
	UnsyncQueue:    {"fmq_unsync", 32},
	Array:          {"array type", 0},
	Enum:           {"enum", 0},
	Struct:         {"struct", 0},
	Union:          {"union", 0},
	SafeUnion:      {"safe_union", 0},
	Typedef:        {"typedef", 0},
	Interface:      {"interface", 8},
}

// kindOf returns the kind that a keyword stands for, or Invalid.
func kindOf(keyword string) Kind {
	for kind := range kinds {
		if kinds[kind].keyword == keyword {
			return Kind(kind)
		}
	}
	return Invalid
}

func (k Kind) String() string { return kinds[k].keyword }

// Size returns the size in bytes of a scalar of that kind.
func (k Kind) Size() int { return kinds[k].size }

// IsScalar reports whether k is bool, an integer or a floating-point kind.
func (k Kind) IsScalar() bool { return Bool <= k && k <= Double }

// IsInteger reports whether k is one of the eight integers.
func (k Kind) IsInteger() bool { return Int8 <= k && k <= Uint64 }

// IsSigned reports whether k is a signed integer.
func (k Kind) IsSigned() bool { return k == Int8 || k == Int16 || k == Int32 || k == Int64 }

// IsCompound reports whether types of kind k have fields.
func (k Kind) IsCompound() bool { return Struct <= k && k <= SafeUnion }

func (k Kind) takesElement() bool { return Vec <= k && k <= UnsyncQueue }

// Package is the .hal files of one folder.
type Package struct {
	Name  fqname.Name
	Files []*File // types.hal first, then by name
}

// Mentions yields the type of each field, argument, result and typedef in the
// package, and the elements of those that are not declared types.
func (p *Package) Mentions() iter.Seq[*Type] {
	var uses []*Type
	for _, file := range p.Files {
		for t := range file.AllTypes() {
			fields := t.Fields
			for _, method := range t.Methods {
				fields = slices.Concat(fields, method.Args, method.Results)
			}
			for _, field := range fields {
				uses = append(uses, field.Type)
			}
			if t.Kind == Typedef {
				uses = append(uses, t.Elem)
			}
		}
	}
	for i := 0; i < len(uses); i++ {
		if uses[i].File == nil && uses[i].Elem != nil {
			uses = append(uses, uses[i].Elem)
		}
	}
	return slices.Values(uses)
}

// File is one .hal file: the types of a package, or one of its interfaces.
type File struct {
	Name  fqname.Name // its Interface is "types" for types.hal
	Path  string
	Hash  [sha256.Size]byte
	Types []*Type
	// Frozen reports whether current.txt lists the file.
	Frozen bool

	imports []fileImport
	// byLastName indexes all its types, nested ones too, each list sorted by Path.
	byLastName map[string][]*Type
}

// Interface returns the interface that the file declares, or nil for types.hal.
func (f *File) Interface() *Type {
	if len(f.Types) == 1 && f.Types[0].Kind == Interface {
		return f.Types[0]
	}
	return nil
}

// AllTypes yields the file's types in source order, each before those inside it.
func (f *File) AllTypes() iter.Seq[*Type] {
	return func(yield func(*Type) bool) { walkNested(f.Types, yield) }
}

func walkNested(types []*Type, yield func(*Type) bool) bool {
	for _, t := range types {
		if !yield(t) || !walkNested(t.Nested, yield) {
			return false
		}
	}
	return true
}

// Type is a HIDL type. Its Kind says which fields apply.
type Type struct {
	Kind Kind
	// Elem is the element of a vec, array or queue, the enum of a bitfield, the
	// target of a typedef, or what an enum or interface extends.
	Elem *Type
	Len  int // of an array
	Layout

	// The rest is for declared types.
	syntax.Heading
	File    *File
	Path    string // the name with those around it: IFoo.Outer.Inner
	Nested  []*Type
	Fields  []*Field
	Values  []*Value  // without the inherited ones
	Methods []*Method // without the inherited ones
}

// Field is a member of a struct or union, an argument or a result.
type Field struct {
	syntax.Heading
	Type   *Type
	Offset int
}

// Value is an enumerator.
type Value struct {
	syntax.Heading
	// Const has the enum's storage type.
	Const Const
	// computed still has the type of its expression, which is what other expressions see.
	computed Const
}

// Method is a method of an interface.
type Method struct {
	syntax.Heading
	Interface *Type // that declares it
	Code      uint32
	Oneway    bool
	Args      []*Field
	Results   []*Field
}

// InProcessOnly reports whether the method carries something that means
// nothing to another process.
func (m *Method) InProcessOnly() bool {
	return slices.ContainsFunc(slices.Concat(m.Args, m.Results), func(f *Field) bool { return f.Type.InProcessOnly() })
}

// String returns the type as a file of another package would write it.
func (t *Type) String() string {
	switch {
	case t.File != nil:
		return t.File.Name.PackageName().String() + "::" + t.Path
	case t.Kind == Array:
		var dims strings.Builder
		for ; t.Kind == Array; t = t.Elem {
			fmt.Fprintf(&dims, "[%d]", t.Len)
		}
		return t.String() + dims.String()
	case t.Kind.takesElement():
		return fmt.Sprintf("%s<%s>", t.Kind, t.Elem)
	}
	return t.Kind.String()
}

// Underlying follows typedefs.
func (t *Type) Underlying() *Type {
	for t.Kind == Typedef {
		t = t.Elem
	}
	return t
}

// Scalar returns the kind that a scalar, enum or bitfield is stored as, and
// Invalid for any other type.
func (t *Type) Scalar() Kind {
	for t.Kind == Typedef || t.Kind == Enum || t.Kind == Bitfield {
		t = t.Elem
	}
	if !t.Kind.IsScalar() {
		return Invalid
	}
	return t.Kind
}

// Chain returns an enum or interface, followed by those that it extends.
func (t *Type) Chain() []*Type {
	chain := []*Type{t}
	for t.Elem != nil && t.Elem.Underlying().Kind == t.Kind {
		t = t.Elem.Underlying()
		chain = append(chain, t)
	}
	return chain
}

// AllValues returns an enum's values, the inherited ones first.
func (t *Type) AllValues() []*Value {
	var values []*Value
	for _, enum := range slices.Backward(t.Chain()) {
		values = append(values, enum.Values...)
	}
	return values
}

// AllMethods returns an interface's methods, starting with IBase's.
func (t *Type) AllMethods() []*Method {
	var methods []*Method
	for _, iface := range slices.Backward(t.Chain()) {
		methods = append(methods, iface.Methods...)
	}
	return methods
}

// IsBase reports whether t is IBase, the one interface that extends no other.
func (t *Type) IsBase() bool { return t.Kind == Interface && t.Elem == nil }

// IsInterfaceVec reports whether t is a vec of interfaces, which travels unlike any other vec.
func (t *Type) IsInterfaceVec() bool {
	t = t.Underlying()
	return t.Kind == Vec && t.Elem.Underlying().Kind == Interface
}

// InProcessOnly reports whether a value of type t can hold something that means
// nothing to another process.
func (t *Type) InProcessOnly() bool { return t.Holds(Pointer, DeathRecipient) }

// Holds reports whether a value of type t can hold one of any of the kinds.
func (t *Type) Holds(kinds ...Kind) bool {
	return slices.ContainsFunc(t.parts(nil), func(part *Type) bool { return slices.Contains(kinds, part.Kind) })
}

// parts adds t and all that its values can hold to found, each declared type once.
func (t *Type) parts(found []*Type) []*Type {
	if t.File != nil && slices.Contains(found, t) {
		return found
	}
	found = append(found, t)
	if t.Kind == Vec || t.Kind == Array || t.Kind == Typedef {
		return t.Elem.parts(found)
	}
	for _, field := range t.Fields {
		found = field.Type.parts(found)
	}
	return found
}

// InterfacesIn returns the interfaces that the fields can hold, but for IBase.
func InterfacesIn(fields []*Field) []*Type {
	var found []*Type
	for _, field := range fields {
		found = field.Type.parts(found)
	}
	return slices.DeleteFunc(found, func(t *Type) bool { return t.Kind != Interface || t.IsBase() })
}

// Method returns the interface's own or inherited method of that name, or nil.
func (t *Type) Method(name string) *Method {
	for _, method := range t.AllMethods() {
		if method.Name == name {
			return method
		}
	}
	return nil
}
