package user

import (
	"context"
	"slices"
	"sync"

	"github.com/halinit/halinit/internal/binder/shm"
)

// pool bounds the handlers that run at once, and admits them in order of arrival.
//
// Under the kernel's driver, a thread that waits for a reply serves the calls that
// come back to it along the chain. Goroutines have no identity worth keeping, so
// here each waiting call lends the pool a slot that only its own chain can use.
type pool struct {
	mu      sync.Mutex
	free    map[slot]int // below zero if a lender left before its borrower
	waiting []*waiter
}

// slot is a chain's number for a lent slot, and otherwise common.
type slot uint64

const common slot = 0

type waiter struct {
	chain   slot
	lane    *shm.Lane // nil for a oneway call
	granted chan slot // closed on eviction
}

func newPool(size int) *pool { return &pool{free: map[slot]int{common: size}} }

// acquire waits for a slot. It fails on eviction, and once ctx has ended for good.
func (p *pool) acquire(ctx context.Context, chain uint64, lane *shm.Lane) (slot, bool) {
	if ctx.Err() != nil {
		return common, false
	}
	p.mu.Lock()
	for _, s := range [...]slot{slot(chain), common} {
		if p.free[s] > 0 {
			p.adjust(s, -1)
			p.mu.Unlock()
			return s, true
		}
	}
	w := &waiter{slot(chain), lane, make(chan slot, 1)}
	p.waiting = append(p.waiting, w)
	p.mu.Unlock()
	select {
	case s, ok := <-w.granted:
		return s, ok
	case <-ctx.Done():
		p.mu.Lock()
		defer p.mu.Unlock()
		w.lane = nil // It is about to be unmapped.
		return common, false
	}
}

func (p *pool) release(s slot) {
	p.mu.Lock()
	defer p.mu.Unlock()
	i := slices.IndexFunc(p.waiting, func(w *waiter) bool { return s == common || s == w.chain })
	if i < 0 || p.free[s] < 0 {
		p.adjust(s, +1)
		return
	}
	p.waiting[i].granted <- s
	p.waiting = slices.Delete(p.waiting, i, i+1)
}

// evict turns away the waiting calls whose callers have given up.
func (p *pool) evict() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.waiting = slices.DeleteFunc(p.waiting, func(w *waiter) bool {
		abandoned := w.lane != nil && w.lane.Abandoned()
		if abandoned {
			close(w.granted)
		}
		return abandoned
	})
}

// lend is called before a call in chain goes out, and recall once it is over.
func (p *pool) lend(chain uint64) { p.release(slot(chain)) }

func (p *pool) recall(chain uint64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.adjust(slot(chain), -1)
}

func (p *pool) adjust(s slot, by int) {
	if free := p.free[s] + by; free != 0 {
		p.free[s] = free
	} else {
		delete(p.free, s)
	}
}
