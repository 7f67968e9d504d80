package brokerproto

import (
	"errors"
	"io"
	"sync"
)

// Outbox sends messages in order without ever making the sender wait, so it may
// be used under a lock. It has a goroutine only while the socket is full.
type Outbox struct {
	socket *Socket

	mu      sync.Mutex
	backlog []*Message
	fds     int // in the backlog
	shrunk  sync.Cond
	// holdings has the notices of that kind with which the backlog ends. A later one
	// takes the place of an earlier, so a client cannot grow a stalled server's backlog.
	holdings map[holding]*Message
}

// holding is what a [Holding] notice of one object is about.
type holding struct {
	holder ProcessID
	object Address
}

func holdingOf(m *Message) (holding, bool) {
	if m.Kind != Holding || len(m.Objects) != 1 {
		return holding{}, false
	}
	return holding{m.Process, m.Objects[0]}, true
}

// NewOutbox returns an outbox for socket. Closing the socket empties it.
func NewOutbox(socket *Socket) *Outbox {
	o := &Outbox{socket: socket}
	o.shrunk.L = &o.mu
	return o
}

// Post sends or queues m, and takes over its descriptors.
func (o *Outbox) Post(m Message) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if len(o.backlog) == 0 {
		if o.deliver(&m, o.socket.TrySend) {
			return
		}
		go o.flush()
	}
	o.enqueue(m)
}

func (o *Outbox) enqueue(m Message) {
	if about, ok := holdingOf(&m); ok {
		if earlier := o.holdings[about]; earlier != nil {
			*earlier = m
			return
		}
		if o.holdings == nil {
			o.holdings = map[holding]*Message{}
		}
		o.holdings[about] = &m
	} else {
		o.holdings = nil
	}
	o.backlog = append(o.backlog, &m)
	o.fds += len(m.FDs)
}

// deliver reports whether m has been dealt with, as opposed to finding no room.
func (o *Outbox) deliver(m *Message, send func([]byte, ...int) error) bool {
	packet := m.Encode()
	err := send(packet, m.FDs...)
	if err != nil && len(m.FDs) > 0 && !errors.Is(err, ErrWouldBlock) {
		// Too many may be in flight. The receiver copes with their loss.
		err = send(packet)
	}
	if errors.Is(err, ErrWouldBlock) {
		return false
	}
	if err != nil && !errors.Is(err, io.EOF) {
		go o.socket.Close() // A gap in the messages would leave somebody waiting.
	}
	CloseFDs(m.FDs...)
	return true
}

func (o *Outbox) flush() {
	o.mu.Lock()
	defer o.mu.Unlock()
	for len(o.backlog) > 0 {
		m := o.backlog[0]
		if about, ok := holdingOf(m); ok && o.holdings[about] == m {
			delete(o.holdings, about)
		}
		o.mu.Unlock()
		o.deliver(m, o.socket.Send)
		o.mu.Lock()
		o.backlog, o.fds = o.backlog[1:], o.fds-len(m.FDs)
		o.shrunk.Broadcast()
	}
	o.backlog, o.holdings = nil, nil
}

// QueuedFDs returns the number of descriptors that wait for room.
func (o *Outbox) QueuedFDs() int {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.fds
}

// WaitBelow waits until fewer than n messages wait for room.
func (o *Outbox) WaitBelow(n int) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for len(o.backlog) >= n {
		o.shrunk.Wait()
	}
}
