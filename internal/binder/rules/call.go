package rules

import (
	"errors"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/binder/abi"
)

// Why a transaction fails. Any other error is a plain refusal.
const (
	ErrDead   = unix.ESRCH  // the other side has gone, or has no mapping
	ErrNoRoom = unix.ENOSPC // in the receiver's mapping
)

func answerTo(err error) abi.Command {
	if errors.Is(err, ErrDead) {
		return abi.BRDeadReply
	}
	return abi.BRFailedReply
}

// Call is a transaction that is not a reply.
//
// Two-way calls form chains: each has as parent the one that its sender was
// serving. A call to a process that already waits further up the chain is a guest
// of the call in which it waits, and goes to that very thread.
type Call struct {
	Code, Flags uint32
	Sender      Identity
	// Chain is the host's number for the chain, which calls inherit.
	Chain uint64
	// OnEnd hears how a call from outside ends. It takes over the reply, and says
	// whether it could. A failure comes as a nil reply.
	OnEnd func(reply *Parcel, flags uint32, failure error) error

	from   *Thread // nil if it came from outside, or the thread has gone
	server *Thread
	parent *Call
	host   *Call
	guest  *Call
	// outcome waits here for as long as the sender is busy with a guest.
	outcome work
	watcher Watcher
}

// Oneway reports whether the call has no reply.
func (c *Call) Oneway() bool { return c.Flags&abi.FlagOneway != 0 }

// call is BC_TRANSACTION.
func (t *Thread) call(caller Caller, tx *abi.TransactionSG) error {
	p := t.process
	target, err := p.target(uint32(tx.Target))
	if err != nil {
		return err
	}
	c := &Call{Code: tx.Code, Flags: tx.Flags, Sender: p.identity, from: t}
	if !c.Oneway() {
		if c.parent = t.top(); c.parent != nil {
			if c.parent.server != t || len(t.stack) == maxDepth {
				return unix.EPROTO // It is waiting for a reply already.
			}
			c.Chain = c.parent.Chain
		}
		if !t.todo.empty() {
			if _, unread := t.todo.first().(*delivery); unread {
				return unix.EPROTO
			}
		}
	}
	if err := t.dispatch(caller, c, tx, target); err != nil {
		return err
	}
	switch {
	case !c.Oneway():
		t.stack = append(t.stack, c)
		t.todo.push(word(abi.BRTransactionComplete)) // It can wait for the reply.
	case target.owner == nil:
		t.sending = true
	default:
		c.from = nil
		t.post(word(abi.BRTransactionComplete))
	}
	return nil
}

func (t *Thread) dispatch(caller Caller, c *Call, tx *abi.TransactionSG, target *Node) error {
	parcel, err := t.gather(caller, tx, target.owner)
	defer parcel.finish(t)
	switch {
	case err != nil:
		return err
	case target.owner == nil:
		return t.process.envoy.Send(c, target, parcel)
	case target.owner.envoy != nil:
		c.watcher = target.owner.envoy.Watch(c, target, parcel)
	}
	if err = target.owner.receive(c, target, parcel, t.process.envoy); err != nil || c.Oneway() {
		c.show(nil, 0, err)
	}
	return err
}

func (c *Call) show(reply *Parcel, flags uint32, failure error) {
	if c.watcher != nil {
		c.watcher(reply, flags, failure)
		c.watcher = nil
	}
}

func (p *Process) target(handle uint32) (*Node, error) {
	n := p.domain.manager
	if handle != 0 {
		r := p.handles.find(handle, strongly)
		if r == nil {
			return nil, unix.EINVAL
		}
		n = r.node
	}
	switch {
	case n == nil, n.dead:
		return nil, ErrDead
	case n.owner == p:
		return nil, unix.EINVAL
	}
	return n, nil
}

