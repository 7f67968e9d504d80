package shm

import (
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/binder/brokerproto"
	"github.com/halinit/halinit/internal/binder/driver"
)

const (
	laneFrameAt = 2*cacheLine + 8
	laneSize    = laneFrameAt + maxFrameSize

	// residentSize is how much of a lane stays in memory after a larger frame.
	residentSize = 256 << 10

	// bellsPerRead is how many bells may pile up in the socket, which has room for
	// some hundreds. The poller reports each whether or not the last was read.
	bellsPerRead = 64
)

// The bytes on a lane's socket.
const (
	bell    = 0
	refusal = 1
)

var (
	// ErrRefused reports a lane that the server would not take.
	ErrRefused = errors.New("the server has too many calls or open files")
	// ErrUndelivered reports a call that the server has certainly not seen, because
	// it has died or had no descriptor to spare.
	ErrUndelivered = errors.New("the call did not reach the server, which may have too many open files")
)

// laneControl is the start of a lane's memory.
type laneControl struct {
	ends [2]laneEnd
	// turn counts the frames that have been sent: odd ones are calls.
	turn atomic.Uint32
}

type laneEnd struct {
	asleep  atomic.Uint32 // the end wants a bell for the next frame
	state   atomic.Uint32
	crowded atomic.Bool // the server has more busy clients than seats, so they should not spin either
	_       [cacheLine - 12]byte
}

// The states of a lane's end.
const (
	unopened = iota
	open
	closed
)

// Lane is one end of a channel for one call at a time. The ends take turns to
// write a frame into shared memory. One that tires of spinning says so and sleeps
// on a socket, and the other then rings a bell there. Descriptors take the socket too.
//
// A Lane belongs to one goroutine at a time. Others may only call Break.
type Lane struct {
	socket       *brokerproto.Socket
	fd           int
	memory       []byte
	control      *laneControl
	mine, theirs *laneEnd
	turn         uint32 // as this end last saw or set it
	spinner      spinner
	broken       atomic.Bool

	bells   int  // at most this many lie unread
	suspect bool // the socket may have hung up
	hungUp  bool
	mayWake func(uintptr) bool // checkAwake, bound once

	watched <-chan struct{} // the Done of the context that pokes the socket
	unwatch func() bool
}

// NewLane returns the client's end of a new lane, and the descriptors for
// [AcceptLane], which the caller must close.
func NewLane(spin *SpinBudget) (*Lane, []int, error) {
	memory, err := newMemory("hwbinder lane", laneSize)
	if err != nil {
		return nil, nil, err
	}
	pair, err := brokerproto.Pair(unix.SOCK_STREAM)
	if err != nil {
		brokerproto.CloseFDs(memory)
		return nil, nil, err
	}
	lane, err := openLane(pair[0], memory, 0, spin)
	if err != nil {
		brokerproto.CloseFDs(pair[1], memory)
		return nil, nil, err
	}
	return lane, []int{pair[1], memory}, nil
}

// AcceptLane returns the server's end of a lane. It takes over fds.
func AcceptLane(fds []int, spin *SpinBudget) (*Lane, error) {
	if len(fds) != 2 {
		brokerproto.CloseFDs(fds...)
		return nil, fmt.Errorf("%w: a lane of %d descriptors", brokerproto.ErrProtocol, len(fds))
	}
	defer brokerproto.CloseFDs(fds[1])
	return openLane(fds[0], fds[1], 1, spin)
}

// RefuseLane makes the client's end fail with [ErrRefused]. It takes over fds.
func RefuseLane(fds []int) {
	if len(fds) > 0 {
		_ = unix.Send(fds[0], []byte{refusal}, unix.MSG_DONTWAIT|unix.MSG_NOSIGNAL) // Closing says enough.
	}
	brokerproto.CloseFDs(fds...)
}

