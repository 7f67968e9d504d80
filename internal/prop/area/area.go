// Package area reads and writes the shared memory that holds the properties. One
// process writes; any number read, with no lock and no system call.
//
// The layout is the single-file one that Android's libc reads:
//
//	header   bytes used, serial, magic, version, reserved      128 bytes
//	data     root node, backup slot, then nodes and records    grows, never shrinks
//	         ...
//	journal  the latest changes, then a mark                   halinit's own
//
// A name is a path through a trie, one node for each dotted piece. The nodes of
// one level form a binary search tree. Offsets count from the start of the data,
// and 0 means none. Android's libc follows offsets only, so it never meets the journal.
//
// For the sake of package quickget, this one does without fmt, strings and x/sys.
package area

import (
	"cmp"
	"errors"
	"hash/maphash"
	"io/fs"
	"runtime"
	"slices"
	"sync/atomic"
	"syscall"
	"unsafe"
)

// offset is a place in the data.
type offset = uint32

const (
	headerSize    = 128
	headerUsed    = 0
	headerSerial  = 4
	headerMagic   = 8
	headerVersion = 12

	magic   = 0x504f5250
	version = 0xfc6ed0ab

	backupSlot      = 20
	firstAllocation = backupSlot + valueSize
)

// The fields of a node.
const (
	nodeNameLength = 0
	nodeRecord     = 4
	nodeLeft       = 8
	nodeRight      = 12
	nodeChildren   = 16
	nodeName       = 20
)

// The fields of a record.
const (
	recordSerial     = 0
	recordValue      = 4
	recordLongOffset = 60 // from the record to a long value
	recordName       = recordValue + valueSize

	valueSize = 92
)

// The parts of a record's serial. The bits between them count changes.
const (
	serialDirty       = 1 << 0 // the value is being written; the old one is in the backup slot
	serialLong        = 1 << 16
	serialLengthShift = 24
)

// Area is a mapped area. It is unmapped once nothing refers to it, so no reader
// can be left with a dangling pointer.
type Area struct {
	header, data []byte
	seed         maphash.Seed
	// recent holds records found before, by the hash of their names. Records never move.
	recent [4096]atomic.Uint32
}

// Open maps the area at path for reading.
func Open(path string) (*Area, error) {
	// An os.File would start Go's poller, which getprop has no other use for.
	const flags = syscall.O_RDONLY | syscall.O_CLOEXEC | syscall.O_NOFOLLOW | syscall.O_NONBLOCK
	fd, err := syscall.Open(path, flags, 0)
	if err != nil {
		return nil, &fs.PathError{Op: "open", Path: path, Err: err}
	}
	defer syscall.Close(fd)
	var stat syscall.Stat_t
	if err := syscall.Fstat(fd, &stat); err != nil {
		return nil, &fs.PathError{Op: "stat", Path: path, Err: err}
	}
	if stat.Mode&syscall.S_IFMT != syscall.S_IFREG || stat.Size < minSize || stat.Size > maxFileSize || stat.Size%4 != 0 {
		return nil, &fs.PathError{Op: "open", Path: path, Err: errForeign}
	}
	if stat.Mode&0o022 != 0 {
		return nil, errors.New(path + " is not trusted: other users can write to it")
	}
	a, err := mapArea(fd, int(stat.Size), syscall.PROT_READ, syscall.MAP_SHARED)
	if err != nil {
		return nil, &fs.PathError{Op: "mmap", Path: path, Err: err}
	}
	defer runtime.KeepAlive(a)
	if a.headerWord(headerMagic).Load() != magic || a.headerWord(headerVersion).Load() != version ||
		a.load(a.journalMark()) != journalMagic {
		return nil, &fs.PathError{Op: "open", Path: path, Err: errForeign}
	}
	return a, nil
}

var errForeign = errors.New("not a property area of halinit's")

func mapArea(fd, size, protection, flags int) (*Area, error) {
	memory, err := syscall.Mmap(fd, 0, size, protection, flags)
	if err != nil {
		return nil, err
	}
	a := &Area{header: memory[:headerSize], data: memory[headerSize:], seed: maphash.MakeSeed()}
	runtime.AddCleanup(a, func(memory []byte) { _ = syscall.Munmap(memory) }, memory)
	return a, nil
}

// Lookup returns the value of a property, and whether it was ever set.
func (a *Area) Lookup(name string) (value string, ok bool) {
	defer runtime.KeepAlive(a)
	record := a.find(name)
	if record == 0 {
		return "", false
	}
	value, _ = a.read(record)
	return value, true
}

