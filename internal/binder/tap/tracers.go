package tap

// This file is a process's end of its connections to tracers.

import (
	"context"
	"errors"
	"os"
	"strings"

	"github.com/halinit/halinit/internal/binder/brokerproto"
	"github.com/halinit/halinit/internal/binder/shm"
)

// version is the byte that comes with a journal, and covers the format of its records.
const version = 1

// tracer is guarded by Tap.mu.
type tracer struct {
	socket   *brokerproto.Socket
	journal  *shm.Journal
	declared map[string]bool // the interfaces whose declarations it has had
	jam      uint64          // the bytes that were unread when the last record found no room, or 0
}

// meetTracers connects to those that have come, and reports whether a call is worth
// recording. If all of them are jammed, it has been counted as missed.
func (t *Tap) meetTracers() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if attached := t.attached.Load(); attached != t.seen && !t.closed {
		t.seen = attached
		for _, name := range socketsIn(string(t.folder)) {
			if t.tracers[name] == nil {
				_ = t.connect(name) // A tracer that was killed leaves its socket.
			}
		}
	}
	if len(t.tracers) == 0 {
		t.quietAt.Store(uint64(t.seen))
		return false
	}
	t.quietAt.Store(listening)
	for _, tracer := range t.tracers {
		if tracer.jam == 0 || tracer.journal.Unread() != tracer.jam {
			return true
		}
	}
	for _, tracer := range t.tracers {
		tracer.journal.Miss()
		tracer.ring()
	}
	return false
}

func socketsIn(folder string) (names []string) {
	entries, _ := os.ReadDir(folder) // It goes when halinit does.
	for _, entry := range entries {
		if strings.HasSuffix(entry.Name(), socketSuffix) {
			names = append(names, entry.Name())
		}
	}
	return names
}

// connect does not wait: a Unix socket takes or refuses a connection at once, even
// if its process is stopped.
func (t *Tap) connect(name string) error {
	conn, err := t.folder.Dial(context.Background(), "unixpacket", name)
	if err != nil {
		return err
	}
	socket, err := brokerproto.NewSocket(conn)
	if err != nil {
		return err
	}
	journal, fd, err := shm.NewJournal()
	if err != nil {
		return errors.Join(err, socket.Close())
	}
	defer brokerproto.CloseFDs(fd)
	if err := socket.TrySend([]byte{version}, fd); err != nil {
		journal.Close()
		return errors.Join(err, socket.Close())
	}
	if t.tracers == nil {
		t.tracers = map[string]*tracer{}
	}
	t.tracers[name] = &tracer{socket: socket, journal: journal, declared: map[string]bool{}}
	go func() {
		_, _ = conn.Read(make([]byte, 1)) // A tracer says nothing, so this lasts until either end closes.
		socket.Close()
		t.mu.Lock()
		defer t.mu.Unlock()
		delete(t.tracers, name)
		journal.Close()
	}()
	return nil
}

func (tr *tracer) report(head Record, parcels []byte) {
	declares := len(head.Declarations) > 0 && !tr.declared[head.Chain[0]]
	if !declares {
		head.Declarations = nil
	}
	written := tr.journal.Write(head.appendHead(nil), parcels)
	if tr.jam = 0; !written {
		tr.jam = tr.journal.Unread()
	} else if declares {
		tr.declared[head.Chain[0]] = true
	}
	if head.Unfinished {
		return
	}
	if !written {
		tr.journal.Miss()
	}
	tr.ring()
}

func (tr *tracer) ring() {
	if tr.journal.TakeBell() {
		_ = tr.socket.TrySend([]byte{0}) // If there is no room, it has been woken already.
	}
}