func openLane(socketFD, memoryFD, end int, spin *SpinBudget) (*Lane, error) {
	socket, err := brokerproto.Adopt(socketFD, unix.SOCK_STREAM)
	if err != nil {
		return nil, err
	}
	memory, err := mapMemory(memoryFD, laneSize)
	if err != nil {
		return nil, errors.Join(err, socket.Close())
	}
	control := (*laneControl)(unsafe.Pointer(unsafe.SliceData(memory)))
	l := &Lane{
		socket: socket, fd: socketFD, memory: memory,
		control: control, mine: &control.ends[end], theirs: &control.ends[1-end],
		spinner: newSpinner(spin),
		suspect: true, // An end that was never opened cannot say that it has closed.
	}
	l.mayWake = l.checkAwake
	l.mine.state.Store(open)
	return l, nil
}

// Close frees this end, and makes the other's next wait fail.
func (l *Lane) Close() {
	if l.unwatch != nil {
		l.unwatch()
	}
	l.mine.state.Store(closed)
	l.socket.Close()
	unmap(l.memory)
}

// Break makes the current and every later wait fail, unless its frame has come.
// A sleeping lane can miss its peer's death, so whoever learns of that calls Break.
func (l *Lane) Break() {
	l.broken.Store(true)
	l.socket.Poke()
}

// Abandoned reports whether the other end is known to have gone.
func (l *Lane) Abandoned() bool {
	return l.hungUp || l.broken.Load() || l.theirs.state.Load() == closed
}

// Send writes a frame and passes the turn. If it fails with an error that matches
// a [driver.Status], nothing was sent and the turn is still this end's.
func (l *Lane) Send(h *Header, p *driver.Parcel) error {
	if err := h.measure(p); err != nil {
		return err
	}
	if h.fds > 0 {
		if err := l.socket.TrySend([]byte{bell}, p.FDs...); errors.Is(err, io.EOF) {
			return l.whyClosed()
		} else if err != nil {
			return fmt.Errorf("%w: cannot send descriptors: %w", driver.FailedTransaction, err)
		}
	}
	putFrame(l.memory[laneFrameAt:], h, p)
	noteOrder()
	l.turn++
	l.control.turn.Store(l.turn)
	if l.spinner.woke = l.theirs.asleep.Load() != 0 && l.theirs.asleep.Swap(0) != 0; l.spinner.woke {
		return l.ring()
	}
	return nil
}

// behindScheduler sends or receives bells. The call cannot block, and telling the
// scheduler of it would wake its monitor thread after every pause.
func (l *Lane) behindScheduler(call uintptr, bells []byte) unix.Errno {
	_, _, errno := unix.RawSyscall6(call, uintptr(l.fd), uintptr(unsafe.Pointer(&bells[0])), uintptr(len(bells)),
		unix.MSG_DONTWAIT|unix.MSG_NOSIGNAL, 0, 0)
	return errno
}

func (l *Lane) ring() error {
	switch errno := l.behindScheduler(unix.SYS_SENDTO, []byte{bell}); errno {
	case 0:
	case unix.EPIPE, unix.ECONNRESET:
		l.hungUp = true // It may have answered first, so leave the verdict to Wait.
	default:
		return fmt.Errorf("cannot wake the peer: %w", errno)
	}
	return nil
}

// Wait waits for the other end's frame and loads its header. It returns io.EOF
// if that end has gone. After any error the lane is only good for closing.
func (l *Lane) Wait(ctx context.Context, h *Header) error {
	switch arrived := l.arrived(); {
	case arrived && l.spinner.crowded:
		runtime.Gosched() // A client that is this quick would keep the others waiting for as long as it liked.
	case !arrived && !l.spinner.await(&l.control.turn, l.turn, maxSpin):
		if err := l.sleep(ctx); err != nil {
			return err
		}
	}
	return l.take(h)
}

// Glance is a Wait that only spins, and briefly. If no frame has come, Wait may follow.
func (l *Lane) Glance(h *Header) (came bool, err error) {
	if !l.arrived() && !l.spinner.await(&l.control.turn, l.turn, baseSpin) {
		return false, nil
	}
	return true, l.take(h)
}

