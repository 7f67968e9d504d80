// Package logsocket takes the place of logd and syslogd, for programs that write
// their logs to a socket: /dev/socket/logdw for Android's liblog, and /dev/log.
package logsocket

import (
	"errors"
	"log/slog"
	"net"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/sys/peer"
	"github.com/halinit/halinit/internal/sys/rootfs"
	"github.com/halinit/halinit/internal/sys/rundir"
)

const (
	// maxMessage is where a longer one is cut.
	maxMessage = 64 << 10
	// lastCall bounds the reading of what is still queued at the end.
	lastCall = 200 * time.Millisecond
	// patience bounds the wait for a delivery at the end.
	patience = 2 * time.Second
)

// Options configures a [Server].
type Options struct {
	Root rootfs.Root
	// Declared reports whether a service has a socket of that name in /dev/socket.
	Declared func(name string) bool
	// Deliver takes one line, without its end, and must not keep it. The sender is the
	// kernel's word, and its pid is 0 outside this PID namespace.
	Deliver func(sender peer.Cred, line []byte)
	Log     *slog.Logger
}

// Server reads the sockets.
type Server struct {
	options Options
	entries rundir.Entries
	conns   []*net.UnixConn
	reading sync.WaitGroup
}

// Serve takes those of the two names that are free.
func Serve(options Options) *Server {
	s := &Server{options: options}
	err := s.listen("/dev", "log", syslogLines)
	if !options.Declared("logdw") {
		err = errors.Join(err, s.listen("/dev/socket", "logdw", liblogLines))
	}
	if err != nil {
		options.Log.Debug("not serving a log socket", "reason", err)
	}
	return s
}

// A format calls emit for each line of a message.
type format func(message []byte, emit func(line []byte))

func (s *Server) listen(folder, name string, lines format) error {
	dir, err := s.entries.Folder(s.options.Root, folder)
	if err == nil {
		err = dir.Vacant(name)
	}
	if err != nil {
		return err
	}
	conn, err := dir.ListenDatagrams(name)
	if err != nil {
		return err
	}
	s.conns = append(s.conns, conn)
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	// It fails for no socket of this kind.
	_ = raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_PASSCRED, 1) })
	s.reading.Go(func() { (&reader{lines: lines, deliver: s.options.Deliver}).run(raw) })
	return s.entries.Add(dir.Path(name), 0o666)
}

type reader struct {
	lines   format
	deliver func(sender peer.Cred, line []byte)
	buffer  []byte // as large as the largest message so far
}

// run reads until the deadline, and then what is still queued: a program's last words come just before the end.
func (r *reader) run(conn syscall.RawConn) {
	for open := true; open; {
		open = conn.Read(r.receive) == nil
	}
	_ = conn.Control(func(fd uintptr) { // It is closed only afterwards.
		for more, end := true, time.Now().Add(lastCall); more && time.Now().Before(end); {
			more = r.receive(fd)
		}
	})
}

// receive passes on one message, and reports whether there was one.
func (r *reader) receive(fd uintptr) bool {
	size, _, err := unix.Recvfrom(int(fd), nil, unix.MSG_PEEK|unix.MSG_TRUNC)
	if err != nil {
		return false
	}
	if size = min(size+1, maxMessage); size > len(r.buffer) {
		r.buffer = make([]byte, size)
	}
	// With room for the credentials alone, the kernel closes any descriptors that come along.
	control := make([]byte, unix.CmsgSpace(unix.SizeofUcred))
	size, controlSize, _, _, err := unix.Recvmsg(int(fd), r.buffer, control, 0)
	if err != nil {
		return false
	}
	var sender peer.Cred
	if messages, _ := unix.ParseSocketControlMessage(control[:controlSize]); len(messages) > 0 {
		if cred, err := unix.ParseUnixCredentials(&messages[0]); err == nil {
			sender = peer.Cred{PID: int(cred.Pid), UID: cred.Uid, GID: cred.Gid}
		}
	}
	r.lines(r.buffer[:size], func(line []byte) { r.deliver(sender, line) })
	return true
}

// Close removes the sockets, and delivers what has been sent unless that blocks.
func (s *Server) Close() {
	if err := s.entries.Remove(); err != nil {
		s.options.Log.Warn("cannot remove a log socket", "error", err)
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		for _, conn := range s.conns {
			_ = conn.SetReadDeadline(time.Unix(1, 0)) // It is still open.
			defer conn.Close()
		}
		s.reading.Wait()
	}()
	select {
	case <-done:
	case <-time.After(patience):
	}
}
