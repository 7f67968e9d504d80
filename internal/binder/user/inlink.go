package user

import (
	"errors"
	"fmt"
	"io"
	"sync"

	"github.com/halinit/halinit/internal/binder/brokerproto"
	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/binder/shm"
	"github.com/halinit/halinit/internal/sys/peer"
)

const (
	// maxLanes bounds one client's lanes, and so the depth of nested calls.
	maxLanes = 256
	// maxHeldFDs bounds the descriptors that a server holds for the clients of one
	// uid: one for each lane, and those in queued oneway calls.
	maxHeldFDs = 4096
	// messagesPerPass keeps a flood on the socket from starving the ring.
	messagesPerPass = 1024
)

// inLink is the server's end of a link.
type inLink struct {
	driver *Driver
	id     brokerproto.LinkID
	client *client
	caller peer.Cred
	socket *brokerproto.Socket
	ring   *shm.RingReader
	busy   sync.WaitGroup // lanes and queued oneway calls

	warnOnce sync.Once

	// Owned by the link's goroutine.
	files    [][]int // for oneway calls that have yet to be read; nil if they were lost
	ended    error
	draining exportSet // what parting was when this pass began
	caughtUp bool      // with the broker, in this pass

	// Guarded by Driver.mu.
	lanes   map[*shm.Lane]struct{}
	parting exportSet // let go of by the client, and pinned until the ring has next been drained
}

func (d *Driver) acceptLink(m brokerproto.Message) {
	socket, ring, err := openLink(d, m, shm.OpenRingReader)
	if err != nil {
		d.log.Warn("cannot accept a binder client", "caller", m.Caller.String(), "error", err)
		return
	}
	l := &inLink{driver: d, id: m.Link, caller: m.Caller, socket: socket, ring: ring, lanes: map[*shm.Lane]struct{}{}}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.addLink(m.Process, l)
	go l.run()
}

// run never waits for a handler, so a slow one holds up only its own object.
func (l *inLink) run() {
	var err error
	pass := func(uintptr) bool {
		var idle bool
		idle, err = l.pass()
		return !idle
	}
	for err == nil {
		if closed := l.socket.Await(pass); closed != nil {
			err = closed
		}
	}
	l.report(err)
	l.finish()
}

func (l *inLink) report(err error) {
	if errors.Is(err, brokerproto.ErrProtocol) {
		l.driver.log.Warn("dropped a binder client", "caller", l.caller.String(), "error", err)
	}
}

// pass takes in what has arrived, and reports whether to sleep until more does.
func (l *inLink) pass() (idle bool, err error) {
	d := l.driver
	if d.ctx.Err() != nil {
		return false, io.EOF
	}
	d.mu.Lock()
	l.draining, l.parting, l.caughtUp = l.parting, nil, false
	d.mu.Unlock()
	defer d.unpinAll(l.draining)

	emptied := l.readSocket()
	ended := l.ended // What the client sent before it went is still to be drained.
	if err := l.ring.Drain(l.queueOneway); err != nil {
		return false, err
	}
	return emptied && l.ended == nil && l.ring.AskForBell(), ended
}

// readSocket reports whether it left the socket empty.
func (l *inLink) readSocket() bool {
	for i := 0; i < messagesPerPass && l.ended == nil; i++ {
		var kind [1]byte
		_, fds, err := l.socket.TryReceive(kind[:], driver.MaxParcelFDs)
		lost := errors.Is(err, brokerproto.ErrFDsLost)
		switch {
		case errors.Is(err, brokerproto.ErrWouldBlock):
			return true
		case err != nil && !lost:
			brokerproto.CloseFDs(fds...)
			l.ended = err
		case kind[0] == linkLane:
			l.ended = l.addLane(fds, lost)
		case kind[0] == linkFiles:
			l.ended = l.addFiles(fds, lost)
		default:
			brokerproto.CloseFDs(fds...)
		}
	}
	return false
}

func (l *inLink) addFiles(fds []int, lost bool) error {
	if lost || !l.hold(len(fds)) {
		brokerproto.CloseFDs(fds...)
		fds = nil
	}
	l.files = append(l.files, fds)
	if len(l.files) > shm.MaxRingFDs {
		return fmt.Errorf("%w: descriptors came without calls", brokerproto.ErrProtocol)
	}
	return nil
}

func (l *inLink) addLane(fds []int, lost bool) error {
	d := l.driver
	d.pool.evict() // A new lane often replaces one whose call was given up.
	d.mu.Lock()
	full := len(l.lanes) == maxLanes
	d.mu.Unlock()
	if lost || full || !l.hold(1) {
		shm.RefuseLane(fds)
		return nil
	}
	lane, err := shm.AcceptLane(fds, spinBudget)
	if err != nil {
		l.letGo(1)
		if errors.Is(err, brokerproto.ErrProtocol) {
			return err
		}
		d.log.Warn("cannot accept a binder call", "caller", l.caller.String(), "error", err)
		return nil
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	l.lanes[lane] = struct{}{}
	l.busy.Go(func() { l.runLane(lane) })
	return nil
}

func (l *inLink) dropLane(lane *shm.Lane) {
	l.driver.mu.Lock()
	delete(l.lanes, lane)
	l.driver.mu.Unlock()
	l.letGo(1)
	lane.Close()
}

// hold charges descriptors to the caller's uid, if its limit allows.
func (l *inLink) hold(fds int) bool {
	d := l.driver
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.heldFDs[l.caller.UID]+fds > maxHeldFDs {
		return false
	}
	d.heldFDs[l.caller.UID] += fds
	return true
}

func (l *inLink) letGo(fds int) {
	if fds == 0 {
		return
	}
	d := l.driver
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.heldFDs[l.caller.UID] -= fds; d.heldFDs[l.caller.UID] == 0 {
		delete(d.heldFDs, l.caller.UID)
	}
}

func (l *inLink) finish() {
	d := l.driver
	d.mu.Lock()
	d.removeLink(l)
	for lane := range l.lanes {
		lane.Break()
	}
	d.mu.Unlock()
	d.pool.evict()
	d.unpinAll(l.parting)
	l.socket.Close()
	for _, fds := range l.files {
		brokerproto.CloseFDs(fds...)
		l.letGo(len(fds))
	}
	l.busy.Wait()
	l.ring.Close()
	d.hangUp(l.id)
}
