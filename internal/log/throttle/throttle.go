// Package throttle logs what clients can make happen at will, such as refusals
// and misses: each event at once, and then only how often it has recurred.
package throttle

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/halinit/halinit/internal/sys/peer"
)

const (
	// firstPause is how long repeats are counted before the count is logged. It
	// doubles while they go on: libhidl asks for a missing HAL every second, for ever.
	firstPause = 10 * time.Second
	lastPause  = time.Hour
	// MaxEvents bounds the distinct events that are being counted for one uid.
	MaxEvents = 256
)

// Event is something to log. Two are the same if they are equal and have the same
// caller's uid; a script that retries has a new pid each time.
type Event struct {
	Level   slog.Level
	Message string
	// HAL and Reason are logged as attributes, unless they are empty.
	HAL, Reason string
}

type key struct {
	Event
	uid uint32
}

type repeats struct {
	count int
	pid   int
	pause time.Duration
	timer *time.Timer
}

// Log is safe for concurrent use.
type Log struct {
	log *slog.Logger

	mu     sync.Mutex
	recent map[key]*repeats
	perUID map[uint32]int
}

// New returns a Log that writes to log.
func New(log *slog.Logger) *Log {
	return &Log{log: log, recent: map[key]*repeats{}, perUID: map[uint32]int{}}
}

// Note logs an event, or counts it if it was logged lately.
func (l *Log) Note(caller peer.Cred, event Event) {
	l.mu.Lock()
	defer l.mu.Unlock()
	k := key{event, caller.UID}
	if l.recent[k] == nil && l.perUID[k.uid] >= MaxEvents {
		k.Event = Event{Level: slog.LevelWarn, Message: "too many different requests have failed to log each one"}
	}
	if r := l.recent[k]; r != nil {
		r.count++
		r.pid = caller.PID
		return
	}
	l.recent[k] = &repeats{pause: firstPause, timer: time.AfterFunc(firstPause, func() { l.pauseOver(k) })}
	l.perUID[k.uid]++
	l.write(k, caller.PID, 0)
}

// Flush logs the counts of warnings that are outstanding. Any other would read as news.
func (l *Log) Flush() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for k, r := range l.recent {
		if r.count > 0 && k.Level >= slog.LevelWarn {
			l.write(k, r.pid, r.count)
		}
		l.forget(k)
	}
}

func (l *Log) pauseOver(k key) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch r := l.recent[k]; {
	case r == nil:
	case r.count == 0:
		l.forget(k)
	default:
		l.write(k, r.pid, r.count)
		r.count, r.pause = 0, min(2*r.pause, lastPause)
		r.timer.Reset(r.pause)
	}
}

func (l *Log) forget(k key) {
	l.recent[k].timer.Stop()
	delete(l.recent, k)
	if l.perUID[k.uid]--; l.perUID[k.uid] == 0 {
		delete(l.perUID, k.uid)
	}
}

func (l *Log) write(k key, pid, repeats int) {
	var attrs []slog.Attr
	if k.HAL != "" {
		attrs = append(attrs, slog.String("hal", k.HAL))
	}
	if k.Reason != "" {
		attrs = append(attrs, slog.String("reason", k.Reason))
	}
	attrs = append(attrs, slog.Uint64("uid", uint64(k.uid)), slog.Int("pid", pid))
	if repeats > 0 {
		attrs = append(attrs, slog.Int("repeats", repeats))
	}
	l.log.LogAttrs(context.Background(), k.Level, k.Message, attrs...)
}
