package sm

import (
	"context"
	"log/slog"
	"sync"
	"time"
)

const (
	// firstPause is how long repeats are counted before the count is logged. It
	// doubles while they go on: libhidl asks for a missing HAL every second, for ever.
	firstPause = 10 * time.Second
	lastPause  = time.Hour
	// maxEvents bounds the distinct events that are being counted for one uid.
	maxEvents = 256
)

// event is what makes two log lines the same. The pid is left out, since a script
// that retries is a new process each time.
type event struct {
	level                slog.Level
	message, hal, reason string
	uid                  uint32
}

type repeats struct {
	count int
	pid   int
	pause time.Duration
	timer *time.Timer
}

// repeatLog logs an event at once, and then only how often it has recurred.
type repeatLog struct {
	log *slog.Logger

	mu     sync.Mutex
	recent map[event]*repeats
	perUID map[uint32]int
}

func newRepeatLog(log *slog.Logger) *repeatLog {
	return &repeatLog{log: log, recent: map[event]*repeats{}, perUID: map[uint32]int{}}
}

func (l *repeatLog) info(message, hal, reason string, caller Caller) {
	l.note(event{slog.LevelInfo, message, hal, reason, caller.UID}, caller.PID)
}

func (l *repeatLog) warn(message, hal, reason string, caller Caller) {
	l.note(event{slog.LevelWarn, message, hal, reason, caller.UID}, caller.PID)
}

func (l *repeatLog) note(e event, pid int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.recent[e] == nil && l.perUID[e.uid] >= maxEvents {
		e = event{level: slog.LevelWarn, message: "too many different requests have failed to log each one", uid: e.uid}
	}
	if r := l.recent[e]; r != nil {
		r.count++
		r.pid = pid
		return
	}
	l.recent[e] = &repeats{pause: firstPause, timer: time.AfterFunc(firstPause, func() { l.pauseOver(e) })}
	l.perUID[e.uid]++
	l.write(e, pid, 0)
}

func (l *repeatLog) pauseOver(e event) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch r := l.recent[e]; {
	case r == nil:
	case r.count == 0:
		l.forget(e)
	default:
		l.write(e, r.pid, r.count)
		r.count, r.pause = 0, min(2*r.pause, lastPause)
		r.timer.Reset(r.pause)
	}
}

// flush logs the counts that are outstanding.
func (l *repeatLog) flush() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for e, r := range l.recent {
		if r.count > 0 {
			l.write(e, r.pid, r.count)
		}
		l.forget(e)
	}
}

func (l *repeatLog) forget(e event) {
	l.recent[e].timer.Stop()
	delete(l.recent, e)
	if l.perUID[e.uid]--; l.perUID[e.uid] == 0 {
		delete(l.perUID, e.uid)
	}
}

func (l *repeatLog) write(e event, pid, repeats int) {
	var attrs []slog.Attr
	if e.hal != "" {
		attrs = append(attrs, slog.String("hal", e.hal))
	}
	if e.reason != "" {
		attrs = append(attrs, slog.String("reason", e.reason))
	}
	attrs = append(attrs, slog.Uint64("uid", uint64(e.uid)), slog.Int("pid", pid))
	if repeats > 0 {
		attrs = append(attrs, slog.Int("repeats", repeats))
	}
	l.log.LogAttrs(context.Background(), e.level, e.message, attrs...)
}
