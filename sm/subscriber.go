package sm

import (
	"context"
	"errors"

	"github.com/halinit/halinit/hwbinder"
	"github.com/halinit/halinit/internal/sys/peer"
)

var errBacklog = errors.New("too many notices are waiting for it")

// notice makes one oneway call. It is run even if ctx has ended, so that it can
// let go of what it holds.
type notice func(ctx context.Context, to *hwbinder.Binder) error

// subscriber is an object in another process that gets notices: a listener, a
// client callback or a waiter. Notices go out in order, from a goroutine that
// exists only while there are any, so a stalled subscriber delays no one else.
// One that dies, fails a call or falls too far behind is ended.
//
// Its methods need the manager's lock.
type subscriber struct {
	m      *Manager
	object *hwbinder.Binder
	owner  peer.Cred
	forget func() // takes it out of whatever table holds it

	backlog []notice
	sending bool
	failed  bool
	ended   bool
}

// subscribe takes a reference of its own to object.
func (m *Manager) subscribe(owner peer.Cred, object *hwbinder.Binder, forget func()) (*subscriber, *refusal) {
	if refused := m.usage.take(subscriptions, owner.UID); refused != nil {
		return nil, refused
	}
	s := &subscriber{m: m, object: object.Clone(), owner: owner, forget: forget}
	s.object.OnDeath(func() { m.locked(func() { s.fail(hwbinder.ErrDeadObject) }) })
	return s, nil
}

func (s *subscriber) send(n notice) {
	s.backlog = append(s.backlog, n)
	if len(s.backlog) > maxBacklog {
		s.fail(errBacklog)
	}
	if !s.sending {
		s.sending = true
		go s.drain()
	}
}

// end takes no more notices. Those in the backlog still go out.
func (s *subscriber) end() {
	if s.ended {
		return
	}
	s.ended = true
	s.forget()
	if !s.sending {
		s.release()
	}
}

func (s *subscriber) fail(cause error) {
	if !s.failed && !errors.Is(cause, hwbinder.ErrDeadObject) && s.m.ctx.Err() == nil {
		s.m.warn("dropped a process that does not take its notices", "", cause.Error(), s.owner)
	}
	s.failed = true
	s.end()
}

func (s *subscriber) release() {
	s.object.Release()
	s.m.usage.add(subscriptions, s.owner.UID, -1)
}

func (s *subscriber) drain() {
	var err error
	for {
		n, failed := s.next(err)
		if n == nil {
			return
		}
		ctx, cancel := context.WithTimeout(s.m.ctx, callbackTimeout)
		if failed {
			cancel()
		}
		err = n(ctx, s.object)
		cancel()
	}
}

// next takes the outcome of the last notice, and returns the next one or nil.
func (s *subscriber) next(last error) (n notice, failed bool) {
	s.m.mu.Lock()
	defer s.m.mu.Unlock()
	if last != nil {
		s.fail(last)
	}
	if len(s.backlog) > 0 {
		n, s.backlog = s.backlog[0], s.backlog[1:]
		return n, s.failed
	}
	s.backlog, s.sending = nil, false
	if s.ended {
		s.release()
	}
	return nil, s.failed
}

// index holds subscribers by two keys, and keeps no empty inner map.
type index[K1, K2 comparable] map[K1]map[K2]*subscriber

func (x index[K1, K2]) put(k1 K1, k2 K2, s *subscriber) {
	if x[k1] == nil {
		x[k1] = map[K2]*subscriber{}
	}
	x[k1][k2] = s
}

func (x index[K1, K2]) drop(k1 K1, k2 K2) {
	if delete(x[k1], k2); len(x[k1]) == 0 {
		delete(x, k1)
	}
}
