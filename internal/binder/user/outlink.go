package user

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/binder/shm"
	"github.com/halinit/halinit/internal/binder/wire"
)

const (
	// maxCalls bounds the calls from one process to another that are under way.
	// Further ones wait their turn, unless they are nested: those could wait for ever.
	maxCalls = 64
	// maxIdleLanes is how many lanes a link keeps after a burst.
	maxIdleLanes = 16
	// onewayPatience is how long a oneway call waits for room in a full ring. It
	// slows a fast sender to the pace of a server that is making progress.
	onewayPatience = 250 * time.Millisecond
)

var errOnewayFull = fmt.Errorf("%w: the server is %d bytes of oneway calls behind", driver.FailedTransaction, shm.RingCapacity)

// outLink is the client's end of a link.
type outLink struct {
	driver *Driver
	id     wire.LinkID
	socket *wire.Socket
	calls  *semaphore.Weighted
	closed atomic.Bool // set under mu

	mu    sync.Mutex
	lanes map[*shm.Lane]struct{} // busy or idle
	idle  []*shm.Lane

	ringMu    sync.Mutex
	ring      *shm.RingWriter
	stalled   bool   // a call has waited in vain,
	stalledAt uint64 // and this was the ring's progress
}

func newOutLink(d *Driver, m wire.Message) (*outLink, error) {
	socket, ring, err := openLink(d, m, shm.OpenRingWriter)
	if err != nil {
		return nil, err
	}
	return &outLink{
		driver: d, id: m.Link, socket: socket, ring: ring,
		calls: semaphore.NewWeighted(maxCalls), lanes: map[*shm.Lane]struct{}{},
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
	l.idle = nil
	for lane := range l.lanes {
		lane.Break()
	}
	l.mu.Unlock()

	l.socket.Close()
	l.ringMu.Lock()
	defer l.ringMu.Unlock()
	l.ring.Close()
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
	l.driver.pool.lend(h.Chain)
	defer l.driver.pool.recall(h.Chain)

	// A call that is given up takes its lane with it, so that no reply can stray.
	if err = lane.Send(&h, request); err == nil {
		err = lane.Wait(ctx, &h)
	}
	if err == nil {
		err = lane.Receive(&h, reply)
	}
	if err == nil {
		err = l.driver.claim(ctx, l.id, h.Ticket, reply)
	}
	l.returnLane(lane, err == nil)
	switch {
	case err != nil:
		return explain(err)
	case h.Status != driver.OK:
		return h.Status
	}
	return nil
}

// explain gives a status to an error of the sockets or the shared memory.
func explain(err error) error {
	switch {
	case errors.Is(err, io.EOF):
		return errDead
	case statusOf(err) != driver.OK, errors.Is(err, context.Canceled), errors.Is(err, context.DeadlineExceeded):
		return err
	case errors.Is(err, wire.ErrWouldBlock):
		return fmt.Errorf("%w: the server has stopped taking calls", driver.FailedTransaction)
	}
	return fmt.Errorf("%w: %w", driver.FailedTransaction, err)
}

func (l *outLink) takeLane() (*shm.Lane, error) {
	l.mu.Lock()
	for len(l.idle) > 0 {
		lane := l.idle[len(l.idle)-1]
		l.idle = l.idle[:len(l.idle)-1]
		if !lane.Abandoned() {
			l.mu.Unlock()
			return lane, nil
		}
		l.dropLane(lane)
	}
	l.mu.Unlock()
	return l.addLane()
}

// addLane does not wait for the server, which finds the call when it takes the lane.
func (l *outLink) addLane() (*shm.Lane, error) {
	lane, fds, err := shm.NewLane(l.driver.spin)
	if err != nil {
		return nil, err
	}
	err = l.socket.TrySend([]byte{linkLane}, fds...)
	wire.CloseFDs(fds...)
	if errors.Is(err, io.EOF) {
		l.close()
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed.Load() {
		err = io.EOF
	}
	if err != nil {
		lane.Close()
		return nil, err
	}
	l.lanes[lane] = struct{}{}
	return lane, nil
}

func (l *outLink) returnLane(lane *shm.Lane, reusable bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if reusable && !l.closed.Load() && len(l.idle) < maxIdleLanes {
		l.idle = append(l.idle, lane)
	} else {
		l.dropLane(lane)
	}
}

// send makes a oneway call.
func (l *outLink) send(ctx context.Context, h shm.Header, request *driver.Parcel) error {
	if err := h.Measure(request); err != nil {
		return err
	}
	err := l.enqueue(ctx, &h, request)
	if err == nil {
		return nil
	}
	if errors.Is(err, io.EOF) {
		l.close()
	}
	return explain(err)
}

func (l *outLink) enqueue(ctx context.Context, h *shm.Header, request *driver.Parcel) error {
	l.ringMu.Lock()
	defer l.ringMu.Unlock()
	if l.closed.Load() {
		return io.EOF
	}
	if !l.ring.Fits(h) {
		if err := l.awaitRoom(ctx, h); err != nil {
			return err
		}
	}
	if len(request.FDs) > 0 {
		_ = l.socket.SetWriteDeadline(time.Now().Add(onewayPatience)) // Send reports a closed socket.
		if err := l.socket.Send([]byte{linkFiles}, request.FDs...); err != nil {
			return err
		}
	}
	if l.ring.Write(h, request) {
		// A full socket will wake the server as well as a bell would.
		if err := l.socket.TrySend([]byte{linkBell}); errors.Is(err, io.EOF) {
			return err
		}
	}
	return nil
}

// awaitRoom waits for a server that has made any progress since it was last
// waited for in vain. l.ringMu is held.
func (l *outLink) awaitRoom(ctx context.Context, h *shm.Header) error {
	if l.stalled && l.ring.Progress() == l.stalledAt {
		return errOnewayFull
	}
	patience, cancel := context.WithTimeout(ctx, onewayPatience)
	defer cancel()
	defer context.AfterFunc(patience, l.socket.Poke)()

	var err error
	for err == nil && patience.Err() == nil && l.ring.AskForRoom(h) {
		var readErr error
		err = l.socket.Await(func(uintptr) bool {
			var bell [1]byte
			_, _, readErr = l.socket.TryReceive(bell[:], 0)
			return !errors.Is(readErr, wire.ErrWouldBlock)
		})
		if errors.Is(readErr, io.EOF) {
			err = readErr
		}
	}
	switch {
	case err != nil:
		return err
	case l.ring.Fits(h):
		return nil
	case ctx.Err() != nil:
		return ctx.Err()
	}
	l.stalled, l.stalledAt = true, l.ring.Progress()
	return errOnewayFull
}
