package dynamic

// This file has the JSON of the types that hold descriptors.

import (
	"encoding/json"
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/hwbinder"
	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/binder/tap"
)

type handleJSON struct {
	FDs   []int             `json:"fds,omitempty"` // only ever read
	Files []json.RawMessage `json:"files"`
	Ints  []int32           `json:"ints"`
}

type memoryJSON struct {
	Handle json.RawMessage `json:"handle"`
	Size   uint64          `json:"size"`
	Name   string          `json:"name"`
}

type queueJSON struct {
	Grantors []grantorJSON   `json:"grantors"`
	Handle   json.RawMessage `json:"handle"`
	Quantum  uint32          `json:"quantum"`
	Flavor   uint32          `json:"flavor"`
}

type grantorJSON struct {
	Flags   uint32 `json:"flags"`
	FDIndex uint32 `json:"fdIndex"`
	Offset  uint32 `json:"offset"`
	Extent  uint64 `json:"extent"`
}

// consumeHandle closes a handle, and returns what its descriptors were open on.
func (d Decoder) consumeHandle(handle *hwbinder.Handle) json.RawMessage {
	if handle == nil {
		return json.RawMessage("null")
	}
	defer handle.Close()
	name := d.File
	if name == nil {
		name = fileName
	}
	j := handleJSON{Files: []json.RawMessage{}, Ints: append([]int32{}, handle.Ints...)}
	for _, file := range handle.Files {
		j.Files = append(j.Files, Quote(name(file)))
	}
	text, _ := json.Marshal(j) // None of it can fail to encode.
	return text
}

// fileName avoids file.Fd, which can make the sender's copy of the file block.
func fileName(file *os.File) (name string) {
	if raw, err := file.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { name = tap.FileName(int(fd)) }) // It stays unnamed.
	}
	return name
}

func (d Decoder) consumeQueue(q hwbinder.Queue) json.RawMessage {
	j := queueJSON{Grantors: []grantorJSON{}, Handle: d.consumeHandle(q.Handle), Quantum: q.Quantum, Flavor: q.Flavor}
	for _, grantor := range q.Grantors {
		j.Grantors = append(j.Grantors, grantorJSON(grantor))
	}
	text, _ := json.Marshal(j) // None of it can fail to encode.
	return text
}

func (j queueJSON) queue(handle *hwbinder.Handle) hwbinder.Queue {
	q := hwbinder.Queue{Handle: handle, Quantum: j.Quantum, Flavor: j.Flavor}
	for _, grantor := range j.Grantors {
		q.Grantors = append(q.Grantors, hwbinder.Grantor(grantor))
	}
	return q
}

// size returns the size of a file that holds every part of the queue.
func (j queueJSON) size() (size uint64) {
	for _, grantor := range j.Grantors {
		size = max(size, uint64(grantor.Offset)+grantor.Extent)
	}
	return size
}

// withHandle lends use a handle: of descriptors that the shell has opened, or of
// blank memory of that size for each recorded file.
func (e Encoder) withHandle(value json.RawMessage, size uint64, use func(*hwbinder.Handle)) error {
	const wanted = `null or {"fds": [...], "ints": [...]}`
	given, err := unmarshal[*handleJSON](value, wanted)
	switch {
	case err != nil || given == nil:
		use(nil)
		return err
	case given.Files != nil && !e.Recorded:
		return mismatch(value, wanted)
	case len(given.FDs)+len(given.Files) > driver.MaxParcelFDs:
		return fmt.Errorf("a handle holds at most %d descriptors", driver.MaxParcelFDs)
	}
	handle := &hwbinder.Handle{Ints: given.Ints}
	defer handle.Close()
	for _, fd := range given.FDs {
		// Any that this process opened for itself is close-on-exec.
		if flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFD, 0); err != nil || flags&unix.FD_CLOEXEC != 0 {
			return fmt.Errorf("descriptor %d is not open; open it in the shell, as in %[1]d<FILE", fd)
		}
		dup, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
		if err != nil {
			return fmt.Errorf("descriptor %d: %w", fd, err)
		}
		handle.Files = append(handle.Files, os.NewFile(uintptr(dup), "argument"))
	}
	for range given.Files {
		fd, err := unix.MemfdCreate("halinit mock", unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING)
		if err == nil {
			handle.Files = append(handle.Files, os.NewFile(uintptr(fd), "blank memory"))
			err = unix.Ftruncate(fd, int64(size))
		}
		if err != nil {
			return fmt.Errorf("cannot make %d bytes of memory: %w", size, err)
		}
	}
	use(handle)
	return nil
}
