// Package link holds a process's one connection to halinit, for package hal and
// its sub-packages to share.
package link

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/halinit/halinit/hwbinder"
	base "github.com/halinit/halinit/interfaces/base/v1_0"
	manager12 "github.com/halinit/halinit/interfaces/manager/v1_2"
	registry "github.com/halinit/halinit/internal/manager/halinit.registry/v1_0"
)

// LoadPassthrough loads a HAL into this process. Package passthrough sets it when
// it is initialized, so a program that does not import that links no dynamic loader.
var LoadPassthrough func(ctx context.Context, descriptor, instance string) (*base.IBaseProxy, error)

// Link is a connection and the service manager at its other end.
type Link struct {
	Conn       *hwbinder.Conn
	Manager    *manager12.IServiceManagerProxy
	RuntimeDir string // as it was dialled

	registry atomic.Pointer[registry.IRegistryProxy]
}

var current struct {
	sync.Mutex
	link *Link
}

// Open returns the context's private link, or else the process's. That connects on
// first use, and again if halinit has gone since.
func Open(ctx context.Context) (*Link, error) {
	if l := Private(ctx); l != nil {
		return l, nil
	}
	current.Lock()
	defer current.Unlock()
	if l := current.link; l != nil {
		select {
		case <-l.Conn.Done():
			_ = l.Conn.Close() // It is lost already.
			current.link = nil
		default:
			return l, nil
		}
	}
	var err error
	current.link, err = Dial(ctx, "")
	return current.link, err
}

// Dial returns a new link, by that runtime folder or else the usual one.
func Dial(ctx context.Context, runtimeDir string) (*Link, error) {
	conn, err := hwbinder.Open(ctx, hwbinder.Options{RuntimeDir: runtimeDir})
	if err != nil {
		return nil, err
	}
	object, err := conn.ContextObject()
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return &Link{Conn: conn, Manager: manager12.AsIServiceManager(object), RuntimeDir: runtimeDir}, nil
}

type privateKey struct{}

// WithPrivate returns a context in which l takes the place of the process's link.
func WithPrivate(ctx context.Context, l *Link) context.Context {
	return context.WithValue(ctx, privateKey{}, l)
}

// Private returns the link that [WithPrivate] has put into ctx, or nil.
func Private(ctx context.Context) *Link {
	l, _ := ctx.Value(privateKey{}).(*Link)
	return l
}

// Registry returns the service manager's second interface, which stays the link's.
func (l *Link) Registry(ctx context.Context) (*registry.IRegistryProxy, error) {
	if r := l.registry.Load(); r != nil {
		return r, nil
	}
	r, err := registry.Find(ctx, l.Manager)
	if err != nil {
		return nil, fmt.Errorf("cannot reach the service manager: %w", err)
	}
	if !l.registry.CompareAndSwap(nil, r) {
		r.Release()
	}
	return l.registry.Load(), nil
}
