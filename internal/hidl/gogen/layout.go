package gogen

import "github.com/halinit/halinit/internal/hidl"

// sizeMethod marks a compound that a message queue cannot copy as it is.
func (s *source) sizeMethod(t *hidl.Type) {
	if _, same := goLayout(t); !same && !t.Indirect && !t.Scattered && !t.InProcessOnly() {
		s.function("SizeHIDL is for package fmq: Go lays this type out unlike C++.", "(*"+s.symbol(t, self)+") SizeHIDL() int", func() {
			s.line("return %d", t.Size)
		})
	}
}

// goLayout returns the alignment of a type's Go form, and whether that has every byte
// where C++ has. A union is an array of bytes in Go, and so may lie earlier.
func goLayout(t *hidl.Type) (align int, same bool) {
	switch t = t.Underlying(); t.Kind {
	case hidl.Union:
		return 1, true
	case hidl.SafeUnion:
		return 1, false
	case hidl.Array:
		return goLayout(t.Elem)
	case hidl.Struct:
		end := 0
		align = 1
		for _, field := range t.Fields {
			fieldAlign, same := goLayout(field.Type)
			if !same || field.Offset-end >= fieldAlign {
				return 1, false
			}
			align, end = max(align, fieldAlign), field.Offset+field.Type.Size
		}
		return align, t.Size-end < align
	default:
		return t.Align, true
	}
}
