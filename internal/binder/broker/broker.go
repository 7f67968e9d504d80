// Package broker is the half of the userspace binder driver that runs in halinit.
// It plays the kernel's part for control only: it knows every object and who holds
// it, vouches for callers, links them to servers, and reports deaths. Calls do not
// pass through it.
//
// Each connection has one goroutine and no thread. All state is under one lock,
// under which nothing waits.
package broker

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"runtime/debug"
	"sync"

	"github.com/halinit/halinit/internal/binder/brokerproto"
	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/sys/accept"
	"github.com/halinit/halinit/internal/sys/peer"
)

const (
	// managerHandlers is more than one uid can occupy, so that clients who stall
	// the manager's calls back to them cannot keep others from it.
	managerHandlers = 1 << 16
	// maxBacklog is the unread messages at which a process is no longer listened to.
	maxBacklog = 256
)

// Broker is one binder domain.
type Broker struct {
	log     *slog.Logger
	ctx     context.Context
	cancel  context.CancelFunc
	manager *Member
	running sync.WaitGroup

	mu sync.Mutex
	domain
}

// New starts a domain with this process as its context manager, which serves
// config.Context as handle 0.
func New(config driver.Config) (*Broker, error) {
	if config.Context == nil {
		return nil, errors.New("a binder domain needs a context object")
	}
	if config.MaxHandlers <= 0 {
		config.MaxHandlers = managerHandlers
	}
	config = config.WithDefaults()
	b := &Broker{log: config.Logger, domain: newDomain(config.Logger, defaultLimits)}
	b.ctx, b.cancel = context.WithCancel(context.Background())

	// The manager is the first process, and joins as any other would.
	var err error
	if b.manager, err = b.Join(driver.Self(), config); err != nil {
		b.cancel()
		return nil, err
	}
	return b, nil
}

// Serve admits the processes that connect to a "unixpacket" listener. It returns
// once the broker or the listener is closed, and closes the listener.
func (b *Broker) Serve(listener *net.UnixListener) {
	defer listener.Close()
	defer context.AfterFunc(b.ctx, func() { listener.Close() })()
	accept.Loop(listener, b.log, func(conn *net.UnixConn, cred peer.Cred) { b.admit(conn, cred) })
}

// Close ends the domain. Every process in it finds its connection closed.
func (b *Broker) Close() error {
	b.mu.Lock()
	b.cancel()
	b.mu.Unlock()
	err := b.manager.Close()
	b.running.Wait()
	return err
}

// admit takes over conn. It returns nil if it has refused that.
func (b *Broker) admit(conn brokerproto.Conn, cred peer.Cred) *process {
	socket, err := brokerproto.NewSocket(conn)
	if err != nil {
		return nil
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.ctx.Err() != nil {
		socket.Close()
		return nil
	}
	outbox := brokerproto.NewOutbox(socket)
	p, refusal := b.join(cred, outbox)
	if p == nil {
		outbox.Post(refusal)
		socket.Close()
		return nil
	}
	b.running.Go(func() {
		defer b.dismiss(p)
		defer socket.Close()
		defer context.AfterFunc(b.ctx, func() { socket.Close() })()
		if err := b.converse(p, socket, outbox); !errors.Is(err, io.EOF) {
			b.log.Warn("dropped a binder connection", "peer", cred.String(), "error", err)
		}
	})
	return p
}

func (b *Broker) converse(p *process, socket *brokerproto.Socket, outbox *brokerproto.Outbox) error {
	for {
		if p.id != brokerproto.Manager {
			outbox.WaitBelow(maxBacklog)
		}
		m, err := socket.ReadMessage(0)
		if err == nil {
			err = b.guarded(func() error { return b.handle(p, m) })
		}
		if err != nil {
			return err
		}
	}
}

func (b *Broker) dismiss(p *process) {
	err := b.guarded(func() error {
		b.leave(p)
		return nil
	})
	if err != nil {
		b.log.Error("cannot clear up after a binder connection", "peer", p.cred.String(), "error", err)
	}
}

// guarded runs f under the lock, and keeps a panic from ending halinit.
func (b *Broker) guarded(f func() error) (err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
		}
	}()
	return f()
}
