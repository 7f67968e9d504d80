package kernel

import (
	"encoding/binary"
	"unsafe"
)

// This file restates <linux/android/binder.h>, protocol 8. The numbers are the
// same on amd64 and arm64.

const protocolVersion = 8

var le = binary.LittleEndian

// Requests for ioctl(2).
const (
	ioctlWriteRead        = 0xc0306201
	ioctlSetContextMgr    = 0x40046207
	ioctlThreadExit       = 0x40046208
	ioctlVersion          = 0xc0046209
	ioctlNodeInfo         = 0xc018620c
	ioctlSetContextMgrExt = 0x4018620d
)

// A command is one word of the streams that a thread writes to the kernel (bc)
// and reads from it (br). Like an ioctl request, it holds the size of the
// argument that follows it.
type command uint32

func (c command) argumentSize() int { return int(c >> 16 & 0x3fff) }

const (
	bcFreeBuffer     command = 0x40086303
	bcAcquire        command = 0x40046305
	bcRelease        command = 0x40046306
	bcIncRefsDone    command = 0x40106308
	bcAcquireDone    command = 0x40106309
	bcEnterLooper    command = 0x0000630c
	bcRequestDeath   command = 0x400c630e
	bcClearDeath     command = 0x400c630f
	bcDeadBinderDone command = 0x40086310
	bcTransactionSG  command = 0x40486311
	bcReplySG        command = 0x40486312

	brTransaction         command = 0x80407202
	brReply               command = 0x80407203
	brDeadReply           command = 0x00007205
	brTransactionComplete command = 0x00007206
	brIncRefs             command = 0x80107207
	brAcquire             command = 0x80107208
	brRelease             command = 0x80107209
	brDeadBinder          command = 0x8008720f
	brFailedReply         command = 0x00007211
	brFrozenReply         command = 0x00007212 // a two-way call to a frozen process failed
	brPendingFrozen       command = 0x00007214 // a oneway call to a frozen process was queued
)

// Transaction flags.
const (
	flagOneway     = 0x01
	flagStatusCode = 0x08
	flagAcceptFDs  = 0x10
	flagClearBuf   = 0x20
)

// What [driver.Parcel] has no use for, of the objects in a transaction.
const (
	typeFD         = 0x66642a85 // binder_fd_object
	nodeAcceptsFDs = 0x100      // in a flat_binder_object's flags
)

// flatObject is struct flat_binder_object.
type flatObject struct {
	tag, flags      uint32
	pointer, cookie uint64
}

// writeRead is struct binder_write_read.
type writeRead struct {
	writeSize, writeConsumed, writeBuffer uint64
	readSize, readConsumed, readBuffer    uint64
}

// transaction is struct binder_transaction_data.
type transaction struct {
	target      uint64 // a handle on the way out, a node's pointer on the way in
	_           uint64 // a cookie, which this driver leaves zero
	code        uint32
	flags       uint32
	senderPID   int32
	senderUID   uint32
	dataSize    uint64
	offsetsSize uint64
	data        uint64
	offsets     uint64
}

// transactionSG is struct binder_transaction_data_sg.
type transactionSG struct {
	transaction
	buffersSize uint64
}

// nodeInfo is struct binder_node_info_for_ref.
type nodeInfo struct {
	handle uint32
	strong uint32
	_      [4]uint32
}

// bytesOf returns the memory of a struct that has no padding.
func bytesOf[T transaction | transactionSG](v *T) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(v)), unsafe.Sizeof(*v))
}

// addressOf returns where b starts, for the kernel. Go moves only stacks, so b
// must be on the heap, and kept alive until the kernel has used the address.
func addressOf[T byte | uint64](b []T) uint64 {
	return uint64(uintptr(unsafe.Pointer(unsafe.SliceData(b))))
}

// commands is a stream to write to the kernel.
type commands []byte

func (c commands) word(cmd command) commands { return le.AppendUint32(c, uint32(cmd)) }

func (c commands) withHandle(cmd command, handle uint32) commands {
	return le.AppendUint32(c.word(cmd), handle)
}

func (c commands) withCookie(cmd command, handle uint32, cookie uint64) commands {
	return le.AppendUint64(c.withHandle(cmd, handle), cookie)
}

func (c commands) withBytes(cmd command, argument []byte) commands {
	return append(c.word(cmd), argument...)
}

func (c commands) freeBuffer(tx *transaction) commands {
	return le.AppendUint64(c.word(bcFreeBuffer), tx.data)
}
