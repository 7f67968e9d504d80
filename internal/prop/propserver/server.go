package propserver

import (
	"context"
	"errors"
	"fmt"
	"net"
	"runtime/debug"
	"strings"
	"sync"
	"time"

	"github.com/halinit/halinit/internal/prop/setproto"
	"github.com/halinit/halinit/internal/sys/accept"
	"github.com/halinit/halinit/internal/sys/peer"
	"github.com/halinit/halinit/internal/sys/rundir"
	"github.com/halinit/halinit/internal/text/proprule"
)

// patience is how long a client may take to send its request, as on Android, and to take the reply.
const patience = 2 * time.Second

// ServerOptions configures a [Server].
type ServerOptions struct {
	// Authorize decides whether a caller may set a property; its error is what
	// the caller is told. A next_boot.NAME is put to it under both names. If it is
	// nil, only root and halinit's own uid may set anything.
	Authorize func(caller peer.Cred, name, value string) error
	// Control carries out a ctl.VERB and returns once it is done.
	Control func(ctx context.Context, verb, target string) error
	// Android also publishes /dev/socket/property_service and /dev/__properties__
	// below the store's root, where Android's libc looks. A failure is only logged.
	Android bool
}

// Server answers Android's property_service protocol, versions 1 and 2.
type Server struct {
	store   *Store
	options ServerOptions
	callers callers

	mu            sync.Mutex
	listeners     []*net.UnixListener
	published     []*androidFiles
	servesAndroid bool

	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup
}

// Serve listens in the store's runtime folder and answers until [Server.Close].
func Serve(store *Store, options ServerOptions) (*Server, error) {
	if store.runtime == "" {
		return nil, errors.New("cannot serve properties: the store has no runtime folder")
	}
	listener, err := store.runtime.Listen("unix", rundir.PropertySocket)
	if err != nil {
		return nil, err
	}
	s := &Server{store: store, options: options}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	s.listen(listener)
	if options.Android {
		if err := s.publishBelow(store.root); err != nil {
			store.log.Info("properties are not published for Android's libc", "reason", err)
		}
	}
	return s, nil
}

func (s *Server) listen(listener *net.UnixListener) {
	s.listeners = append(s.listeners, listener)
	s.running.Go(func() { accept.Loop(listener, s.store.log, s.receive) })
}

// Close stops listening, cancels the requests under way and waits for their replies to be sent.
func (s *Server) Close() error {
	s.cancel()
	var errs []error
	s.mu.Lock()
	for _, files := range s.published {
		errs = append(errs, s.withdraw(files))
	}
	for _, listener := range s.listeners {
		errs = append(errs, listener.Close())
	}
	s.published = nil
	s.mu.Unlock()
	s.running.Wait()
	return errors.Join(errs...)
}

func (s *Server) receive(conn *net.UnixConn, caller peer.Cred) {
	seat, err := s.callers.admit(caller.UID, conn)
	if err != nil {
		s.store.log.Debug("refusing a property client", "caller", caller, "error", err)
		// Whatever has arrived says which protocol to refuse in, and reading it cannot block.
		_ = conn.CloseRead()
		request, unread := setproto.ReadRequest(conn)
		request.WantsCause = request.WantsCause || unread != nil
		reply(conn, request, err)
		return
	}
	s.running.Go(func() {
		defer seat.leave()
		request, err := s.read(conn)
		if err == nil {
			seat.heard()
			err = s.handle(caller, request.Name, request.Value)
		}
		if err != nil {
			s.store.log.Debug("a set failed", "caller", caller, "error", proprule.SetError(request.Name, err))
		}
		reply(conn, request, err)
	})
}

func (s *Server) read(conn *net.UnixConn) (setproto.Request, error) {
	// Shutting the socket, unlike a deadline, still lets a request be read that came
	// in time while halinit was kept off the CPU.
	hangUp := func() { _ = conn.CloseRead() }
	defer time.AfterFunc(patience, hangUp).Stop()
	defer context.AfterFunc(s.ctx, hangUp)()
	return setproto.ReadRequest(conn)
}

// reply answers and hangs up. A client that has gone needs no answer.
func reply(conn *net.UnixConn, request setproto.Request, err error) {
	defer conn.Close()
	defer time.AfterFunc(patience, func() { conn.Close() }).Stop()
	_, _ = conn.Write(request.AppendReply(nil, err))
}

func (s *Server) handle(caller peer.Cred, name, value string) (err error) {
	defer func() {
		if r := recover(); r != nil {
			s.store.log.Error("a property request panicked", "name", name, "panic", fmt.Sprint(r), "stack", string(debug.Stack()))
			err = errors.New("internal error; see halinit's log")
		}
	}()
	if err := proprule.Check(name, value); err != nil {
		return err
	}
	if err := s.authorize(caller, name, value); err != nil {
		return &setproto.Error{Code: setproto.PermissionDenied, Cause: err.Error()}
	}
	verb, control := strings.CutPrefix(name, proprule.ControlPrefix)
	switch {
	case !control:
		return s.store.set(setter{uid: caller.UID}, name, value)
	case s.options.Control == nil:
		return errors.New("no supervisor takes ctl.* requests")
	}
	return s.options.Control(s.ctx, verb, value)
}

func (s *Server) authorize(caller peer.Cred, name, value string) error {
	if target, staged := strings.CutPrefix(name, proprule.StagedPrefix); staged && stageable(target) {
		if err := s.authorize(caller, target, value); err != nil {
			return err
		}
	}
	rule := ""
	switch {
	case s.options.Authorize != nil:
		if err := s.options.Authorize(caller, name, value); err != nil {
			return err
		}
	case !privileged(caller.UID):
		rule = "only root and halinit's own user may set properties"
	}
	if strings.HasPrefix(name, proprule.StatePrefix) {
		rule = "only halinit sets init.svc.*"
	}
	if rule == "" {
		return nil
	}
	s.store.log.Warn("refused to set a property", "caller", caller, "name", name, "rule", rule)
	return fmt.Errorf("%w: %s", proprule.ErrPermission, rule)
}
