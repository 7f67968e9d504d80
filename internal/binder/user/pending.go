package user

import (
	"context"

	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/binder/shm"
)

// Pending is a two-way call that has been sent, and must be finished.
type Pending struct {
	link     *outLink
	lane     *shm.Lane
	chain    uint64
	answered bool
	answer   shm.Header
	err      error
}

func (l *outLink) start(lane *shm.Lane, h shm.Header, request *driver.Parcel) Pending {
	l.driver.pool.lend(h.Chain)
	return Pending{link: l, lane: lane, chain: h.Chain, err: lane.Send(&h, request)}
}

// Ready spins briefly for the reply, and reports whether Finish will return without waiting.
func (p *Pending) Ready() bool {
	if p.err == nil && !p.answered {
		p.answered, p.err = p.lane.Glance(&p.answer)
	}
	return p.err != nil || p.answered && p.answer.Ticket == 0 && p.answer.FDs() == 0
}

// Finish waits for the reply.
func (p *Pending) Finish(ctx context.Context, reply *driver.Parcel) error {
	l, err := p.link, p.err
	defer l.driver.pool.recall(p.chain)
	if err == nil && !p.answered {
		err = p.lane.Wait(ctx, &p.answer)
	}
	if err == nil {
		err = p.lane.Receive(&p.answer, reply)
	}
	if err == nil {
		err = l.driver.claim(ctx, l.id, p.answer.Ticket, reply)
	}
	// A call that is given up takes its lane with it, so that no reply can stray.
	l.returnLane(p.lane, err == nil)
	switch {
	case err != nil:
		return explain(err)
	case p.answer.Status != driver.OK:
		return p.answer.Status
	}
	return nil
}