func (l *Lane) take(h *Header) error {
	noteOrder()
	if l.turn++; l.turn%2 == 1 {
		if l.spinner.takeSeat(); l.mine.crowded.Load() != l.spinner.crowded {
			l.mine.crowded.Store(l.spinner.crowded)
		}
	} else if l.theirs.crowded.Load() {
		l.spinner.sitOut()
	}
	l.suspect = false
	if turn := l.control.turn.Load(); turn != l.turn {
		return fmt.Errorf("%w: frame %d came in place of %d", brokerproto.ErrProtocol, turn, l.turn)
	}
	return h.load(l.memory[laneFrameAt:])
}

func (l *Lane) arrived() bool { return l.control.turn.Load() != l.turn }

func (l *Lane) sleep(ctx context.Context) error {
	l.watch(ctx)
	for {
		err := l.socket.Await(l.mayWake)
		l.mine.asleep.Store(0)
		abandoned := l.Abandoned() // First, lest a frame sent just before it be missed.
		switch {
		case l.arrived():
			return nil
		case abandoned, err != nil:
			return l.whyClosed()
		case ctx.Err() != nil:
			return ctx.Err()
		}
	}
}

// checkAwake runs before each sleep in the poller, and after it. In the usual
// course it makes no system call.
func (l *Lane) checkAwake(uintptr) bool {
	if l.arrived() {
		return true
	}
	if l.mine.asleep.Swap(1) == 0 {
		l.bells++
	}
	if l.suspect {
		poll := [1]unix.PollFd{{Fd: int32(l.fd), Events: unix.POLLRDHUP}}
		_, _ = unix.Poll(poll[:], 0) // A failure leaves Revents zero.
		l.hungUp = l.hungUp || poll[0].Revents != 0
	}
	l.suspect = true // if it is woken for nothing
	return l.arrived() || l.Abandoned()
}

// watch has the end of ctx poke the socket. The arrangement outlasts the call,
// since the next is likely to have the same context, and a stray poke is harmless.
func (l *Lane) watch(ctx context.Context) {
	done := ctx.Done()
	if done == nil || done == l.watched {
		return
	}
	if l.unwatch != nil {
		l.unwatch()
	}
	l.watched, l.unwatch = done, context.AfterFunc(ctx, l.socket.Poke)
}

func (l *Lane) whyClosed() error {
	var last [1]byte
	if n, _, _ := l.socket.TryReceive(last[:], 0); n == 1 && last[0] == refusal {
		return ErrRefused
	}
	if l.theirs.state.Load() == unopened {
		return ErrUndelivered
	}
	return io.EOF
}

// Receive copies the frame that Wait announced into an empty parcel. After an
// error that matches a [driver.Status] the lane is still good.
func (l *Lane) Receive(h *Header, p *driver.Parcel) error {
	h.Unpack(l.memory[laneFrameAt+headerSize:], p)
	if h.bodySize() > residentSize {
		_ = unix.Madvise(l.memory[residentSize:], unix.MADV_REMOVE) // Only memory is at stake.
	}
	if h.fds == 0 && l.bells < bellsPerRead {
		return nil
	}
	// It is this end's turn, so no later frame's descriptors can be swept up. One
	// read takes all the bells, as far as the first that has descriptors.
	var bells [4 * bellsPerRead]byte
	if h.fds == 0 {
		l.bells = 0
		l.behindScheduler(unix.SYS_RECVFROM, bells[:])
		return nil
	}
	_, fds, err := l.socket.TryReceive(bells[:], h.fds)
	l.bells, p.FDs = 0, append(p.FDs, fds...)
	switch {
	case errors.Is(err, brokerproto.ErrFDsLost):
		return fmt.Errorf("%w: %w", driver.FailedTransaction, err)
	case len(fds) != h.fds:
		return fmt.Errorf("%w: a frame has %d of its %d descriptors", brokerproto.ErrProtocol, len(fds), h.fds)
	}
	return nil
}
