package hal

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/halinit/halinit/hal/internal/link"
	base "github.com/halinit/halinit/interfaces/base/v1_0"
	manager12 "github.com/halinit/halinit/interfaces/manager/v1_2"
)

// Register offers a HAL under an instance name, usually "default", for each
// interface that it implements. It replaces any HAL of that name, and is served in
// the background from now on. A refusal matches [ErrNotDeclared] or [ErrDenied].
func Register(ctx context.Context, instance string, service *base.IBaseProxy) error {
	return serverOf(ctx).register(ctx, &offer{instance: instance, service: service})
}

// RegisterLazy is like [Register], for a process that is to run only while it has
// clients. Its rc service should be disabled and oneshot, and have an interface
// line for each name that clients ask for.
func RegisterLazy(ctx context.Context, instance string, service *base.IBaseProxy) error {
	return serverOf(ctx).register(ctx, &offer{instance: instance, service: service, lazy: true})
}

// Serve blocks until the process should exit. It returns nil on SIGTERM or SIGINT
// and when ctx ends, and an error if halinit is gone.
//
// If all the HALs were registered with [RegisterLazy], it also returns nil once none
// has had a client for ro.halinit.lazy_idle_ms. They are then unregistered, so the
// next client starts a new process as soon as this one has exited.
func Serve(ctx context.Context) error {
	ctx, stop := signal.NotifyContext(ctx, syscall.SIGTERM, os.Interrupt)
	defer stop()
	err := serverOf(ctx).serve(ctx)
	if ctx.Err() != nil {
		return nil // Whatever was interrupted, the process was asked to end.
	}
	return err
}

// servers holds what has been registered: by the process under nil, and by each
// test that has a private link under that.
var servers struct {
	sync.Mutex
	byLink map[*link.Link]*server
}

func serverOf(ctx context.Context) *server {
	private := link.Private(ctx)
	servers.Lock()
	defer servers.Unlock()
	if servers.byLink == nil {
		servers.byLink = map[*link.Link]*server{}
	}
	if servers.byLink[private] == nil {
		servers.byLink[private] = &server{offers: map[string]*offer{}, idle: make(chan struct{}, 1)}
		if private != nil {
			go forget(private)
		}
	}
	return servers.byLink[private]
}

func forget(private *link.Link) {
	<-private.Conn.Done()
	servers.Lock()
	defer servers.Unlock()
	delete(servers.byLink, private)
}

type server struct {
	idle chan struct{} // some lazy HAL has lost its last client

	mu     sync.Mutex        // held while what is registered changes
	link   *link.Link        // by which the offers were made
	offers map[string]*offer // by descriptor and instance
}

// offer is one registration and, if it is lazy, its IClientCallback.
type offer struct {
	instance string
	service  *base.IBaseProxy
	lazy     bool

	chain []string
	inUse atomic.Bool
	idle  chan<- struct{}
}

func (s *server) register(ctx context.Context, o *offer) error {
	if o.service == nil {
		return fmt.Errorf("cannot register instance %q: the HAL is nil", o.instance)
	}
	chain, err := o.service.InterfaceChain(ctx)
	if err != nil || len(chain) == 0 {
		return fmt.Errorf("cannot register instance %q: %w", o.instance, cmp.Or(err, errors.New("it has no interface chain")))
	}
	o.chain, o.idle = chain, s.idle
	l, err := link.Open(ctx)
	if err != nil {
		return failure("register", chain[0], o.instance, err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.link != l {
		s.link = l
		clear(s.offers)
	}
	if err := o.add(ctx, l); err != nil {
		return failure("register", chain[0], o.instance, err)
	}
	for _, descriptor := range chain {
		delete(s.offers, descriptor+"/"+o.instance) // The newcomer has replaced it.
	}
	s.offers[chain[0]+"/"+o.instance] = o
	return nil
}

func (o *offer) add(ctx context.Context, l *link.Link) error {
	added, err := l.Manager.AddWithChain(ctx, o.instance, o.service, o.chain)
	if err != nil {
		return err
	}
	if !added {
		return o.whyRefused(ctx, l)
	}
	if !o.lazy {
		return nil
	}
	added, err = l.Manager.RegisterClientCallback(ctx, o.chain[0], o.instance, o.service, manager12.NewIClientCallback(o))
	if err == nil && !added {
		return errors.New("the service manager will not report its clients; halinit's log says why")
	}
	return err
}

func (o *offer) whyRefused(ctx context.Context, l *link.Link) error {
	reg, err := l.Registry(ctx)
	if err != nil {
		return err
	}
	outcome, reason, err := reg.ExplainRefusal(ctx, o.instance, o.chain)
	if err != nil {
		return fmt.Errorf("it was refused, and the reason could not be had: %w", err)
	}
	return refused(outcome, reason)
}

// OnClients implements IClientCallback.
func (o *offer) OnClients(_ context.Context, registered *base.IBaseProxy, hasClients bool) error {
	registered.Release()
	o.inUse.Store(hasClients)
	if !hasClients {
		select {
		case o.idle <- struct{}{}:
		default:
		}
	}
	return nil
}

func (s *server) serve(ctx context.Context) error {
	s.mu.Lock()
	l := s.link
	s.mu.Unlock()
	if l == nil {
		return errors.New("nothing to serve: register a HAL first")
	}
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-l.Conn.Done():
			return errLost
		case <-s.idle:
			if retired, err := s.retire(ctx); retired || err != nil {
				return err
			}
		}
	}
}

// retire unregisters every HAL if all are lazy and idle, or else none. The manager
// has the last word, since a client may have come that we have yet to hear of.
func (s *server) retire(ctx context.Context) (bool, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, o := range s.offers {
		if !o.lazy || o.inUse.Load() {
			return false, nil
		}
	}
	var removed []*offer
	for _, o := range s.offers {
		ok, err := s.link.Manager.TryUnregister(ctx, o.chain[0], o.instance, o.service)
		if err != nil {
			return false, failure("unregister", o.chain[0], o.instance, err)
		}
		if !ok {
			return false, s.restore(ctx, removed)
		}
		removed = append(removed, o)
	}
	clear(s.offers)
	return true, nil
}

func (s *server) restore(ctx context.Context, offers []*offer) error {
	for _, o := range offers {
		if err := o.add(ctx, s.link); err != nil {
			return failure("register", o.chain[0], o.instance, err)
		}
	}
	return nil
}
