package guest

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/boot/launcher"
	"github.com/halinit/halinit/internal/sys/accept"
	"github.com/halinit/halinit/internal/sys/peer"
	"github.com/halinit/halinit/internal/sys/rundir"
)

const (
	// refusedStatus is what a shell exits with for a command that it may not run.
	refusedStatus = 126
	// graceTime is how long the last statuses may take to be sent once the server closes.
	graceTime = time.Second
)

// Runner runs a guest to its end, and returns the status for its caller.
type Runner func(launcher.Guest) (status int, err error)

// Server runs the commands of root and of halinit's own user.
type Server struct {
	path     string
	listener *net.UnixListener
	run      Runner
	visits   sync.WaitGroup
}

// Serve listens in the runtime folder until [Server.Close].
func Serve(dir rundir.Dir, log *slog.Logger, run Runner) (*Server, error) {
	listener, err := dir.Listen("unix", socketName)
	if err != nil {
		return nil, err
	}
	s := &Server{path: dir.Path(socketName), listener: listener, run: run}
	s.visits.Go(func() { accept.Loop(listener, log, s.receive) })
	return s, nil
}

// Close comes after the guests have been ended.
func (s *Server) Close() error {
	err := errors.Join(s.listener.Close(), os.Remove(s.path))
	ctx, done := context.WithTimeout(context.Background(), graceTime)
	go func() {
		s.visits.Wait()
		done()
	}()
	<-ctx.Done()
	return err
}

func (s *Server) receive(conn *net.UnixConn, caller peer.Cred) {
	finish := func(status int, err error) {
		last := reply{Status: &status}
		if err != nil {
			last.Message = err.Error()
		}
		_ = json.NewEncoder(conn).Encode(last) // The socket has room, and a client that has gone needs no answer.
		conn.Close()
	}
	if own := os.Geteuid(); caller.UID != 0 && int(caller.UID) != own {
		finish(refusedStatus, fmt.Errorf("uid %d may not exec: that is for root and for halinit's own uid, %d", caller.UID, own))
		return
	}
	s.visits.Go(func() { finish(s.visit(conn)) })
}

func (s *Server) visit(conn *net.UnixConn) (status int, err error) {
	var guest launcher.Guest
	fds, err := receiveDescriptors(conn, len(guest.Stdio))
	defer func() {
		for _, fd := range fds {
			unix.Close(fd)
		}
	}()
	if err != nil {
		return refusedStatus, err
	}
	var asked request
	messages := json.NewDecoder(conn)
	if err := messages.Decode(&asked); err != nil || len(asked.Args) == 0 {
		return refusedStatus, errors.Join(errors.New("the request names no command"), err)
	}

	signals, over := make(chan syscall.Signal), make(chan struct{})
	defer close(over)
	go func() {
		defer close(signals)
		for sig := syscall.Signal(0); messages.Decode(&sig) == nil; {
			select {
			case signals <- sig:
			case <-over:
				return
			}
		}
	}()
	guest = launcher.Guest{
		Args: asked.Args, Env: asked.Env, Stdio: [3]int(fds), Terminal: asked.Terminal, Signals: signals,
		Warn: func(text string) { _ = json.NewEncoder(conn).Encode(reply{Message: text}) }, // as in receive
	}
	if id, err := identify(string(asked.Dir)); err == nil && id == asked.DirID {
		guest.Dir = string(asked.Dir)
	}
	return s.run(guest)
}

// receiveDescriptors returns what has come, even with an error.
func receiveDescriptors(conn *net.UnixConn, count int) (fds []int, err error) {
	control := make([]byte, unix.CmsgSpace(4*count))
	_, size, _, _, err := conn.ReadMsgUnix(make([]byte, 1), control)
	if err != nil {
		return nil, err
	}
	if messages, _ := unix.ParseSocketControlMessage(control[:size]); len(messages) > 0 {
		fds, _ = unix.ParseUnixRights(&messages[0])
	}
	if len(fds) != count {
		return fds, errors.New("halinit did not get the caller's stdio; it may be out of descriptors")
	}
	return fds, nil
}
