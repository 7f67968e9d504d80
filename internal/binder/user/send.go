package user

// This file sends oneway calls.

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/halinit/halinit/internal/binder/brokerproto"
	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/binder/shm"
)

// onewayPatience is how long a oneway call waits for room in a full ring. It slows
// a fast sender to the pace of a server that is making progress.
const onewayPatience = 250 * time.Millisecond

var errOnewayFull = fmt.Errorf("%w: the server is %d bytes of oneway calls behind", driver.FailedTransaction, shm.RingCapacity)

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
		err = l.lost()
	}
	return explain(err)
}

func (l *outLink) enqueue(ctx context.Context, h *shm.Header, request *driver.Parcel) error {
	if err := l.ringTurn.Acquire(ctx, 1); err != nil {
		return err
	}
	defer l.ringTurn.Release(1)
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
// waited for in vain. The caller has l.ringTurn.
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
			return !errors.Is(readErr, brokerproto.ErrWouldBlock)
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
