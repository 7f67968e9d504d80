package servicelog

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// maxQuiet is how many bytes of a quiet capture's latest lines are kept.
const maxQuiet = 1 << 10

// Mode is what becomes of a capture's lines.
type Mode int

// The modes.
const (
	// Prefixed lines go to stdout in the hub's format, and to the history.
	Prefixed Mode = iota
	// Raw lines go to stdout as they are, and to the history like any others.
	Raw
	// Quiet lines are only kept for [Capture.Finish].
	Quiet
)

// Capture is the reading end of one process's stdout and stderr. It closes itself
// when the last writer has gone. The hub's lock guards it.
type Capture struct {
	hub     *Hub
	fd      int // or -1 once closed
	service string
	quiet   *ring     // if set, lines go nowhere else
	raw     *rawLines // if set, stdout gets these instead
	lines   splitter
}

// Capture makes a pipe whose lines are logged under a service's name, and returns
// its writing end, which the caller must close.
func (h *Hub) Capture(service string, mode Mode) (c *Capture, writeFD int, err error) {
	var pipe [2]int
	if err := unix.Pipe2(pipe[:], unix.O_CLOEXEC); err != nil {
		return nil, -1, fmt.Errorf("cannot make a pipe for its output: %w", err)
	}
	c = &Capture{hub: h, fd: pipe[0], service: service}
	switch mode {
	case Quiet:
		c.quiet = new(ring)
	case Raw:
		c.raw = new(rawLines)
	case Prefixed:
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if _, err = unix.FcntlInt(uintptr(c.fd), unix.F_SETFL, unix.O_NONBLOCK); err == nil {
		err = unix.EpollCtl(h.epollFD, unix.EPOLL_CTL_ADD, c.fd, &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(c.fd)})
	}
	if err != nil {
		unix.Close(pipe[0])
		unix.Close(pipe[1])
		return nil, -1, fmt.Errorf("cannot watch its output: %w", err)
	}
	h.captures[c.fd] = c
	return c, pipe[1], nil
}

// Finish passes on the last words of a process that has exited, newline or not.
// For a quiet capture it returns them.
func (c *Capture) Finish() string {
	c.hub.mu.Lock()
	defer c.hub.mu.Unlock()
	c.drain()
	if c.quiet == nil {
		return ""
	}
	texts := make([]string, len(c.quiet.entries))
	for i, e := range c.quiet.entries {
		texts[i] = e.text
	}
	return strings.Join(texts, "\n")
}

// drain reads what the pipe holds now, and no more: a survivor may still be writing.
func (c *Capture) drain() {
	if c.fd < 0 {
		return
	}
	waiting, _ := unix.IoctlGetUint32(c.fd, unix.TIOCINQ)
	for left := int(waiting); left >= 0 && c.fd >= 0; {
		left -= max(c.read(), 1)
	}
	c.flush()
}

// read takes one bufferful from the pipe, and returns its size.
func (c *Capture) read() int {
	n, err := unix.Read(c.fd, c.hub.input[:])
	switch {
	case n > 0:
		c.deliver(func(emit func(string)) { c.lines.feed(c.hub.input[:n], emit) })
		if c.raw != nil {
			c.raw.feed(c.hub.input[:n], c.hub.out)
		}
	case !errors.Is(err, unix.EAGAIN):
		c.flush()
		c.close()
	}
	return n
}

// flush passes on a last line that has no newline.
func (c *Capture) flush() {
	c.deliver(c.lines.flush)
	if c.raw != nil {
		c.raw.flush(c.hub.out)
	}
}

func (c *Capture) deliver(split func(emit func(string))) {
	switch {
	case c.quiet != nil:
		split(func(text string) { c.quiet.add(entry{text: text}, maxQuiet) })
	case c.raw != nil:
		now := time.Now()
		split(func(text string) { c.hub.record(c.service, text, now) })
	default:
		c.hub.publish(c.service, split)
	}
}

func (c *Capture) close() {
	if c.fd < 0 {
		return
	}
	// Closing alone would not do while a child between fork and exec has a copy.
	_ = unix.EpollCtl(c.hub.epollFD, unix.EPOLL_CTL_DEL, c.fd, nil)
	unix.Close(c.fd)
	delete(c.hub.captures, c.fd)
	c.fd = -1
}
