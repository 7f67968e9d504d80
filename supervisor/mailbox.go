package supervisor

import "sync"

// mailbox passes work to one goroutine, in order. Unlike a channel it never makes
// the sender wait, which matters because the loop posts to itself whenever it sets
// a property. It needs no bound: each entry stands for a process, a request or a
// set, and the receiver takes them far faster than those can be made.
type mailbox struct {
	posted chan struct{} // has a token whenever work may be waiting; closed by close

	mu      sync.Mutex
	waiting []func()
	closed  bool
}

func newMailbox() *mailbox { return &mailbox{posted: make(chan struct{}, 1)} }

func (b *mailbox) post(work func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.closed {
		return
	}
	b.waiting = append(b.waiting, work)
	select {
	case b.posted <- struct{}{}:
	default:
	}
}

// take returns the work that is waiting now.
func (b *mailbox) take() []func() {
	b.mu.Lock()
	defer b.mu.Unlock()
	batch := b.waiting
	b.waiting = nil
	return batch
}

// close drops the work that is waiting, and any that is posted later.
func (b *mailbox) close() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.waiting, b.closed = nil, true
	close(b.posted)
}
