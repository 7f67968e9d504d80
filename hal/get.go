package hal

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/halinit/halinit/hal/internal/link"
	"github.com/halinit/halinit/hwbinder"
	base "github.com/halinit/halinit/interfaces/base/v1_0"
	registry "github.com/halinit/halinit/internal/manager/halinit.registry/v1_0"
)

// cancelTimeout bounds asking why a HAL has not come, once the caller's time is up.
const cancelTimeout = time.Second

// Get returns an instance of the interface with that descriptor, such as
// "android.hardware.ir@1.0::IConsumerIr". Release it when done: a lazy HAL runs
// for as long as anyone holds it.
//
// If the HAL is not registered, Get has its service started and waits. It fails at
// once with [ErrNotDeclared] or [ErrDenied], and with [ErrUnavailable] as soon as
// the service has failed. A service that merely never registers is waited for
// until ctx ends; the error then matches both ErrUnavailable and ctx's.
//
// A HAL that the manifest declares as passthrough is loaded into this process, if
// the program imports package passthrough.
func Get(ctx context.Context, descriptor, instance string) (*base.IBaseProxy, error) {
	return request{descriptor, instance, true}.get(ctx)
}

// TryGet is like [Get], but fails with [ErrUnavailable] instead of waiting. It
// still has the HAL's service started.
func TryGet(ctx context.Context, descriptor, instance string) (*base.IBaseProxy, error) {
	return request{descriptor, instance, false}.get(ctx)
}

// Instances returns the sorted names of the instances of an interface that are
// registered or declared, so it includes lazy HALs that are not running.
func Instances(ctx context.Context, descriptor string) ([]string, error) {
	var registered, declared []string
	l, err := link.Open(ctx)
	if err == nil {
		registered, err = l.Manager.ListByInterface(ctx, descriptor)
	}
	if err == nil {
		declared, err = l.Manager.ListManifestByInterface(ctx, descriptor)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot list the instances of %s: %w", descriptor, err)
	}
	all := slices.Concat(registered, declared)
	slices.Sort(all)
	return slices.Compact(all), nil
}

type request struct {
	descriptor, instance string
	wait                 bool
}

func (r request) get(ctx context.Context) (*base.IBaseProxy, error) {
	service, err := r.find(ctx)
	if errors.Is(err, ErrNotDeclared) && link.Private(ctx) != nil { // A test has no halinit to ask why.
		return nil, fmt.Errorf("cannot get %s/%s: %w", r.descriptor, r.instance,
			&refusal{ErrNotDeclared, "this test has not registered it; to wait for it, name it in haltest.New"})
	}
	if err != nil {
		return nil, failure("get", r.descriptor, r.instance, err)
	}
	return service, nil
}

func (r request) find(ctx context.Context) (*base.IBaseProxy, error) {
	l, err := link.Open(ctx)
	if err != nil {
		return nil, err
	}
	return r.resolve(ctx, l, nil)
}

// verify pings a HAL that was found registered: the manager may not have heard yet
// of a server that has just died.
func (r request) verify(ctx context.Context, l *link.Link, service *base.IBaseProxy) (*base.IBaseProxy, error) {
	err := service.Ping(ctx)
	if err == nil {
		return service, nil
	}
	defer service.Release()
	if errors.Is(err, hwbinder.ErrDeadObject) {
		return r.resolve(ctx, l, service)
	}
	return nil, fmt.Errorf("it is registered but does not answer: %w", err)
}

// resolve asks once, and so has a service that fails started once. A HAL that is
// the object dead counts as not registered.
func (r request) resolve(ctx context.Context, l *link.Link, dead *base.IBaseProxy) (*base.IBaseProxy, error) {
	reg, err := l.Registry(ctx)
	if err != nil {
		return nil, err
	}
	w := &waiter{result: make(chan resolution, 1)}
	defer w.close()
	var callback *registry.IWaiterProxy
	if r.wait {
		callback = registry.NewIWaiter(w)
	}
	outcome, reason, service, err := reg.Resolve(ctx, r.descriptor, r.instance, dead, callback)
	switch {
	case err != nil && r.wait && ctx.Err() != nil:
		return nil, r.giveUp(ctx, reg, callback)
	case err != nil:
		return nil, err
	case outcome == registry.OutcomeOk:
		return r.verify(ctx, l, service)
	case outcome == registry.OutcomePassthrough:
		return r.load(ctx, l, reason)
	case outcome != registry.OutcomePending || !r.wait:
		return nil, refused(outcome, reason)
	}
	select {
	case result := <-w.result:
		if result.service == nil {
			return nil, &refusal{ErrUnavailable, result.reason}
		}
		return result.service, nil
	case <-l.Conn.Done():
		return nil, errLost
	case <-ctx.Done():
		return nil, r.giveUp(ctx, reg, callback)
	}
}

// giveUp withdraws the waiter once ctx has ended, and returns the error for that.
func (r request) giveUp(ctx context.Context, reg *registry.IRegistryProxy, callback *registry.IWaiterProxy) error {
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), cancelTimeout)
	defer cancel()
	reason, _ := reg.Cancel(grace, r.descriptor, r.instance, callback) // The reason is a courtesy.
	return fmt.Errorf("%w: %w", ctx.Err(), &refusal{ErrUnavailable, cmp.Or(reason, "it was not registered in time")})
}

func (r request) load(ctx context.Context, l *link.Link, reason string) (*base.IBaseProxy, error) {
	if link.LoadPassthrough == nil {
		return nil, &refusal{ErrNotDeclared, reason + ", and this program does not import package hal/passthrough"}
	}
	service, err := link.LoadPassthrough(ctx, r.descriptor, r.instance)
	if err == nil {
		_ = l.Manager.RegisterPassthroughClient(ctx, r.descriptor, r.instance) // Only lshal would miss it.
	}
	return service, err
}

type resolution struct {
	service *base.IBaseProxy
	reason  string
}

// waiter is an IWaiter. It releases a HAL that comes too late, which would
// otherwise keep running.
type waiter struct {
	mu     sync.Mutex
	closed bool
	result chan resolution
}

func (w *waiter) OnResolved(_ context.Context, service *base.IBaseProxy, reason string) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.closed {
		service.Release()
		return nil
	}
	w.closed = true
	w.result <- resolution{service, reason}
	return nil
}

func (w *waiter) close() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.closed = true
	select {
	case late := <-w.result:
		late.service.Release()
	default:
	}
}
