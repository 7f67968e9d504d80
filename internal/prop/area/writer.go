package area

import (
	"errors"
	"io/fs"
	"os"
	"runtime"
	"syscall"

	"github.com/halinit/halinit/internal/sys/lockfile"
)

const (
	// Size is the size of an area. Only the part in use takes up memory.
	Size = 64 << 20

	minSize     = headerSize + firstAllocation + journalSize
	maxFileSize = 1 << 31
	backingStep = 64 << 10

	// longNotice is what programs see that read a long value into a short buffer.
	longNotice = "too long; use __system_property_read_callback()"
)

// ErrFull reports that the area has no room for another property.
var ErrFull = errors.New("the property area is full")

// diskFullError is [ErrFull] for want of room in the file system.
type diskFullError struct{ cause error }

func (e diskFullError) Error() string   { return ErrFull.Error() + ": " + e.cause.Error() }
func (e diskFullError) Unwrap() []error { return []error{ErrFull, e.cause} }

// Writer changes an area. Only the methods of [Area] may be called concurrently.
type Writer struct {
	*Area
	file     *os.File // nil for an area in private memory
	used     offset
	backed   offset            // the file has blocks for the data below this
	reserved map[string]offset // records that are not yet linked in
}

// NewPrivate returns an empty area that no other process can see.
func NewPrivate() (*Writer, error) {
	a, err := mapArea(-1, Size, syscall.PROT_READ|syscall.PROT_WRITE, syscall.MAP_PRIVATE|syscall.MAP_ANONYMOUS)
	if err != nil {
		return nil, &fs.PathError{Op: "cannot map", Path: "a property area", Err: err}
	}
	w := &Writer{Area: a, backed: a.journalStart()}
	w.format()
	return w, nil
}

// Create makes an empty area at path, which must not exist. The file is locked until [Writer.Close].
func Create(path string) (*Writer, error) {
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o400)
	if err != nil {
		return nil, err
	}
	w := &Writer{file: file}
	if err := w.create(); err != nil {
		return nil, errors.Join(&fs.PathError{Op: "cannot create", Path: path, Err: err}, file.Close(), os.Remove(path))
	}
	return w, nil
}

func (w *Writer) create() (err error) {
	if err := lockfile.Lock(w.file); err != nil {
		return err
	}
	size := Size
	if limit := new(syscall.Rlimit); syscall.Getrlimit(syscall.RLIMIT_FSIZE, limit) == nil && limit.Cur < Size {
		size = max(int(limit.Cur)&^3, minSize)
	}
	if _, err := w.file.WriteAt(make([]byte, journalSize), int64(size-journalSize)); err != nil {
		return err
	}
	if w.Area, err = mapArea(int(w.file.Fd()), size, syscall.PROT_READ|syscall.PROT_WRITE, syscall.MAP_SHARED); err != nil {
		return err
	}
	if _, err := w.file.WriteAt(make([]byte, headerSize+firstAllocation), 0); err != nil {
		return err
	}
	w.backed = firstAllocation
	w.format()
	return w.file.Chmod(0o444)
}

func (w *Writer) format() {
	defer runtime.KeepAlive(w)
	w.used, w.reserved = firstAllocation, map[string]offset{}
	w.headerWord(headerUsed).Store(w.used)
	w.headerWord(headerMagic).Store(magic)
	w.headerWord(headerVersion).Store(version)
	w.word(w.journalMark()).Store(journalMagic)
}

// Abandoned reports whether path is an area that a Writer made and no longer holds.
func Abandoned(path string) bool {
	if _, err := Open(path); err != nil {
		return false
	}
	held, err := lockfile.Held(path)
	return err == nil && !held
}

// Close releases the file. The area can still be read.
func (w *Writer) Close() error {
	if w.file == nil {
		return nil
	}
	// The mapping would otherwise keep the lock.
	return errors.Join(lockfile.Unlock(w.file), w.file.Close())
}

// Capacity returns how many bytes of data the area can hold.
func (w *Writer) Capacity() int { return int(w.journalStart()) }

// Used returns how many bytes of data it holds.
func (w *Writer) Used() int { return int(w.used) }

// Has reports whether a property is set or reserved, and so needs no more room.
func (w *Writer) Has(name string) bool {
	defer runtime.KeepAlive(w)
	return w.reserved[name] != 0 || w.find(name) != 0
}

