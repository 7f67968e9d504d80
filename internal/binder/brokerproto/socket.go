package brokerproto

import (
	"errors"
	"fmt"
	"io"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

var (
	// ErrWouldBlock reports that there is nothing to receive, or no room to send.
	ErrWouldBlock = errors.New("the socket is not ready")
	// ErrFDsLost reports a message that came without some of its descriptors.
	ErrFDsLost = errors.New("descriptors were lost; the receiver may have too many open files")
	// ErrProtocol reports a peer that broke the rules.
	ErrProtocol = errors.New("protocol violation")
)

// Conn is a connected Unix socket that Go's poller knows.
type Conn interface {
	syscall.Conn
	io.Closer
	SetDeadline(time.Time) error
	SetReadDeadline(time.Time) error
	SetWriteDeadline(time.Time) error
}

// Socket carries bytes and descriptors. Whatever its peer does, no system call on
// it blocks: all waiting is done in Go's poller, and takes no thread.
type Socket struct {
	Conn
	raw syscall.RawConn
}

// NewSocket takes over conn, even if it fails.
func NewSocket(conn Conn) (*Socket, error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return &Socket{conn, raw}, nil
}

// Pair returns two connected sockets of that type.
func Pair(socketType int) ([2]int, error) {
	fds, err := unix.Socketpair(unix.AF_UNIX, socketType|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	return fds, os.NewSyscallError("socketpair", err)
}

// Adopt takes over fd, even if it fails, and demands a Unix socket of that type.
func Adopt(fd, socketType int) (*Socket, error) {
	domain, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_DOMAIN)
	actual, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TYPE)
	if domain != unix.AF_UNIX || actual != socketType {
		CloseFDs(fd)
		return nil, fmt.Errorf("%w: a descriptor is not the expected socket", ErrProtocol)
	}
	return NewSocket(os.NewFile(uintptr(fd), "hwbinder socket"))
}

// CloseFDs closes descriptors.
func CloseFDs(fds ...int) {
	for _, fd := range fds {
		_ = unix.Close(fd) // It is gone whatever close says.
	}
}

// TrySend sends data, with duplicates of fds. It returns io.EOF if either end has
// been closed.
func (s *Socket) TrySend(data []byte, fds ...int) (err error) {
	var rights []byte
	if len(fds) > 0 {
		rights = unix.UnixRights(fds...)
	}
	closed := s.raw.Control(func(fd uintptr) {
		err = unix.Sendmsg(int(fd), data, rights, nil, unix.MSG_DONTWAIT|unix.MSG_NOSIGNAL)
	})
	switch {
	case closed != nil, errors.Is(err, unix.EPIPE), errors.Is(err, unix.ECONNRESET):
		return io.EOF
	case errors.Is(err, unix.EAGAIN):
		return ErrWouldBlock
	}
	return os.NewSyscallError("sendmsg", err)
}

// Send is TrySend that waits for room, until the write deadline.
func (s *Socket) Send(data []byte, fds ...int) (err error) {
	waitErr := s.raw.Write(func(uintptr) bool {
		err = s.TrySend(data, fds...)
		return !errors.Is(err, ErrWouldBlock)
	})
	switch {
	case errors.Is(waitErr, os.ErrDeadlineExceeded):
		return ErrWouldBlock
	case waitErr != nil:
		return io.EOF
	}
	return err
}

// TryReceive receives into data, with up to maxFDs descriptors, which the caller
// owns even after an error. It returns io.EOF if either end has been closed.
func (s *Socket) TryReceive(data []byte, maxFDs int) (n int, fds []int, err error) {
	var rights []byte
	if maxFDs > 0 {
		rights = make([]byte, unix.CmsgSpace(4*maxFDs))
	}
	var rightsLen, flags int
	closed := s.raw.Control(func(fd uintptr) {
		// A reset is reported once, ahead of what the peer sent before it closed.
		for err = unix.ECONNRESET; errors.Is(err, unix.ECONNRESET); {
			n, rightsLen, flags, _, err = unix.Recvmsg(int(fd), data, rights, unix.MSG_DONTWAIT|unix.MSG_CMSG_CLOEXEC)
		}
	})
	switch {
	case closed != nil:
		return 0, nil, io.EOF
	case errors.Is(err, unix.EAGAIN):
		return 0, nil, ErrWouldBlock
	case err != nil:
		return 0, nil, os.NewSyscallError("recvmsg", err)
	}
	fds = parseRights(rights[:rightsLen])
	switch {
	case n == 0:
		err = io.EOF
	case flags&unix.MSG_TRUNC != 0:
		err = fmt.Errorf("%w: a message is too long", ErrProtocol)
	case flags&unix.MSG_CTRUNC != 0:
		err = ErrFDsLost
	}
	return n, fds, err
}

func parseRights(control []byte) (fds []int) {
	messages, _ := unix.ParseSocketControlMessage(control) // The kernel wrote them.
	for _, message := range messages {
		if rights, err := unix.ParseUnixRights(&message); err == nil {
			fds = append(fds, rights...)
		}
	}
	return fds
}

// Await calls done, and again each time that something arrives, until it returns
// true. A poke or the read deadline ends the wait early, and is then forgotten.
func (s *Socket) Await(done func(fd uintptr) bool) error {
	err := s.raw.Read(done)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		err = s.SetReadDeadline(time.Time{})
	}
	if err != nil {
		return io.EOF
	}
	return nil
}

// Poke ends the current or the next Await.
func (s *Socket) Poke() {
	_ = s.SetReadDeadline(time.Unix(1, 0)) // Nobody waits on a closed socket.
}
