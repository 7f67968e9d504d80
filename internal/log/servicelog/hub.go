// Package servicelog captures what services print. It writes whole, prefixed lines to
// halinit's stdout and keeps the latest for "halinit logs".
//
// One goroutine reads every service's pipe, through one epoll descriptor. While
// stdout is slow it reads less, which slows the talkative services as a pipe would.
// Once stdout stalls or closes it reads on, and counts what stdout misses.
package servicelog

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/log/linewriter"
)

// readSize is how much is taken from one pipe before the next has its turn.
const readSize = 16 << 10

// Hub collects the output of all services.
type Hub struct {
	out    *linewriter.Writer
	format Format
	log    *slog.Logger

	epoll   *os.File
	epollFD int
	pumped  chan struct{} // closed when the pump has ended
	closed  chan struct{}

	mu        sync.Mutex
	captures  map[int]*Capture // by descriptor
	histories map[string]*ring
	followers []*follower
	serial    uint64
	warned    bool
	input     [readSize]byte
	output    []byte
}

// NewHub returns a hub that writes to stdout. It logs it when lines are lost there.
func NewHub(stdout *os.File, format Format, log *slog.Logger) (*Hub, error) {
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, fmt.Errorf("cannot watch services' output: %w", err)
	}
	// Go's own poller then does the waiting, and no thread is tied up.
	if err := unix.SetNonblock(fd, true); err != nil {
		return nil, errors.Join(fmt.Errorf("cannot watch services' output: %w", err), unix.Close(fd))
	}
	h := &Hub{
		out: linewriter.New(stdout, func(dropped int) []byte {
			return format.appendLine(nil, Line{Time: time.Now(), Dropped: dropped})
		}),
		format:    format,
		log:       log,
		epoll:     os.NewFile(uintptr(fd), "epoll"),
		epollFD:   fd,
		pumped:    make(chan struct{}),
		closed:    make(chan struct{}),
		captures:  map[int]*Capture{},
		histories: map[string]*ring{},
	}
	go h.pump()
	return h, nil
}

// Close passes on what is left in every pipe, flushes stdout and ends all followers.
func (h *Hub) Close() {
	h.epoll.Close()
	<-h.pumped
	h.mu.Lock()
	for _, c := range h.captures {
		c.drain()
		c.close()
	}
	h.mu.Unlock()
	close(h.closed)
	h.out.Close()
	if lost, cause := h.out.Loss(); lost > 0 {
		h.log.Warn("some of the services' output never reached stdout", "dropped", lost, "cause", cause)
	}
}

func (h *Hub) pump() {
	defer close(h.pumped)
	conn, err := h.epoll.SyscallConn()
	var events [64]unix.EpollEvent
	var ready int
	poll := func(fd uintptr) bool {
		ready, _ = unix.EpollWait(int(fd), events[:], 0) // With no time-out it cannot be interrupted.
		return ready > 0
	}
	for err == nil {
		for _, event := range events[:max(ready, 0)] {
			h.out.Pace()
			h.serve(int(event.Fd))
		}
		err = conn.Read(poll)
	}
}

func (h *Hub) serve(fd int) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if c := h.captures[fd]; c != nil {
		c.read()
	}
	if lost, cause := h.out.Loss(); lost > 0 && !h.warned {
		h.warned = true
		h.log.Warn(`dropping services' output, as stdout does not take it; "halinit logs" has the latest lines`, "cause", cause)
	}
}

// Add logs a message of one or more lines that has not come through a service's pipe.
// It waits while stdout is slow.
func (h *Hub) Add(service string, message []byte) {
	h.out.Pace()
	h.mu.Lock()
	defer h.mu.Unlock()
	h.publish(service, func(emit func(string)) {
		var lines splitter
		lines.feed(message, emit)
		lines.flush(emit)
	})
}

// publish sends the lines that split emits to the history, the followers and
// stdout. The caller holds h.mu.
func (h *Hub) publish(service string, split func(emit func(string))) {
	now := time.Now()
	h.output = h.output[:0]
	split(func(text string) {
		h.record(service, text, now)
		h.output = h.format.appendLine(h.output, Line{Time: now, Service: service, Text: text})
	})
	if len(h.output) > 0 {
		_, _ = h.out.Write(h.output) // It never fails.
	}
}