// All returns every property.
func (a *Area) All() map[string]string {
	defer runtime.KeepAlive(a)
	all := map[string]string{}
	a.walk(a.load(nodeChildren), func(record offset) { all[a.name(record)], _ = a.read(record) })
	return all
}

// find returns the record of a property.
func (a *Area) find(name string) offset {
	cached := &a.recent[maphash.String(a.seed, name)%uint64(len(a.recent))]
	if record := cached.Load(); record != 0 && string(a.text(record+recordName)) == name {
		return record
	}
	node, rest := a.descend(name)
	if node == 0 || rest != "" {
		return 0
	}
	record := a.load(node + nodeRecord)
	cached.Store(record)
	return record
}

// descend follows name as far as there are nodes for it, and returns the last of
// them and the pieces that are left.
func (a *Area) descend(name string) (node offset, rest string) {
	for rest = name; ; {
		piece, after, more := cutPiece(rest)
		child := a.search(a.load(node+nodeChildren), piece)
		switch {
		case child == 0, more && after == "":
			return node, rest
		case !more:
			return child, ""
		}
		node, rest = child, after
	}
}

// cutPiece is strings.Cut at a dot.
func cutPiece(name string) (piece, rest string, more bool) {
	for i := range len(name) {
		if name[i] == '.' {
			return name[:i], name[i+1:], true
		}
	}
	return name, "", false
}

func (a *Area) search(node offset, piece string) offset {
	for node != 0 {
		switch order := compare(piece, a.piece(node)); {
		case order < 0:
			node = a.load(node + nodeLeft)
		case order > 0:
			node = a.load(node + nodeRight)
		default:
			return node
		}
	}
	return 0
}

// compare orders pieces as Android does: by length, and only then by bytes.
func compare(a, b string) int {
	if len(a) != len(b) {
		return cmp.Compare(len(a), len(b))
	}
	return cmp.Compare(a, b)
}

func (a *Area) walk(node offset, visit func(record offset)) {
	for ; node != 0; node = a.load(node + nodeRight) {
		a.walk(a.load(node+nodeLeft), visit)
		if record := a.load(node + nodeRecord); record != 0 {
			visit(record)
		}
		a.walk(a.load(node+nodeChildren), visit)
	}
}

// read returns a record's value and serial. It never waits for the writer: it
// goes round again only if the writer has moved on meanwhile.
func (a *Area) read(record offset) (string, uint32) {
	for {
		serial := a.load(record + recordSerial)
		from := record + recordValue
		if serial&serialDirty != 0 {
			from = backupSlot
		}
		value := a.value(record, serial, from)
		if a.load(record+recordSerial) == serial {
			return value, serial &^ serialDirty
		}
	}
}

// value copies the value that serial describes, out of the slot at from. Atomic
// loads keep the copy ahead of the caller's check that it was not overwritten.
func (a *Area) value(record offset, serial uint32, from offset) string {
	if serial&serialLong != 0 {
		return string(a.text(record + a.load(record+recordLongOffset)))
	}
	var buf slot
	length := min(serial>>serialLengthShift, valueSize)
	for i := uint32(0); i < length; i += 4 {
		buf[i/4] = a.load(from + i)
	}
	return string(buf.bytes()[:length])
}

// slot is a copy of the place for a value, which is read and written by the word.
type slot [valueSize / 4]uint32

func (s *slot) bytes() *[valueSize]byte { return (*[valueSize]byte)(unsafe.Pointer(s)) }

// piece returns a node's name in place. It must not outlive the call into this package.
func (a *Area) piece(node offset) string {
	name := a.data[node+nodeName:][:a.load(node+nodeNameLength)]
	return unsafe.String(unsafe.SliceData(name), len(name))
}

func (a *Area) name(record offset) string { return string(a.text(record + recordName)) }

// text returns a NUL-terminated string that never changes, in place.
func (a *Area) text(at offset) []byte {
	text := a.data[at:]
	if end := slices.Index(text, 0); end >= 0 {
		text = text[:end]
	}
	return text
}

func (a *Area) load(at offset) uint32 { return a.word(at).Load() }

func (a *Area) word(at offset) *atomic.Uint32 {
	return (*atomic.Uint32)(unsafe.Pointer(&a.data[at]))
}

func (a *Area) headerWord(at int) *atomic.Uint32 {
	return (*atomic.Uint32)(unsafe.Pointer(&a.header[at]))
}
