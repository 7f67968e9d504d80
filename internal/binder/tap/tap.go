// Package tap lets "halinit trace" watch the calls that running processes serve,
// over either driver, with no part for halinit but to make a folder:
//
//	RUNTIME/trace/attached   counts the tracers that have come; every process maps it
//	RUNTIME/trace/*.sock     one for each tracer
//
// A process that serves a call and finds the count changed gives each new tracer a
// [shm.Journal], and reports to that until the tracer's socket closes. Only root
// and halinit's user can write to the folder, so only they can trace.
package tap

import (
	"errors"
	"fmt"
	"math"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/sys/rundir"
)

// The names in the runtime folder. Programs of every release look for them.
const (
	folderName   = "trace"
	counterName  = "attached"
	socketSuffix = ".sock"
)

func folderOf(runtime rundir.Dir) rundir.Dir { return rundir.Dir(runtime.Path(folderName)) }

// Prepare makes the folder, in place of any that an earlier instance left.
func Prepare(runtime rundir.Dir) (remove func() error, err error) {
	folder := folderOf(runtime)
	remove = func() error { return os.RemoveAll(string(folder)) }
	err = errors.Join(
		remove(),
		os.Mkdir(string(folder), 0o700),
		os.WriteFile(folder.Path(counterName), make([]byte, 4), 0o600),
		os.Chmod(folder.Path(counterName), 0o644), // whatever the umask
		os.Chmod(string(folder), 0o755),
	)
	if err != nil {
		return nil, fmt.Errorf("cannot prepare for tracing: %w", err)
	}
	return remove, nil
}

// mapCounter maps the count of tracers for as long as owner is reachable.
func mapCounter[T any](owner *T, folder rundir.Dir, flags, protection int) (*atomic.Uint32, error) {
	fd, err := unix.Open(folder.Path(counterName), flags|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	defer unix.Close(fd)
	var stat unix.Stat_t
	if err := unix.Fstat(fd, &stat); err != nil || stat.Size < 4 {
		return nil, unix.ENODATA // Touching the mapping would fault.
	}
	memory, err := unix.Mmap(fd, 0, 4, protection, unix.MAP_SHARED)
	if err != nil {
		return nil, err
	}
	runtime.AddCleanup(owner, func(memory []byte) { _ = unix.Munmap(memory) }, memory) // It was mapped.
	return (*atomic.Uint32)(unsafe.Pointer(&memory[0])), nil
}

// Tap reports the calls that one process serves. It is that process's [driver.Observer].
type Tap struct {
	folder   rundir.Dir
	pid      int
	attached *atomic.Uint32
	// quietAt is the value of attached at which nobody was listening, or listening.
	quietAt atomic.Uint64
	serial  atomic.Int64

	mu      sync.Mutex
	seen    uint32 // the value of attached when the folder was last read
	closed  bool
	tracers map[string]*tracer // by socket
	offers  []offer
}

// listening is no value of a 32-bit count.
const listening = math.MaxUint64

// Open returns the tap of the process with that pid. Under a halinit that is too
// old to have made the folder, it reports nothing.
func Open(runtime rundir.Dir, pid int) *Tap {
	t := &Tap{folder: folderOf(runtime), pid: pid}
	var err error
	if t.attached, err = mapCounter(t, t.folder, unix.O_RDONLY, unix.PROT_READ); err != nil {
		t.attached = new(atomic.Uint32)
	}
	return t
}

// Close parts from the tracers.
func (t *Tap) Close() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.closed = true
	for _, tracer := range t.tracers {
		tracer.socket.Close()
	}
	return nil
}

// On reports whether a tracer may be listening. It costs two loads.
func (t *Tap) On() bool { return uint64(t.attached.Load()) != t.quietAt.Load() }

// Serve implements [driver.Observer].
func (t *Tap) Serve(object driver.Local, call *driver.Call, request, reply *driver.Parcel) driver.Status {
	if !t.On() {
		return object.Serve(call, request, reply)
	}
	span := t.Begin(object, call, reply == nil, request)
	status := driver.UnknownError // in case the handler ends its goroutine
	defer func() { span.End(status, reply) }()
	status = object.Serve(call, request, reply)
	return status
}

// Span is a call that is being served. A nil one reports nothing.
type Span struct {
	tap     *Tap
	head    Record
	request []byte
}

// Begin notes the start of a call that does not pass through Serve, and copies the
// request.
func (t *Tap) Begin(object driver.Local, call *driver.Call, oneway bool, request *driver.Parcel) *Span {
	if !t.On() || !t.meetTracers() {
		return nil
	}
	s := &Span{tap: t, request: appendParcel(nil, request), head: Record{
		Caller: call.Caller.PID, Server: t.pid, Code: call.Code, Oneway: oneway, Unfinished: true, serial: t.serial.Add(1),
		Object: idOf(object), Target: call.Target,
	}}
	s.head.Instances, s.head.Chain = t.namesOf(object)
	if description := describe(object); len(description.Chain) > 0 {
		s.head.Description = description
	}
	s.head.Start = time.Now()
	s.report(new(driver.Parcel))
	return s
}

// End reports the call, without waiting for anybody. The reply is nil for a oneway
// call, and is not looked at unless the status is OK.
func (s *Span) End(status driver.Status, reply *driver.Parcel) {
	if s == nil {
		return
	}
	s.head.Duration, s.head.Status, s.head.Unfinished = time.Since(s.head.Start), status, false
	if reply == nil || status != driver.OK {
		reply = new(driver.Parcel)
	}
	s.report(reply)
}

func (s *Span) report(reply *driver.Parcel) {
	parcels := appendParcel(s.request, reply)
	s.tap.mu.Lock()
	defer s.tap.mu.Unlock()
	for _, tracer := range s.tap.tracers {
		tracer.report(s.head, parcels)
	}
}

func describe(object driver.Object) driver.Description {
	if describer, ok := object.(driver.Describer); ok {
		return describer.Describe()
	}
	return driver.Description{}
}
