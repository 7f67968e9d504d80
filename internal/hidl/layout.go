package hidl

// MaxTypeSize is the size in bytes of the largest type.
const MaxTypeSize = 1 << 30

// Layout is how a type lies in memory. It is C's, with 64-bit pointers.
type Layout struct {
	Size, Align int
	// Indirect is set if the type's bytes point at more: a string's text, a
	// vec's elements, a handle's descriptors.
	Indirect bool
	// Scattered is set for interfaces and the compounds that hold them. They
	// never lie in a buffer, and travel member by member.
	Scattered bool
}

// Discriminator returns the kind of the number that tells a safe_union's members apart.
func (t *Type) Discriminator() Kind {
	switch {
	case len(t.Fields) <= 1<<8:
		return Uint8
	case len(t.Fields) <= 1<<16:
		return Uint16
	}
	return Uint32
}

// layOut fills in the layout of a type whose direct parts have theirs.
func (t *Type) layOut() {
	switch t.Kind {
	case Enum, Bitfield, Typedef:
		t.Layout = t.Elem.Layout
	case Array:
		t.Layout = t.Elem.Layout
		t.Size *= t.Len
	case Struct, Union, SafeUnion:
		t.layOutFields()
	case String, Handle, Memory, Vec, SyncQueue, UnsyncQueue:
		t.Layout = Layout{Size: t.Kind.Size(), Align: 8, Indirect: true}
	default:
		t.Layout = Layout{Size: t.Kind.Size(), Align: t.Kind.Size(), Scattered: t.Kind == Interface}
	}
}

func (t *Type) layOutFields() {
	t.Layout = Layout{Align: 1}
	next := 0
	if t.Kind == SafeUnion {
		next = t.Discriminator().Size()
		t.Align = next
	}
	for _, field := range t.Fields {
		t.Align = max(t.Align, field.Type.Align)
		t.Indirect = t.Indirect || field.Type.Indirect
		t.Scattered = t.Scattered || field.Type.Scattered
	}
	end := 1 // Even an empty struct takes a byte.
	for _, field := range t.Fields {
		if t.Kind == Struct {
			field.Offset = roundUp(next, field.Type.Align)
			next = field.Offset + field.Type.Size
		} else {
			field.Offset = roundUp(next, t.Align)
		}
		end = max(end, field.Offset+field.Type.Size)
	}
	t.Size = roundUp(end, t.Align)
}

func roundUp(n, multiple int) int { return (n + multiple - 1) / multiple * multiple }
