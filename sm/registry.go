package sm

import (
	"context"
	"sync/atomic"

	base "github.com/halinit/halinit/interfaces/base/v1_0"
	registry "github.com/halinit/halinit/internal/manager/halinit.registry/v1_0"
)

// pageSize bounds the text in one reply to describe, well below a parcel's limit.
const pageSize = 512 << 10

// registryService is halinit.registry@1.0::IRegistry. It has no entry of its own,
// so no manifest or policy can keep a client from learning why it was refused.
type registryService struct {
	*Manager
	// listing is kept between the pages of a listing, so that it is sorted only once.
	// One that began later will do as well.
	listing atomic.Pointer[catalog]
}

func (m *registryService) Resolve(
	ctx context.Context, fqName, instance string, dead *base.IBaseProxy, waiter *registry.IWaiterProxy,
) (registry.Outcome, string, *base.IBaseProxy, error) {
	defer dead.Release()
	defer waiter.Release()
	object, refused := m.find(ctx, query{fqName, instance, dead.Binder().ID(), waiter.Binder()})
	if refused != nil {
		return refused.outcome, refused.reason, nil, nil
	}
	return registry.OutcomeOk, "", base.AsIBase(object), nil
}

func (m *registryService) Cancel(ctx context.Context, fqName, instance string, waiter *registry.IWaiterProxy) (string, error) {
	defer waiter.Release()
	name, _ := parseName(fqName, instance) // What does not parse has no waiters.
	m.mu.Lock()
	defer m.mu.Unlock()
	w := m.wants[name]
	if w == nil || w.waiters[waiter.Binder().ID()] == nil {
		return "", nil
	}
	w.waiters[waiter.Binder().ID()].end()
	reason := m.whyMissing(name)
	m.warn("a client gave up waiting for a HAL", name.String(), reason, callerOf(ctx))
	return reason, nil
}

func (m *registryService) ExplainRefusal(ctx context.Context, instance string, chain []string) (registry.Outcome, string, error) {
	caller := callerOf(ctx)
	parsed, refused := m.vetChain(caller, instance, chain)
	if refused == nil {
		m.locked(func() { refused = m.checkChain(caller, parsed) })
	}
	if refused == nil {
		return registry.OutcomeOk, "the service manager refused it, for a reason that has passed", nil
	}
	return refused.outcome, refused.reason, nil
}

func (m *registryService) Describe(_ context.Context, after string) (page []registry.Entry, more bool, _ error) {
	const overhead = 400 // of an entry's struct and the objects for its buffers
	c := m.listing.Load()
	if c == nil || after == "" {
		c = m.newCatalog()
		m.listing.Store(c)
	}
	size := 0
	for name, e := range m.describe(c, after) {
		if isBase(name) {
			continue
		}
		if size > pageSize {
			return page, true, nil
		}
		size += overhead + len(e.Name) + len(e.Service) + len(e.Manifest) + 4*len(e.ClientPids)
		page = append(page, e)
	}
	m.listing.CompareAndSwap(c, nil)
	return page, false, nil
}
