package tap

// This file is the tracer's end.

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/binder/brokerproto"
	"github.com/halinit/halinit/internal/sys/rundir"
)

// Listener collects the records of every process. It is for one goroutine. What it
// has not yet looked at waits in sockets and journals, even after their process has gone.
type Listener struct {
	path     string
	owner    uint32 // halinit's uid
	attached *atomic.Uint32
	socket   int
	sources  []*source
}

// Batch is what has happened since the last one.
type Batch struct {
	Records []Record // in the order in which the calls began
	Missed  uint64
	// Last is set once the context has ended. The calls that are still running are then among the records.
	Last bool
	// Faults has an error for each process that is no longer listened to.
	Faults []error
}

// Listen attaches to an instance. Every call that begins after it returns is reported.
func Listen(runtime rundir.Dir) (*Listener, error) {
	folder, l := folderOf(runtime), new(Listener)
	var stat unix.Stat_t
	err := unix.Stat(string(folder), &stat)
	if l.owner = stat.Uid; err == nil {
		l.attached, err = mapCounter(l, folder, unix.O_RDWR, unix.PROT_READ|unix.PROT_WRITE)
	}
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, errors.New("cannot trace: the running halinit is of an earlier release")
	case errors.Is(err, fs.ErrPermission):
		return nil, fmt.Errorf("uid %d may not trace: only root and halinit's own user (uid %d) may", os.Geteuid(), l.owner)
	case err == nil:
		removeStale(folder)
		err = l.listen(folder)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot trace in %s: %w", folder, err)
	}
	l.attached.Add(1)
	return l, nil
}

// listen names its socket only once that answers, lest it be taken for stale.
func (l *Listener) listen(folder rundir.Dir) error {
	name := rand.Text()[:10]
	listener, err := folder.Listen("unixpacket", name)
	if err != nil {
		return err
	}
	defer listener.Close()
	raw, err := listener.SyscallConn()
	if err != nil {
		return err
	}
	closed := raw.Control(func(fd uintptr) { l.socket, err = unix.FcntlInt(fd, unix.F_DUPFD_CLOEXEC, 0) })
	if err = errors.Join(closed, err); err != nil {
		return err
	}
	l.path = folder.Path(name + socketSuffix)
	return os.Rename(folder.Path(name), l.path)
}

func removeStale(folder rundir.Dir) {
	for _, name := range socketsIn(string(folder)) {
		if conn, err := folder.Dial(context.Background(), "unixpacket", name); err == nil {
			conn.Close()
		} else if errors.Is(err, unix.ECONNREFUSED) {
			_ = os.Remove(folder.Path(name)) // Another tracer may have.
		}
	}
}

// Close detaches. Processes stop reporting as soon as they notice.
func (l *Listener) Close() {
	_ = os.Remove(l.path) // It went with the folder if halinit has ended.
	brokerproto.CloseFDs(l.socket)
	for _, s := range l.sources {
		s.close()
	}
}

// Next waits until something has happened. Once ctx has ended, it returns what is
// there without waiting, even if that is nothing.
func (l *Listener) Next(ctx context.Context) (Batch, error) {
	for {
		batch := l.collect(ctx.Err() != nil)
		if batch.Last || len(batch.Records)+len(batch.Faults) > 0 || batch.Missed > 0 {
			return batch, nil
		}
		if err := l.wait(ctx); err != nil {
			return Batch{}, fmt.Errorf("cannot wait for calls: %w", err)
		}
	}
}

func (l *Listener) collect(last bool) Batch {
	batch := Batch{Last: last}
	for {
		socket, _, err := unix.Accept4(l.socket, unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK)
		if err != nil {
			break
		}
		l.sources = append(l.sources, newSource(socket, l.owner))
	}
	l.sources = slices.DeleteFunc(l.sources, func(s *source) bool {
		err := s.collect(&batch)
		if err != nil || last {
			s.giveUp(&batch)
		}
		if err == nil {
			return false
		}
		if s.close(); !errors.Is(err, io.EOF) {
			batch.Faults = append(batch.Faults, fmt.Errorf("cannot trace pid %d: %w", s.pid, err))
		}
		return true
	})
	slices.SortStableFunc(batch.Records, func(a, b Record) int { return a.Start.Compare(b.Start) })
	return batch
}

func (l *Listener) wait(ctx context.Context) error {
	ended, end, err := os.Pipe()
	if err != nil {
		return err
	}
	defer ended.Close()
	defer end.Close()
	defer context.AfterFunc(ctx, func() { end.Close() })()
	fds := []unix.PollFd{{Fd: int32(ended.Fd()), Events: unix.POLLIN}, {Fd: int32(l.socket), Events: unix.POLLIN}}
	for _, s := range l.sources {
		fds = append(fds, unix.PollFd{Fd: int32(s.socket), Events: unix.POLLIN})
	}
	if _, err := unix.Poll(fds, -1); !errors.Is(err, unix.EINTR) {
		return err
	}
	return nil
}
