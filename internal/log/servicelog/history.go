package servicelog

import (
	"cmp"
	"context"
	"slices"
	"time"
)

const (
	// MaxHistory is how many bytes of each service's latest lines are kept.
	MaxHistory = 64 << 10
	// MaxBacklog is how many bytes a follower may lag before it misses lines.
	MaxBacklog = 4 << 20

	// entryOverhead is what a line counts for on top of its text.
	entryOverhead = 48
)

type entry struct {
	serial  uint64 // orders the lines of all services
	time    int64  // Unix nanoseconds
	service string
	text    string
}

func (e entry) size() int { return len(e.text) + entryOverhead }

func (e entry) line() Line { return Line{Time: time.Unix(0, e.time), Service: e.service, Text: e.text} }

// ring holds the latest entries that fit a number of bytes, and at least one.
type ring struct {
	entries []entry
	size    int
	evicted int
}

func (r *ring) add(e entry, limit int) {
	r.entries = append(r.entries, e)
	r.size += e.size()
	for r.size > limit && len(r.entries) > 1 {
		r.size -= r.entries[0].size()
		r.entries[0] = entry{}
		r.entries = r.entries[1:]
		r.evicted++
	}
}

type follower struct {
	service string // or "" for all
	backlog ring
	wake    chan struct{}
}

// record adds a line to the history and hands it to followers. The caller holds h.mu.
func (h *Hub) record(service, text string, now time.Time) {
	h.serial++
	e := entry{serial: h.serial, time: now.UnixNano(), service: service, text: text}
	history := h.histories[service]
	if history == nil {
		history = new(ring)
		h.histories[service] = history
	}
	history.add(e, MaxHistory)
	for _, f := range h.followers {
		if f.service == "" || f.service == service {
			f.backlog.add(e, MaxBacklog)
			select {
			case f.wake <- struct{}{}:
			default:
			}
		}
	}
}

// kept copies the history of one service, or of all. The caller holds h.mu.
func (h *Hub) kept(service string) []entry {
	var entries []entry
	for name, history := range h.histories {
		if service == "" || service == name {
			entries = append(entries, history.entries...)
		}
	}
	return entries
}

func inOrder(entries []entry) []Line {
	slices.SortFunc(entries, func(a, b entry) int { return cmp.Compare(a.serial, b.serial) })
	lines := make([]Line, len(entries))
	for i, e := range entries {
		lines[i] = e.line()
	}
	return lines
}

// History returns the lines that are kept for a service, or for all if it is "".
func (h *Hub) History(service string) []Line {
	h.mu.Lock()
	entries := h.kept(service)
	h.mu.Unlock()
	return inOrder(entries)
}

// Tail returns the text of a service's last n lines.
func (h *Hub) Tail(service string, n int) []string {
	h.mu.Lock()
	defer h.mu.Unlock()
	var texts []string
	if history := h.histories[service]; history != nil {
		for _, e := range history.entries[max(len(history.entries)-n, 0):] {
			texts = append(texts, e.text)
		}
	}
	return texts
}

// Forget drops the history of a service that no longer exists.
func (h *Hub) Forget(service string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	delete(h.histories, service)
}

// Follow calls each with the [Hub.History] and then with every new line, until
// each fails, ctx ends or the hub closes. A follower that lags delays no one; it
// is told how many lines it missed.
func (h *Hub) Follow(ctx context.Context, service string, each func(Line) error) error {
	f := &follower{service: service, wake: make(chan struct{}, 1)}
	h.mu.Lock()
	next := ring{entries: h.kept(service)}
	h.followers = append(h.followers, f)
	h.mu.Unlock()
	defer func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		h.followers = slices.DeleteFunc(h.followers, func(other *follower) bool { return other == f })
	}()

	for closed := false; ; {
		if err := next.replay(each); err != nil || closed {
			return err
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-h.closed:
			closed = true
		case <-f.wake:
		}
		h.mu.Lock()
		next, f.backlog = f.backlog, ring{}
		h.mu.Unlock()
	}
}

func (r *ring) replay(each func(Line) error) error {
	lines := inOrder(r.entries)
	if r.evicted > 0 {
		lines = slices.Insert(lines, 0, Line{Time: lines[0].Time, Dropped: r.evicted})
	}
	for _, line := range lines {
		if err := each(line); err != nil {
			return err
		}
	}
	return nil
}
