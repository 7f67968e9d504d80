package initlog

import (
	"bytes"
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/coreos/go-systemd/v22/journal"

	"github.com/halinit/halinit/internal/log/linewriter"
)

// maxQueuedEntries is how many entries may wait for the journal before some are dropped.
const maxQueuedEntries = 4096

// journalSink turns JSON lines into journal entries. Sending can block, so one
// goroutine does it.
type journalSink struct {
	queue   chan []byte // nil marks the end
	done    chan struct{}
	dropped atomic.Int64
}

func newJournalSink() *journalSink {
	s := &journalSink{queue: make(chan []byte, maxQueuedEntries), done: make(chan struct{})}
	go s.run()
	return s
}

func (s *journalSink) Write(line []byte) (int, error) {
	select {
	case s.queue <- bytes.Clone(line):
	default:
		s.dropped.Add(1)
	}
	return len(line), nil
}

// Close waits for the queue to empty, unless the journal has stalled.
func (s *journalSink) Close() {
	stalled := time.After(linewriter.StallTime)
	select {
	case s.queue <- nil:
	case <-stalled:
		return
	}
	select {
	case <-s.done:
	case <-stalled:
	}
}

func (s *journalSink) run() {
	defer close(s.done)
	for line := <-s.queue; line != nil; line = <-s.queue {
		if sendToJournal(line) != nil {
			s.dropped.Add(1)
		} else if n := s.dropped.Load(); n > 0 && journal.Send(lossMessage(int(n)), journal.PriWarning, nil) == nil {
			s.dropped.Add(-n)
		}
	}
}

var priorities = map[string]journal.Priority{
	"debug": journal.PriDebug,
	"info":  journal.PriInfo,
	"warn":  journal.PriWarning,
	"error": journal.PriErr,
}

// sendToJournal gives each field twice: as HALINIT_NAME to match on, and in the
// message, which is all that journalctl shows by default.
func sendToJournal(line []byte) error {
	var entry map[string]json.RawMessage
	if err := json.Unmarshal(line, &entry); err != nil {
		return err
	}
	take := func(key string) string {
		text := string(entry[key])
		_ = json.Unmarshal(entry[key], &text) // Anything but a string stays JSON.
		delete(entry, key)
		return text
	}
	take("time")
	priority, words := priorities[take("level")], []string{take("message")}
	fields := map[string]string{"SYSLOG_IDENTIFIER": "halinit"}
	for _, key := range slices.Sorted(maps.Keys(entry)) {
		value := take(key)
		words = append(words, key+"="+value)
		fields["HALINIT_"+strings.ToUpper(key)] = value
	}
	return journal.Send(strings.Join(words, " "), priority, fields)
}
