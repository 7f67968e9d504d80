package launcher

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/sys/unix"
)

// Parent is told what a launcher reports on its way.
type Parent struct {
	// Warn is told of an option that the program must do without.
	Warn func(what string)
	// Trapped takes over the seccomp listener. NotTrapped is told why there is none.
	Trapped    func(listener int)
	NotTrapped func(cause string)
}

// Send gives a launcher its plan and waits until it has run the program, or died.
// The socket must be non-blocking.
func Send(socket *os.File, plan *Plan, parent Parent) error {
	if err := json.NewEncoder(socket).Encode(plan); err != nil {
		return fmt.Errorf("cannot instruct its launcher: %w", err)
	}
	from := &receiver{socket: socket, descriptor: -1}
	defer from.discard()
	for reports := json.NewDecoder(from); ; {
		var r report
		switch err := reports.Decode(&r); {
		case errors.Is(err, io.EOF):
			return nil // From here on, its exit tells of any failure.
		case errors.Is(err, unix.ECONNRESET):
			return fmt.Errorf("its launcher died at once, as it does when no thread can be made: %w", unix.EAGAIN)
		case err != nil:
			return fmt.Errorf("cannot hear from its launcher: %w", err)
		case r.Fatal:
			return &r
		case !r.Binder:
			parent.Warn(r.Text)
		case r.Text != "":
			parent.NotTrapped(r.Text)
		case from.descriptor < 0:
			return fmt.Errorf("cannot take over its binder calls: %w", unix.EMFILE)
		default:
			parent.Trapped(from.descriptor)
			from.descriptor = -1
		}
	}
}

// receiver reads a socket, and keeps the descriptor that may come with the bytes.
type receiver struct {
	socket     *os.File
	descriptor int
}

func (r *receiver) Read(data []byte) (n int, err error) {
	conn, err := r.socket.SyscallConn()
	if err != nil {
		return 0, err
	}
	control := make([]byte, unix.CmsgSpace(4))
	var controlSize int
	if waitErr := conn.Read(func(fd uintptr) bool {
		n, controlSize, _, _, err = unix.Recvmsg(int(fd), data, control, unix.MSG_CMSG_CLOEXEC)
		return !errors.Is(err, unix.EAGAIN)
	}); waitErr != nil {
		return 0, waitErr
	}
	switch {
	case err != nil:
		return 0, err
	case n == 0:
		return 0, io.EOF
	}
	if messages, _ := unix.ParseSocketControlMessage(control[:controlSize]); len(messages) > 0 {
		fds, _ := unix.ParseUnixRights(&messages[0])
		for _, fd := range fds {
			r.discard()
			r.descriptor = fd
		}
	}
	return n, nil
}

func (r *receiver) discard() {
	if r.descriptor >= 0 {
		unix.Close(r.descriptor)
	}
}
