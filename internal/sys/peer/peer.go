// Package peer identifies the process at the other end of a Unix socket.
package peer

import (
	"fmt"
	"syscall"

	"golang.org/x/sys/unix"
)

// Cred is a process's identity as the kernel reports it, never as a message
// claims it. PID is 0 for a process outside the reader's PID namespace.
type Cred struct {
	PID int
	UID uint32
	GID uint32
}

func (c Cred) String() string { return fmt.Sprintf("uid %d (pid %d)", c.UID, c.PID) }

// Of returns the identity that the peer of conn had when it connected.
func Of(conn syscall.Conn) (Cred, error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return Cred{}, fmt.Errorf("cannot identify peer: %w", err)
	}
	var ucred *unix.Ucred
	var sockErr error
	err = raw.Control(func(fd uintptr) {
		ucred, sockErr = unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED)
	})
	if err == nil {
		err = sockErr
	}
	if err != nil {
		return Cred{}, fmt.Errorf("cannot identify peer: %w", err)
	}
	return Cred{PID: int(ucred.Pid), UID: ucred.Uid, GID: ucred.Gid}, nil
}
