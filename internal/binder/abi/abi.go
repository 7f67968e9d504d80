// Package abi restates <linux/android/binder.h>, protocol 8, for both sides of
// the device: the driver that calls it, and the emulation that answers. The numbers
// and layouts are the same on amd64 and arm64, for 32-bit programs too.
package abi

import (
	"encoding/binary"
	"unsafe"
)

// Version is what [IoctlVersion] gives.
const Version = 8

var le = binary.LittleEndian

// Requests for ioctl(2).
const (
	IoctlWriteRead        = 0xc0306201
	IoctlSetMaxThreads    = 0x40046205
	IoctlSetContextMgr    = 0x40046207
	IoctlThreadExit       = 0x40046208
	IoctlVersion          = 0xc0046209
	IoctlNodeDebugInfo    = 0xc018620b
	IoctlNodeInfo         = 0xc018620c
	IoctlSetContextMgrExt = 0x4018620d
	IoctlDetectOnewaySpam = 0x40046210
	IoctlExtendedError    = 0xc00c6211
)

// A Command is one word of the streams that a thread writes to the device (BC)
// and reads from it (BR).
type Command uint32

// ArgumentSize is the number of bytes that follow the command.
func (c Command) ArgumentSize() int { return int(c >> 16 & 0x3fff) }

// What a thread writes.
const (
	BCTransaction    Command = 0x40406300
	BCReply          Command = 0x40406301
	BCFreeBuffer     Command = 0x40086303
	BCIncRefs        Command = 0x40046304
	BCAcquire        Command = 0x40046305
	BCRelease        Command = 0x40046306
	BCDecRefs        Command = 0x40046307
	BCIncRefsDone    Command = 0x40106308
	BCAcquireDone    Command = 0x40106309
	BCRegisterLooper Command = 0x0000630b
	BCEnterLooper    Command = 0x0000630c
	BCExitLooper     Command = 0x0000630d
	BCRequestDeath   Command = 0x400c630e
	BCClearDeath     Command = 0x400c630f
	BCDeadBinderDone Command = 0x40086310
	BCTransactionSG  Command = 0x40486311
	BCReplySG        Command = 0x40486312
)

// What a thread reads.
const (
	BRTransaction         Command = 0x80407202
	BRTransactionSecCtx   Command = 0x80487202 // followed by the address of the sender's security context
	BRReply               Command = 0x80407203
	BRDeadReply           Command = 0x00007205
	BRTransactionComplete Command = 0x00007206
	BRIncRefs             Command = 0x80107207
	BRAcquire             Command = 0x80107208
	BRRelease             Command = 0x80107209
	BRDecRefs             Command = 0x8010720a
	BRNoop                Command = 0x0000720c
	BRSpawnLooper         Command = 0x0000720d
	BRDeadBinder          Command = 0x8008720f
	BRClearDeathDone      Command = 0x80087210
	BRFailedReply         Command = 0x00007211
	BRFrozenReply         Command = 0x00007212 // a two-way call to a frozen process failed
	BRPendingFrozen       Command = 0x00007214 // a oneway call to a frozen process was queued
)

// Flags of a [Transaction].
const (
	FlagOneway     = 0x01
	FlagStatusCode = 0x08
	FlagAcceptFDs  = 0x10
	FlagClearBuf   = 0x20
)

// WriteRead is struct binder_write_read.
type WriteRead struct {
	WriteSize, WriteConsumed, WriteBuffer uint64
	ReadSize, ReadConsumed, ReadBuffer    uint64
}

// Transaction is struct binder_transaction_data.
type Transaction struct {
	Target      uint64 // a handle on the way out, a node's pointer on the way in
	Cookie      uint64
	Code        uint32
	Flags       uint32
	SenderPID   int32
	SenderUID   uint32
	DataSize    uint64
	OffsetsSize uint64
	Data        uint64
	Offsets     uint64
}

// TransactionSG is struct binder_transaction_data_sg.
type TransactionSG struct {
	Transaction
	BuffersSize uint64
}

// NodeInfo is struct binder_node_info_for_ref.
type NodeInfo struct {
	Handle, Strong, Weak uint32
	Reserved             [3]uint32
}

// NodeDebugInfo is struct binder_node_debug_info.
type NodeDebugInfo struct {
	Pointer, Cookie    uint64
	HasStrong, HasWeak uint32
}

// ExtendedError is struct binder_extended_error.
type ExtendedError struct {
	ID      uint32
	Command Command
	Cause   int32 // an errno, negated
}

// Struct is any of the above. None has padding.
type Struct interface {
	int32 | uint32 | WriteRead | Transaction | TransactionSG | NodeInfo | NodeDebugInfo | ExtendedError | FlatObject
}

// Bytes returns the memory of v.
func Bytes[T Struct](v *T) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(v)), unsafe.Sizeof(*v))
}

// Stream is a series of commands with their arguments.
type Stream []byte

// Word appends a command alone.
func (s Stream) Word(cmd Command) Stream { return le.AppendUint32(s, uint32(cmd)) }

// Handle appends a command about a handle.
func (s Stream) Handle(cmd Command, handle uint32) Stream {
	return le.AppendUint32(s.Word(cmd), handle)
}

// Death appends a command about a death notice.
func (s Stream) Death(cmd Command, handle uint32, cookie uint64) Stream {
	return le.AppendUint64(s.Handle(cmd, handle), cookie)
}

// Pointers appends a command whose arguments are pointers or cookies.
func (s Stream) Pointers(cmd Command, pointers ...uint64) Stream {
	s = s.Word(cmd)
	for _, pointer := range pointers {
		s = le.AppendUint64(s, pointer)
	}
	return s
}

// With appends a command and its argument.
func (s Stream) With(cmd Command, argument []byte) Stream { return append(s.Word(cmd), argument...) }

// Cut splits off the first command. It reports false if that is not whole.
func (s Stream) Cut() (cmd Command, argument []byte, rest Stream, ok bool) {
	if len(s) < 4 {
		return 0, nil, s, false
	}
	cmd = Command(le.Uint32(s))
	end := 4 + cmd.ArgumentSize()
	if end > len(s) {
		return cmd, nil, s, false
	}
	return cmd, s[4:end], s[end:], true
}
