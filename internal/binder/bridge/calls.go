package bridge

import (
	"context"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/binder/abi"
	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/binder/rules"
	"github.com/halinit/halinit/internal/binder/user"
)

// A program's calls to Go wait in halinit's memory, not in a mapping. They may
// cost maxOutgoing together: their bytes, and itemCost for each call and descriptor.
const maxOutgoing, itemCost = 16 << 20, 16 << 10

// errand is a program's call to Go.
type errand struct {
	envoy          *Envoy
	call           *rules.Call
	remote         driver.Remote
	cost           int
	request, reply driver.Parcel
	pending        *user.Pending // if it could be sent on the spot
}

// Send implements [rules.Envoy].
func (e *Envoy) Send(c *rules.Call, target *rules.Node, parcel *rules.Parcel) error {
	b, cost := e.bridge, parcel.Size()+itemCost*(1+len(parcel.FDs))
	if e.outgoing+cost > maxOutgoing {
		return rules.ErrNoRoom
	}
	remote, ok := e.objectFor(target).(driver.Remote)
	if !ok {
		return rules.ErrDead
	}
	r := &errand{envoy: e, call: c, remote: remote, cost: cost}
	if err := e.outward(parcel, &r.request); err != nil {
		r.release()
		return err
	}
	e.outgoing += cost
	if c.Oneway() {
		e.speaking.Add(1)
	} else {
		if c.Chain == 0 {
			c.Chain = rand.Uint64() | 1
		}
		b.waiting[c.Chain] = append(b.waiting[c.Chain], c)
		r.pending = user.Start(remote, c.Chain, c.Code, &r.request)
	}
	b.Soon(r.proceed)
	return nil
}

// proceed takes a quick reply on this thread, since waking another costs more than a small call.
func (r *errand) proceed() {
	if r.pending != nil && r.pending.Ready() {
		defer r.reply.Reset()
		r.finish(r.run())
		return
	}
	go func() {
		defer r.reply.Reset()
		err := r.run()
		r.envoy.bridge.Locked(func() { r.finish(err) })
	}()
}

func (r *errand) run() error {
	e, c := r.envoy, r.call
	if c.Oneway() {
		defer e.speaking.Done()
	}
	defer r.release()
	switch {
	case r.pending != nil:
		return r.pending.Finish(e.ctx, &r.reply)
	case c.Oneway():
		return r.remote.Transact(context.Background(), c.Code, &r.request, nil)
	}
	return r.remote.Transact(e.member.InChain(e.ctx, c.Chain), c.Code, &r.request, &r.reply)
}

func (r *errand) release() {
	r.request.Reset()
	r.remote.Release()
}

// finish tells the program how its call has ended.
func (r *errand) finish(err error) {
	e, c := r.envoy, r.call
	e.outgoing -= r.cost
	if b := e.bridge; !c.Oneway() {
		if b.waiting[c.Chain] = slices.DeleteFunc(b.waiting[c.Chain], func(other *rules.Call) bool { return other == c }); len(b.waiting[c.Chain]) == 0 {
			delete(b.waiting, c.Chain)
		}
	}
	switch status, _ := errors.AsType[driver.Status](err); {
	case err == nil && c.Oneway():
		c.Answer(nil, 0)
	case err == nil:
		e.inward(&r.reply, func(p *rules.Parcel) { c.Answer(p, 0) })
	case status == driver.DeadObject:
		c.Fail(rules.ErrDead)
	case status == driver.FailedTransaction, status == driver.OK, c.Oneway():
		c.Fail(unix.EIO)
	default:
		c.Answer(&rules.Parcel{Data: binary.LittleEndian.AppendUint32(nil, uint32(status))}, abi.FlagStatusCode)
	}
}

// Serve implements [driver.Local]. A oneway call waits for room in the program's
// mapping, since its sender has been told that it will run.
func (x *export) Serve(call *driver.Call, request, reply *driver.Parcel) driver.Status {
	e := x.envoy
	c := &rules.Call{
		Code: call.Code, Flags: abi.FlagAcceptFDs | abi.FlagOneway,
		Sender: rules.Identity{PID: call.Caller.PID, UID: call.Caller.UID}, Chain: user.ChainOf(call),
	}
	ended := make(chan driver.Status, 1)
	if reply != nil {
		c.Flags &^= abi.FlagOneway
		c.OnEnd = func(p *rules.Parcel, flags uint32, failure error) error {
			status := statusOf(p, flags, failure)
			if failure == nil && flags&abi.FlagStatusCode == 0 {
				if err := e.outward(p, reply); err != nil {
					return err
				}
			}
			e.speaking.Add(1)
			call.AfterReply(e.speaking.Done)
			ended <- status
			return nil
		}
	}
	if err := x.deliver(call, c, request); err != nil || reply == nil {
		return statusOf(nil, 0, err)
	}
	select {
	case status := <-ended:
		return status
	case <-call.Done():
		e.bridge.Locked(func() { c.OnEnd = nil })
		return driver.DeadObject
	}
}

func (x *export) deliver(call *driver.Call, c *rules.Call, request *driver.Parcel) error {
	e, b := x.envoy, x.envoy.bridge
	for {
		var room chan struct{}
		err := error(rules.ErrDead)
		b.Locked(func() {
			if !x.current() {
				return // Its last holder has let go meanwhile, and its pointer may be another's by now.
			}
			var parent *rules.Call
			if waiting := b.waiting[c.Chain]; len(waiting) > 0 {
				parent = waiting[len(waiting)-1]
			}
			e.inward(request, func(p *rules.Parcel) { err = x.node.Deliver(c, parent, p) })
			if errors.Is(err, rules.ErrNoRoom) && c.Oneway() {
				if e.room == nil {
					e.room = make(chan struct{})
				}
				room = e.room
			}
		})
		if room == nil {
			if errors.Is(err, unix.EMSGSIZE) {
				b.Log.Warn("dropped a oneway call that is larger than half of its receiver's mapping", "caller", call.Caller.String(), "code", c.Code)
			}
			return err
		}
		select {
		case <-room:
		case <-call.Done():
			return rules.ErrDead
		}
	}
}

// MadeRoom implements [rules.Envoy].
func (e *Envoy) MadeRoom() {
	if e.room != nil {
		close(e.room)
		e.room = nil
	}
}

// statusOf returns the status that a call's end amounts to.
func statusOf(reply *rules.Parcel, flags uint32, failure error) driver.Status {
	switch {
	case errors.Is(failure, rules.ErrDead):
		return driver.DeadObject
	case failure != nil:
		return driver.FailedTransaction
	case flags&abi.FlagStatusCode == 0:
		return driver.OK
	case len(reply.Data) < 4:
		return driver.NotEnoughData
	}
	return driver.Status(binary.LittleEndian.Uint32(reply.Data))
}
