package kernel

import (
	"encoding/binary"
	"unsafe"
)

var le = binary.LittleEndian

// addressOf returns where b starts, for the kernel. Go moves only stacks, so b
// must be on the heap, and kept alive until the kernel has used the address.
func addressOf[T byte | uint64](b []T) uint64 {
	return uint64(uintptr(unsafe.Pointer(unsafe.SliceData(b))))
}