// Back makes sure that the file system has room for the next n bytes of data.
// Touching a hole in a mapped file on a full disk would kill the process.
func (w *Writer) Back(n int) error {
	want := offset(min(w.Used()+n, w.Capacity()))
	var zeros []byte
	for w.backed < want {
		if zeros == nil {
			zeros = make([]byte, backingStep)
		}
		step := min(backingStep, w.journalStart()-w.backed)
		if _, err := w.file.WriteAt(zeros[:step], int64(headerSize+w.backed)); err != nil {
			return diskFullError{err}
		}
		w.backed += step
	}
	return nil
}

// Reserve makes room for a property that the writer does not have, unseen by
// readers, so that [Writer.Set] cannot fail for it. If value is long, it must be
// the one that is then set. A failure takes up no room.
func (w *Writer) Reserve(name, value string) error {
	defer runtime.KeepAlive(w)
	before := w.used
	record, err := w.newRecord(name, value)
	if err == nil {
		err = w.addNodes(name)
	}
	if err != nil {
		w.used = before
		return err
	}
	w.reserved[name] = record
	w.headerWord(headerUsed).Store(w.used)
	return nil
}

// Set publishes a value and wakes those who wait. The name must be legal, and only
// the first value of a property may be long.
func (w *Writer) Set(name, value string) error {
	defer runtime.KeepAlive(w)
	record := w.find(name)
	if record != 0 {
		w.update(record, value)
	} else {
		if w.reserved[name] == 0 {
			if err := w.Reserve(name, value); err != nil {
				return err
			}
		}
		record = w.link(name, value)
	}
	serial := w.headerWord(headerSerial)
	entry := w.entry(serial.Load())
	w.word(entry + entryRecord).Store(record)
	w.word(entry + entrySerial).Store(w.load(record + recordSerial))
	if !isLong(value) {
		w.storeValue(entry+entryValue, value)
	}
	serial.Add(1)
	wakeAll(serial)
	return nil
}

func isLong(value string) bool { return len(value) >= valueSize }

// link fills in a reserved record and shows it to readers.
func (w *Writer) link(name, value string) offset {
	record := w.reserved[name]
	delete(w.reserved, name)
	var flags uint32
	if isLong(value) {
		value, flags = longNotice, serialLong
	}
	w.storeValue(record+recordValue, value)
	w.word(record + recordSerial).Store(uint32(len(value))<<serialLengthShift | flags)
	node, _ := w.descend(name)
	w.word(node + nodeRecord).Store(record)
	return record
}

// update follows the protocol that readers rely on: whenever the dirty bit is
// set, the backup slot holds the old value.
func (w *Writer) update(record offset, value string) {
	old, serial := w.read(record)
	word := w.word(record + recordSerial)
	w.storeValue(backupSlot, old)
	word.Store(serial | serialDirty)
	w.storeValue(record+recordValue, value)
	count := serial + 2
	count += count & serialLong // The count steps over this flag.
	word.Store(uint32(len(value))<<serialLengthShift | count&(1<<serialLengthShift-1))
	wakeAll(word)
}

// storeValue writes a short value and its NUL into a slot.
func (w *Writer) storeValue(at offset, value string) {
	var buf slot
	length := offset(copy(buf.bytes()[:valueSize-1], value))
	for i := offset(0); i <= length; i += 4 {
		w.word(at + i).Store(buf[i/4])
	}
}

func (w *Writer) newRecord(name, value string) (offset, error) {
	record, err := w.allocate(recordName, name)
	if err != nil || !isLong(value) {
		return record, err
	}
	long, err := w.allocate(0, value)
	w.word(record + recordLongOffset).Store(long - record)
	return record, err
}

// allocate returns zeroed fields followed by text and a NUL.
func (w *Writer) allocate(fields int, text string) (offset, error) {
	size := (fields + len(text) + 1 + 3) &^ 3
	if size > w.Capacity()-w.Used() {
		return 0, ErrFull
	}
	if err := w.Back(size); err != nil {
		return 0, err
	}
	at := w.used
	w.used += offset(size)
	clear(w.data[at:w.used])
	copy(w.data[at+offset(fields):], text)
	return at, nil
}
