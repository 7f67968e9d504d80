// Package linewriter writes lines to stdout or stderr without ever blocking the caller.
//
// Those descriptors are shared with other processes, so they cannot be made
// non-blocking. One goroutine does the waiting, behind a bounded queue.
package linewriter

import (
	"bytes"
	"errors"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"
	"golang.org/x/term"

	"github.com/halinit/halinit/internal/sys/jobctl"
)

const (
	// MaxQueued is how many bytes may wait for the reader before lines are dropped.
	MaxQueued = 4 << 20
	// StallTime is how long a reader may take nothing before it counts as stalled.
	StallTime = time.Second

	// paceMark is the queue length at which Pace holds a producer back.
	paceMark = 128 << 10
	// atomicWrite is PIPE_BUF: a pipe keeps a write of this size in one piece.
	atomicWrite = 4096
	// closeTime bounds Close for a reader that takes a trickle.
	closeTime = 5 * time.Second
)

// ErrStalled is the cause of a loss when the reader did not keep up.
var ErrStalled = errors.New("nothing reads it")

// Writer is a queue of whole lines in front of a file.
type Writer struct {
	fd     int
	file   *os.File // keeps fd open
	kind   fileKind
	notice func(dropped int) []byte
	torn   bool // a failed write has left half a line; only run uses this

	work     chan struct{} // there is something to write
	progress chan struct{} // the reader took something
	done     chan struct{}

	mu       sync.Mutex
	queue    []byte
	spared   int  // bytes of one long line in the queue, which leave the limit to the others
	inFlight int  // lines taken from the queue and not yet written
	untold   int  // dropped lines that no notice has owned up to
	overflow bool // lines were dropped after the last one in the queue
	stalled  bool
	closed   bool
	lost     int
	cause    error
}

type fileKind int

const (
	stream fileKind = iota
	regular
	terminal
)

// New returns a Writer to file. Where lines had to be dropped, it writes the line
// that notice returns, unless notice is nil.
func New(file *os.File, notice func(dropped int) []byte) *Writer {
	w := &Writer{
		fd:       int(file.Fd()),
		file:     file,
		notice:   notice,
		work:     make(chan struct{}, 1),
		progress: make(chan struct{}, 1),
		done:     make(chan struct{}),
	}
	if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
		w.kind = regular
	} else if term.IsTerminal(w.fd) {
		w.kind = terminal
	}
	go w.run()
	return w
}

// Write queues whole lines, or drops and counts them. It never fails.
func (w *Writer) Write(lines []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	// One line may be longer than the limit, and is taken if the reader keeps up.
	if len(w.queue) < paceMark && len(lines) >= paceMark {
		w.spared = len(lines)
	}
	if w.overflow || len(w.queue)+len(lines) > MaxQueued+w.spared {
		w.overflow = true
		w.lose(countLines(lines), ErrStalled)
	} else {
		w.queue = append(w.queue, lines...)
	}
	signal(w.work)
	return len(lines), nil
}

// Pace waits until the queue is short, so that a producer that can afford to wait
// loses nothing to a slow reader. It does not wait for a stalled one.
func (w *Writer) Pace() {
	for w.backedUp() {
		select {
		case <-w.progress:
		case <-time.After(StallTime):
			w.mu.Lock()
			w.stalled = len(w.queue) >= paceMark
			w.mu.Unlock()
		}
	}
}

func (w *Writer) backedUp() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return len(w.queue) >= paceMark && !w.stalled && !w.closed
}

// Loss returns how many lines have been dropped in all, and the latest cause.
func (w *Writer) Loss() (lines int, cause error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.lost, w.cause
}

// Close writes what is queued, unless the reader stalls. It leaves the file open.
func (w *Writer) Close() {
	w.mu.Lock()
	w.closed = true
	w.mu.Unlock()
	signal(w.work)
	for deadline := time.Now().Add(closeTime); ; {
		select {
		case <-w.done:
			return
		case <-w.progress:
		case <-time.After(min(StallTime, time.Until(deadline))):
			w.mu.Lock()
			defer w.mu.Unlock()
			w.lose(w.inFlight+countLines(w.queue), ErrStalled)
			w.queue, w.inFlight = nil, 0
			return
		}
	}
}

func (w *Writer) lose(lines int, cause error) {
	if lines > 0 {
		w.untold += lines
		w.lost += lines
		w.cause = cause
	}
}

func (w *Writer) run() {
	defer close(w.done)
	var spare []byte
	for closed := false; !closed; {
		<-w.work
		w.mu.Lock()
		batch, untold, gapFollows := w.queue, w.untold, w.overflow
		w.queue, w.inFlight, w.overflow, w.stalled = spare, countLines(batch), false, false
		w.spared, closed = 0, w.closed
		w.mu.Unlock()

		if !gapFollows {
			w.tell(untold)
		}
		w.writeBatch(batch)
		if gapFollows {
			w.tell(untold)
		}
		if spare = batch[:0]; cap(spare) > 2*paceMark {
			spare = nil
		}
	}
}

// tell owns up to dropped lines. If that fails too, a later notice includes them.
func (w *Writer) tell(dropped int) {
	if dropped == 0 || w.notice == nil {
		return
	}
	if _, err := w.writeLines(w.notice(dropped)); err == nil {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.untold -= dropped
	}
}

func (w *Writer) writeBatch(batch []byte) {
	for len(batch) > 0 {
		piece := w.nextPiece(batch)
		n, err := w.writeLines(piece)
		batch = batch[len(piece):]

		w.mu.Lock()
		w.inFlight -= countLines(piece[:n])
		if err != nil {
			w.lose(w.inFlight, err)
			w.inFlight, batch = 0, nil
		}
		w.mu.Unlock()
		signal(w.progress)
	}
}

// nextPiece returns as many whole lines as another writer cannot cut into.
func (w *Writer) nextPiece(batch []byte) []byte {
	if w.kind == regular || len(batch) <= atomicWrite {
		return batch
	}
	if end := bytes.LastIndexByte(batch[:atomicWrite], '\n'); end >= 0 {
		return batch[:end+1]
	}
	if end := bytes.IndexByte(batch, '\n'); end >= 0 {
		return batch[:end+1]
	}
	return batch
}

// writeLines first ends a line that a full disk cut short, or the next would become part of it.
func (w *Writer) writeLines(lines []byte) (int, error) {
	if w.torn {
		if _, err := w.write([]byte{'\n'}); err != nil {
			return 0, err
		}
	}
	n, err := w.write(lines)
	w.torn = err != nil && n > 0 && lines[n-1] != '\n'
	return n, err
}

func (w *Writer) write(data []byte) (n int, err error) {
	if w.kind != terminal {
		return writeAll(w.fd, data)
	}
	jobctl.FromBackground(func() { n, err = writeAll(w.fd, data) })
	return n, err
}

// writeAll avoids os.File, which ends the program when stdout's reader has gone.
func writeAll(fd int, data []byte) (written int, err error) {
	for written < len(data) {
		n, err := unix.Write(fd, data[written:])
		if errors.Is(err, unix.EAGAIN) {
			_, err = unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLOUT}}, -1)
		}
		if err != nil && !errors.Is(err, unix.EINTR) {
			return written, err
		}
		written += max(n, 0)
	}
	return written, nil
}

func countLines(data []byte) int { return bytes.Count(data, []byte{'\n'}) }

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
