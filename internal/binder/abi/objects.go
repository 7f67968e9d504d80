package abi

// The type tags of the objects that a transaction's offsets list.
const (
	TypeBinder     = 0x73622a85 // flat_binder_object, for an object of the process's own
	TypeWeakBinder = 0x77622a85
	TypeHandle     = 0x73682a85 // flat_binder_object, for any other
	TypeWeakHandle = 0x77682a85
	TypeFD         = 0x66642a85 // binder_fd_object
	TypeFDArray    = 0x66646185 // binder_fd_array_object
	TypeBuffer     = 0x70742a85 // binder_buffer_object
)

// ObjectSize returns the size of an object with that tag, or 0 if there is none.
func ObjectSize(tag uint32) uint64 {
	switch tag {
	case TypeBinder, TypeWeakBinder, TypeHandle, TypeWeakHandle, TypeFD:
		return 24
	case TypeFDArray:
		return 32
	case TypeBuffer:
		return 40
	}
	return 0
}

// Where the objects keep their fields.
const (
	AtFlags        = 4
	AtTarget       = 8 // a binder's pointer or handle, a buffer's address, a descriptor, an array's length
	AtCookie       = 16
	AtBufferLength = 16
	AtBufferParent = 24
	AtBufferOffset = 32
	AtArrayParent  = 16
	AtArrayOffset  = 24
)

// Flags of objects.
const (
	BufferHasParent = 0x1
	NodeAcceptsFDs  = 0x100
	NodeWantsSecCtx = 0x1000
)

// FlatObject is struct flat_binder_object.
type FlatObject struct {
	Tag, Flags      uint32
	Pointer, Cookie uint64
}

// Padded rounds a size up to the alignment of a transaction's parts.
func Padded(size uint64) uint64 { return (size + 7) &^ 7 }
