package kernel

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/halinit/halinit/internal/binder/abi"
)

// remote is an object in another process. However many counts it has, it holds
// one strong reference in the kernel.
type remote struct {
	driver *Driver
	handle uint32
	count  atomic.Int64 // falls only under remotes.mu

	// Guarded by remotes.mu, and set once somebody asks for the lifetime.
	cookie   uint64
	lifetime context.Context
	die      context.CancelFunc

	census census
}

// remotes has one value for each handle that the process holds.
type remotes struct {
	// mu is held while writing, since the kernel reuses a handle once it is released.
	mu         sync.Mutex
	byHandle   map[uint32]*remote
	byCookie   map[uint64]*remote
	lastCookie uint64
	out        abi.Stream // a field, so that it is on the heap
}

// obtain returns a count on a handle, which the transaction that brought it must
// still be keeping alive.
func (rs *remotes) obtain(d *Driver, handle uint32) *remote {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	r := rs.byHandle[handle]
	if r == nil {
		r = &remote{driver: d, handle: handle}
		rs.byHandle[handle] = r
		rs.out = rs.out.Handle(abi.BCAcquire, handle)
		rs.flush(d)
	}
	r.Acquire()
	return r
}

// flush writes commands that have no answer, which any thread may do.
func (rs *remotes) flush(d *Driver) {
	out := rs.out
	rs.out = rs.out[:0]
	if !d.device.enter() {
		return
	}
	defer d.device.leave()
	if _, _, err := d.device.exchange(out, nil); err != nil {
		d.config.Logger.Error("cannot update a binder reference", "error", err)
	}
}

// died ends a lifetime, unless its object has been released meanwhile.
func (rs *remotes) died(cookie uint64) {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	if r := rs.byCookie[cookie]; r != nil {
		r.die()
	}
}

// Acquire implements [driver.Object].
func (r *remote) Acquire() { r.count.Add(1) }

// Release implements [driver.Object].
func (r *remote) Release() {
	rs := &r.driver.remotes
	rs.mu.Lock()
	defer rs.mu.Unlock()
	if r.count.Add(-1) > 0 {
		return
	}
	delete(rs.byHandle, r.handle)
	if r.lifetime != nil {
		delete(rs.byCookie, r.cookie)
		r.die() // Nobody listens any more; this frees the context.
		rs.out = rs.out.Death(abi.BCClearDeath, r.handle, r.cookie)
	}
	rs.out = rs.out.Handle(abi.BCRelease, r.handle)
	rs.flush(r.driver)
}

// Lifetime implements [driver.Remote].
func (r *remote) Lifetime() context.Context {
	rs := &r.driver.remotes
	rs.mu.Lock()
	defer rs.mu.Unlock()
	if r.lifetime == nil {
		rs.lastCookie++
		r.cookie = rs.lastCookie
		r.lifetime, r.die = context.WithCancel(r.driver.ctx)
		rs.byCookie[r.cookie] = r
		rs.out = rs.out.Death(abi.BCRequestDeath, r.handle, r.cookie)
		rs.flush(r.driver)
	}
	return r.lifetime
}