// receive queues a call to one of p's objects.
func (p *Process) receive(c *Call, target *Node, parcel *Parcel, giver Envoy) error {
	if len(parcel.FDs) > 0 && target.flags&abi.NodeAcceptsFDs == 0 {
		return unix.EPERM
	}
	d, err := p.place(parcel, target, c.Flags, giver)
	if err != nil {
		return err
	}
	d.call, d.code, d.sender = c, c.Code, c.Sender
	switch {
	case c.Oneway() && target.inOneway:
		target.oneways.push(d)
	case c.Oneway():
		target.inOneway = true
		p.post(d)
	case c.findHost(p):
		c.host.from.post(d)
	default:
		p.post(d)
	}
	return nil
}

// findHost looks up the chain for a thread of p. Only a caller from outside can
// make two calls at once in one chain; the second is left to the loopers.
func (c *Call) findHost(p *Process) bool {
	for up := c.parent; up != nil; up = up.parent {
		if t := up.from; t != nil && t.process == p {
			if t.top() != up || up.guest != nil {
				return false
			}
			c.host, up.guest = up, c
			return true
		}
	}
	return false
}

// reply is BC_REPLY. If that fails it is the caller who hears, not this thread.
func (t *Thread) reply(caller Caller, tx *abi.TransactionSG) {
	c := t.top()
	if c == nil || c.server != t {
		t.rebuff(t.fail(unix.EPROTO))
		return
	}
	t.pop()
	outcome, err := t.answer(caller, c, tx)
	if err != nil {
		if caller.Gone() { // The kernel would have kept its memory until the ioctl was over.
			err = ErrDead
		}
		t.rebuff(abi.BRTransactionComplete)
		c.Fail(err)
		return
	}
	t.post(word(abi.BRTransactionComplete))
	c.end(outcome)
}

// answer returns what the caller is to read, or nil if that is outside and has been told.
func (t *Thread) answer(caller Caller, c *Call, tx *abi.TransactionSG) (work, error) {
	var receiver *Process
	if c.from != nil {
		receiver = c.from.process
	} else if c.OnEnd == nil {
		return nil, ErrDead
	}
	parcel, err := t.gather(caller, tx, receiver)
	defer parcel.finish(t)
	if err != nil {
		return nil, err
	}
	if receiver != nil {
		c.show(parcel, tx.Flags, nil)
		return c.placeReply(parcel, tx.Code, tx.Flags, t.process.identity, t.process.envoy)
	}
	if err = c.OnEnd(parcel, tx.Flags, nil); err == nil {
		c.OnEnd = nil
	}
	return nil, err
}

func (c *Call) placeReply(parcel *Parcel, code, flags uint32, replier Identity, giver Envoy) (work, error) {
	if len(parcel.FDs) > 0 && c.Flags&abi.FlagAcceptFDs == 0 {
		return nil, unix.EPERM
	}
	d, err := c.from.process.place(parcel, nil, flags, giver)
	if err != nil {
		return nil, err
	}
	d.code, d.sender = code, Identity{UID: replier.UID}
	return d, nil
}

// Fail ends a call without a reply.
func (c *Call) Fail(err error) {
	c.show(nil, 0, err)
	if c.from != nil {
		c.from.fail(err)
	} else if c.OnEnd != nil {
		_ = c.OnEnd(nil, 0, err) // There is nothing to take over.
		c.OnEnd = nil
	}
	c.end(word(answerTo(err)))
}

// end gives a call its outcome, and frees the thread whose guest it was.
func (c *Call) end(outcome work) {
	c.outcome = outcome
	c.settle()
	if host := c.host; host != nil {
		c.host, host.guest = nil, nil
		host.settle()
	}
}

// settle passes the outcome to the sender, as soon as that is back to waiting for it.
func (c *Call) settle() {
	t, outcome := c.from, c.outcome
	if outcome == nil || t != nil && c.guest != nil {
		return
	}
	c.from, c.outcome = nil, nil
	switch d, isReply := outcome.(*delivery); {
	case t == nil && isReply:
		d.abandon(ErrDead)
	case t == nil:
	case c.Oneway():
		t.sending = false
		t.post(outcome)
	default:
		t.pop()
		t.post(outcome)
	}
}
