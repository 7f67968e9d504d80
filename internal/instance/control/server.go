package control

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"runtime/debug"
	"sync"
	"time"

	"github.com/halinit/halinit/internal/log/servicelog"
	"github.com/halinit/halinit/internal/sys/accept"
	"github.com/halinit/halinit/internal/sys/peer"
	"github.com/halinit/halinit/internal/sys/rundir"
)

// graceTime is how long the requests under way may still take once the server closes.
const graceTime = time.Second

// Handler answers a request. It may send log lines ahead of its reply. Its
// context ends when the client goes away.
type Handler func(ctx context.Context, caller peer.Cred, request Request, send func(servicelog.Line) error) (Reply, error)

// Server answers on an instance's control socket.
type Server struct {
	handler  Handler
	log      *slog.Logger
	listener *net.UnixListener

	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup

	mu     sync.Mutex
	open   map[uint32]int // connections by uid
	others int            // those that count towards MaxTotal
}

// Serve listens in the runtime folder and answers until [Server.Close].
func Serve(dir rundir.Dir, log *slog.Logger, handler Handler) (*Server, error) {
	listener, err := dir.Listen("unix", rundir.ControlSocket)
	if err != nil {
		return nil, err
	}
	s := &Server{handler: handler, log: log, listener: listener, open: map[uint32]int{}}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	s.running.Go(func() { accept.Loop(listener, log, s.receive) })
	return s, nil
}

// Close stops listening, and cuts off the requests that do not end soon.
func (s *Server) Close() error {
	err := s.listener.Close()
	defer time.AfterFunc(graceTime, s.cancel).Stop()
	s.running.Wait()
	s.cancel()
	return err
}

func (s *Server) receive(conn *net.UnixConn, caller peer.Cred) {
	leave, err := s.admit(caller.UID)
	if err != nil {
		// A new socket has room for this, so it cannot block.
		_ = json.NewEncoder(conn).Encode(Reply{Last: true, Error: err.Error()})
		conn.Close()
		return
	}
	s.running.Go(func() {
		defer leave()
		s.converse(conn, caller)
	})
}

func (s *Server) admit(uid uint32) (leave func(), err error) {
	weight := 1
	if uid == 0 || int(uid) == os.Geteuid() {
		weight = 0
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.open[uid] >= MaxConnections:
		return nil, fmt.Errorf("uid %d already has %d requests under way, which is the limit", uid, MaxConnections)
	case s.others+weight > MaxTotal:
		return nil, fmt.Errorf("unprivileged users already have %d requests under way, which is the limit", MaxTotal)
	}
	s.open[uid]++
	s.others += weight
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.others -= weight
		if s.open[uid]--; s.open[uid] == 0 {
			delete(s.open, uid)
		}
	}, nil
}

func (s *Server) converse(conn *net.UnixConn, caller peer.Cred) {
	ctx, hangUp := context.WithCancel(s.ctx)
	defer hangUp()
	context.AfterFunc(ctx, func() { conn.Close() })
	replies := json.NewEncoder(conn)

	stalled := time.AfterFunc(requestTime, func() { _ = conn.CloseRead() })
	request, err := readRequest(conn)
	stalled.Stop()

	var reply Reply
	if err == nil {
		s.running.Go(func() {
			// A client has nothing more to say, so this returns when it has gone.
			_, _ = conn.Read(make([]byte, 1))
			hangUp()
		})
		reply, err = s.handle(ctx, caller, request, func(line servicelog.Line) error { return replies.Encode(Reply{Line: &line}) })
	}
	if err != nil {
		reply = Reply{Error: err.Error()}
	}
	if request.Op != OpLogs {
		defer time.AfterFunc(replyTime, hangUp).Stop()
	}
	reply.Last = true
	_ = replies.Encode(reply) // A client that has gone needs no answer.
}

func readRequest(conn io.Reader) (Request, error) {
	var request Request
	line, err := bufio.NewReaderSize(conn, MaxRequest).ReadSlice('\n')
	if errors.Is(err, bufio.ErrBufferFull) {
		return request, fmt.Errorf("the request is longer than %d bytes", MaxRequest)
	} else if err != nil {
		return request, fmt.Errorf("no whole request came within %v: %w", requestTime, err)
	}
	if err := json.Unmarshal(line, &request); err != nil {
		return request, fmt.Errorf("malformed request: %w", err)
	}
	return request, nil
}

func (s *Server) handle(ctx context.Context, caller peer.Cred, request Request, send func(servicelog.Line) error) (reply Reply, err error) {
	defer func() {
		if r := recover(); r != nil {
			s.log.Error("a control request panicked", "op", string(request.Op), "panic", fmt.Sprint(r), "stack", string(debug.Stack()))
			err = errors.New("internal error; see halinit's log")
		}
	}()
	return s.handler(ctx, caller, request, send)
}
