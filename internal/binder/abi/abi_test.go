package abi

import (
	"testing"
	"unsafe"
)

func TestStructsAreAsLargeAsTheirCommandsSay(t *testing.T) {
	for cmd, size := range map[Command]uintptr{
		IoctlWriteRead:        unsafe.Sizeof(WriteRead{}),
		IoctlNodeInfo:         unsafe.Sizeof(NodeInfo{}),
		IoctlNodeDebugInfo:    unsafe.Sizeof(NodeDebugInfo{}),
		IoctlSetContextMgrExt: unsafe.Sizeof(FlatObject{}),
		BRTransaction:         unsafe.Sizeof(Transaction{}),
		BCTransactionSG:       unsafe.Sizeof(TransactionSG{}),
		BCRequestDeath:        uintptr(len(Stream{}.Death(0, 0, 0)) - 4),
		BCAcquire:             uintptr(len(Stream{}.Handle(0, 0)) - 4),
		BCFreeBuffer:          uintptr(len(Stream{}.Pointers(0, 0)) - 4),
	} {
		if cmd.ArgumentSize() != int(size) {
			t.Errorf("%#x takes %d bytes, and is given %d", cmd, cmd.ArgumentSize(), size)
		}
	}
}
