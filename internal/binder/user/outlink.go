package user

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/halinit/halinit/internal/binder/brokerproto"
	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/binder/shm"
)

const (
	// maxCalls bounds the calls from one process to another that are under way.
	// Further ones wait their turn, unless they are nested: those could wait for ever.
	maxCalls = 64
	// maxIdleLanes is how many lanes a link keeps after a burst.
	maxIdleLanes = 16
	// laneLife is how long a spare lane may go unused, or up to twice that.
	laneLife = time.Second
)

// outLink is the client's end of a link.
type outLink struct {
	driver *Driver
	id     brokerproto.LinkID
	socket *brokerproto.Socket
	calls  *semaphore.Weighted
	closed atomic.Bool // set under mu

	mu       sync.Mutex
	lanes    map[*shm.Lane]struct{} // busy or idle
	idle     []*shm.Lane            // the most recently used is last
	stale    int                    // of those, how many have not been used since the last trim
	trimming bool                   // a trim is due

	ringTurn  *semaphore.Weighted // a lock for the rest, which a context can give up on
	ring      *shm.RingWriter
	stalled   bool   // a call has waited in vain,
	stalledAt uint64 // and this was the ring's progress
}

func newOutLink(d *Driver, m brokerproto.Message) (*outLink, error) {
	socket, ring, err := openLink(d, m, shm.OpenRingWriter)
	if err != nil {
		return nil, err
	}
	return &outLink{
		driver: d, id: m.Link, socket: socket, ring: ring,
		calls: semaphore.NewWeighted(maxCalls), ringTurn: semaphore.NewWeighted(1),
		lanes: map[*shm.Lane]struct{}{},
	}, nil
}

// close fails the calls under way, but for those whose reply has come.
func (l *outLink) close() {
	l.mu.Lock()
	if l.closed.Swap(true) {
		l.mu.Unlock()
		return
	}
	if len(l.lanes) == 0 {
		l.driver.hangUp(l.id)
	}
	for _, lane := range l.idle {
		l.dropLane(lane)
	}
	l.idle, l.stale = nil, 0
	for lane := range l.lanes {
		lane.Break()
	}
	l.mu.Unlock()

	l.socket.Close()
	_ = l.ringTurn.Acquire(context.Background(), 1) // That context never ends.
	defer l.ringTurn.Release(1)
	l.ring.Close()
}

// lost closes a link whose other end has gone before a call could be sent.
func (l *outLink) lost() error {
	l.close()
	return shm.ErrUndelivered
}

// dropLane is called with l.mu held.
func (l *outLink) dropLane(lane *shm.Lane) {
	lane.Close()
	delete(l.lanes, lane)
	if len(l.lanes) == 0 && l.closed.Load() {
		l.driver.hangUp(l.id) // No reply is left that could have objects to claim.
	}
}

// call makes a two-way call.
func (l *outLink) call(ctx context.Context, h shm.Header, request, reply *driver.Parcel) error {
	var nested bool
	if h.Chain, nested = l.driver.chainOf(ctx); !nested {
		if err := l.calls.Acquire(ctx, 1); err != nil {
			return err
		}
		defer l.calls.Release(1)
	}
	lane, err := l.takeLane()
	if err != nil {
		return explain(err)
	}
	p := l.start(lane, h, request)
	return p.Finish(ctx, reply)
}

// explain gives a status to an error of the sockets or the shared memory.
func explain(err error) error {
	switch {
	case errors.Is(err, io.EOF):
		return errDead
	case statusOf(err) != driver.OK, errors.Is(err, context.Canceled), errors.Is(err, context.DeadlineExceeded):
		return err
	case errors.Is(err, brokerproto.ErrWouldBlock):
		return fmt.Errorf("%w: the server has stopped taking calls", driver.FailedTransaction)
	}
	return fmt.Errorf("%w: %w", driver.FailedTransaction, err)
}

func (l *outLink) takeLane() (*shm.Lane, error) {
	if lane := l.idleLane(); lane != nil {
		return lane, nil
	}
	return l.addLane()
}

// idleLane takes one that has carried a call before, or returns nil.
func (l *outLink) idleLane() *shm.Lane {
	l.mu.Lock()
	defer l.mu.Unlock()
	for len(l.idle) > 0 {
		lane := l.idle[len(l.idle)-1]
		l.idle = l.idle[:len(l.idle)-1]
		l.stale = min(l.stale, len(l.idle))
		if !lane.Abandoned() {
			return lane
		}
		l.dropLane(lane)
	}
	return nil
}

// addLane does not wait for the server, which finds the call when it takes the lane.
func (l *outLink) addLane() (*shm.Lane, error) {
	lane, fds, err := shm.NewLane(spinBudget)
	if err != nil {
		return nil, err
	}
	err = l.socket.TrySend([]byte{linkLane}, fds...)
	brokerproto.CloseFDs(fds...)
	if errors.Is(err, io.EOF) {
		l.close()
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed.Load() {
		err = shm.ErrUndelivered
	}
	if err != nil {
		lane.Close()
		return nil, err
	}
	l.lanes[lane] = struct{}{}
	return lane, nil
}

// trimIdle closes the lanes that nobody has needed since it last ran, but for one.
func (l *outLink) trimIdle() {
	l.mu.Lock()
	defer l.mu.Unlock()
	spare := max(0, min(l.stale, len(l.lanes)-1))
	for _, lane := range l.idle[:spare] {
		l.dropLane(lane)
	}
	l.idle = slices.Delete(l.idle, 0, spare)
	l.stale, l.trimming = len(l.idle), false
	l.scheduleTrim()
}

// scheduleTrim is called with l.mu held.
func (l *outLink) scheduleTrim() {
	if !l.trimming && len(l.idle) > 0 && len(l.lanes) > 1 {
		l.trimming = true
		time.AfterFunc(laneLife, l.trimIdle)
	}
}

func (l *outLink) returnLane(lane *shm.Lane, reusable bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if reusable && !l.closed.Load() && len(l.idle) < maxIdleLanes {
		l.idle = append(l.idle, lane)
		l.scheduleTrim()
	} else {
		l.dropLane(lane)
	}
}
