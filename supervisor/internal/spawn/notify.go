package spawn

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"
)

// maxNotification is the longest datagram that is read whole, as in systemd.
const maxNotification = 4096

// notifySocket is the NOTIFY_SOCKET of one run.
type notifySocket struct {
	conn *net.UnixConn
}

func (l *launch) openNotifySocket() error {
	if l.OnReady == nil {
		return nil
	}
	name := fmt.Sprintf("notify.%016x", rand.Uint64())
	address := filepath.Join(l.spawner.RuntimeDir, name)
	abstract := len(address) > maxSocketPath
	if abstract {
		address = "@halinit/" + name
	}
	conn, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: address})
	if err != nil {
		return fmt.Errorf("cannot make its NOTIFY_SOCKET: %w", err)
	}
	l.process.cleanUps = append(l.process.cleanUps, func() {
		conn.Close()
		if !abstract {
			_ = os.Remove(address) // It would do no harm.
		}
	})

	raw, err := conn.SyscallConn()
	if err == nil {
		err = errors.Join(raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_PASSCRED, 1) }), err)
	}
	if err == nil && !abstract {
		err = os.Chmod(address, 0o666) // The service may change its user before it is ready.
	}
	l.env.set("NOTIFY_SOCKET", address)
	l.notify = &notifySocket{conn}
	return err
}

// serve reads until the socket is closed, since a sender blocks once its queue is full.
func (n *notifySocket) serve(p *Process, onReady func()) {
	message := make([]byte, maxNotification)
	// With room for the credentials alone, the kernel discards any descriptors.
	control := make([]byte, unix.CmsgSpace(unix.SizeofUcred))
	for {
		size, controlSize, _, _, err := n.conn.ReadMsgUnix(message, control)
		if err != nil {
			return
		}
		if onReady != nil && saysReady(message[:size]) && p.sent(control[:controlSize]) {
			go onReady()
			onReady = nil
		}
	}
}

func saysReady(message []byte) bool {
	return slices.ContainsFunc(bytes.Split(message, []byte{'\n'}), func(line []byte) bool { return string(line) == "READY=1" })
}

// sent reports whether a message came from the service's session or its user. The
// second covers a helper such as systemd-notify, which is gone before anyone can ask.
func (p *Process) sent(control []byte) bool {
	messages, err := unix.ParseSocketControlMessage(control)
	if err != nil || len(messages) == 0 {
		return false
	}
	sender, err := unix.ParseUnixCredentials(&messages[0])
	if err != nil {
		return false
	}
	session, _ := unix.Getsid(int(sender.Pid))
	return session == p.PID || sender.Uid == p.UID || sender.Uid == 0
}
