package user

import (
	"context"
	"encoding/binary"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"github.com/halinit/halinit/internal/binder/brokerproto"
	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/binder/shm"
)

// dyingTime allows for a dying process to close all its descriptors.
const dyingTime = 250 * time.Millisecond

// remote implements [driver.Remote].
type remote struct {
	driver  *Driver
	address brokerproto.Address
	owner   *owner
	count   atomic.Int64 // falls to zero, or rises from it, only under Driver.mu

	// Guarded by Driver.mu.
	claims   uint64 // that the broker has on record
	watchers []*watcher
}

// Number implements [driver.Numbered].
func (r *remote) Number() int64 { return numberOf(r.address.Key) }

// numberOf gives away half of a key, to tracers, who are as trusted as the broker.
func numberOf(key brokerproto.Key) int64 { return int64(binary.LittleEndian.Uint64(key[:])) }

func (r *remote) Acquire() { r.count.Add(1) }

func (r *remote) Release() {
	for count := r.count.Load(); count > 1; count = r.count.Load() {
		if r.count.CompareAndSwap(count, count-1) {
			return
		}
	}
	d := r.driver
	d.mu.Lock()
	defer d.mu.Unlock()
	if r.count.Add(-1) == 0 {
		delete(d.remotes, r.address)
		d.giveBack(r.address, r.claims)
		r.owner.remotes--
		d.forgetIfUnused(r.owner)
	}
}

func (r *remote) Lifetime() context.Context { return r.owner.ctx }

// Transact tries again if the call has not reached the server. That alone does not
// tell a dead server from one that is out of descriptors, but the broker can.
func (r *remote) Transact(ctx context.Context, code uint32, request, reply *driver.Parcel) error {
	if r.address == brokerproto.ContextAddress {
		r.driver.tap.SentToManager(code, request)
	}
	err := r.attempt(ctx, code, request, reply)
	for _, pause := range [...]time.Duration{0, dyingTime} {
		if !errors.Is(err, shm.ErrUndelivered) {
			break
		}
		select {
		case <-time.After(pause):
		case <-r.owner.ctx.Done():
		case <-ctx.Done():
			return ctx.Err()
		}
		err = r.attempt(ctx, code, request, reply)
	}
	return err
}

func (r *remote) attempt(ctx context.Context, code uint32, request, reply *driver.Parcel) error {
	link, err := r.link(ctx)
	if err != nil {
		return err
	}
	h := shm.Header{Code: code, Target: r.address.Key}
	if h.Ticket, err = r.driver.offer(ctx, link.id, request); errors.Is(err, driver.DeadObject) {
		return explain(link.lost())
	} else if err != nil {
		return err
	}
	if reply == nil {
		err = link.send(ctx, h, request)
	} else {
		err = link.call(ctx, h, request, reply)
	}
	if err != nil {
		r.driver.discard(link.id, h.Ticket)
	}
	return err
}

func (r *remote) Holders() (driver.Holders, error) {
	request := brokerproto.Message{Kind: brokerproto.ListHolders, Objects: []brokerproto.Address{r.address}}
	accept := func(reply brokerproto.Message) (driver.Holders, error) {
		return driver.Holders{Count: int(reply.Count), PIDs: reply.PIDs}, reply.Err()
	}
	return ask(context.Background(), r.driver, request, accept, nil)
}

// watcher runs its function one call at a time, and folds the changes that come
// meanwhile into one more. It is guarded by Driver.mu.
type watcher struct {
	changed      func()
	running, due bool
}

func (r *remote) WatchHolders(changed func()) (stop func()) {
	w := &watcher{changed: changed}
	r.driver.mu.Lock()
	defer r.driver.mu.Unlock()
	r.watchers = append(r.watchers, w)
	return func() {
		r.driver.mu.Lock()
		defer r.driver.mu.Unlock()
		w.due = false
		r.watchers = slices.DeleteFunc(r.watchers, func(other *watcher) bool { return other == w })
	}
}

func (d *Driver) holdersChanged(address brokerproto.Address) {
	d.mu.Lock()
	defer d.mu.Unlock()
	r := d.remotes[address]
	if r == nil {
		return
	}
	for _, w := range r.watchers {
		w.due = true
		if !w.running {
			w.running = true
			go d.runWatcher(w)
		}
	}
}

func (d *Driver) runWatcher(w *watcher) {
	for {
		d.mu.Lock()
		due := w.due
		w.running, w.due = due, false
		d.mu.Unlock()
		if !due {
			return
		}
		w.changed()
	}
}
