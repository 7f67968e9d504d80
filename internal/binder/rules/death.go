package rules

import (
	"slices"

	"github.com/halinit/halinit/internal/binder/abi"
)

// death is a request to hear when an object dies.
//
//	asked ── dies ──► BR_DEAD_BINDER ── BC_DEAD_BINDER_DONE ──► asked, and spent
//	  │                      │ cleared meanwhile
//	  └─ cleared ──► BR_CLEAR_DEATH_NOTIFICATION_DONE, once the other is acknowledged
type death struct {
	process *Process
	cookie  uint64
	queued  *queue
	// announced lasts from the death until its acknowledgement.
	announced, cleared bool
}

func (d *death) announce() {
	d.announced, d.queued = true, &d.process.todo
	d.process.post(d)
}

// confirm queues the news that it has been cleared.
func (d *death) confirm(asker *Thread) {
	if asker.looper {
		d.queued = &asker.todo
		asker.post(d)
	} else {
		d.queued = &d.process.todo
		d.process.post(d)
	}
}

func (d *death) tell(_ *Thread, _ Caller, out abi.Stream) (abi.Stream, bool, error) {
	d.queued = nil
	if !d.announced {
		d.process.deaths--
		return out.Pointers(abi.BRClearDeathDone, d.cookie), false, nil
	}
	d.process.obits = append(d.process.obits, d)
	return out.Pointers(abi.BRDeadBinder, d.cookie), true, nil // The recipient may make calls.
}

// forget is for when its handle goes.
func (d *death) forget() {
	p := d.process
	if d.queued != nil {
		d.queued.remove(d)
	} else if d.announced {
		p.obits = slices.DeleteFunc(p.obits, func(other *death) bool { return other == d })
	}
	p.deaths--
}

// requestDeath is BC_REQUEST_DEATH_NOTIFICATION.
func (p *Process) requestDeath(handle uint32, cookie uint64) {
	if r := p.handles.find(handle, weakly); r != nil && r.death == nil {
		r.death = &death{process: p, cookie: cookie}
		p.deaths++
		if r.node.dead {
			r.death.announce()
		}
	}
}

// clearDeath is BC_CLEAR_DEATH_NOTIFICATION.
func (t *Thread) clearDeath(handle uint32, cookie uint64) {
	r := t.process.handles.find(handle, weakly)
	if r == nil || r.death == nil || r.death.cookie != cookie {
		return
	}
	d := r.death
	if r.death, d.cleared = nil, true; !d.announced {
		d.confirm(t)
	}
}

// acknowledgeDeath is BC_DEAD_BINDER_DONE.
func (t *Thread) acknowledgeDeath(cookie uint64) {
	p := t.process
	i := slices.IndexFunc(p.obits, func(d *death) bool { return d.cookie == cookie })
	if i < 0 {
		return
	}
	d := p.obits[i]
	p.obits = slices.Delete(p.obits, i, i+1)
	if d.announced = false; d.cleared {
		d.confirm(t)
	}
}
