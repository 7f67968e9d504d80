package rules

import (
	"encoding/binary"
	"errors"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/binder/abi"
)

var le = binary.LittleEndian

// ErrWait reports that a thread's ioctl has to wait, and is to be repeated.
var ErrWait = errors.New("the thread has to wait")

// roomToRead is what must be left of a read for another piece of work to be looked at.
var roomToRead = 4 + abi.BRTransactionSecCtx.ArgumentSize()

// Thread is a thread of a process that has used the device.
type Thread struct {
	process *Process
	id      int
	looper  bool
	// stack has the calls that it is waiting for and serving, which alternate.
	stack []*Call

	todo queue
	// urgent is set if some of todo is worth waking for. The rest goes along with that.
	urgent     bool
	mustReturn bool // from its next read
	rebuffed   bool
	sending    bool // a oneway call to outside, whose fate is not yet known

	blocked          bool // in a read
	waiting, counted bool // in its process's waiting and busy
	gone             bool

	lastError abi.ExtendedError
}

// Thread returns the thread with that id, which is about to make an ioctl.
func (p *Process) Thread(id int) (*Thread, error) {
	t := p.threads[id]
	if t == nil {
		if len(p.threads) == maxThreads {
			return nil, unix.ENOMEM
		}
		t = &Thread{process: p, id: id, mustReturn: true}
		p.threads[id] = t
	}
	t.setBlocked(false)
	return t, nil
}

// Return ends an ioctl.
func (t *Thread) Return() { t.mustReturn = false }

// Interrupt ends a read that was blocked.
func (t *Thread) Interrupt() { t.setBlocked(false) }

// Exit is BINDER_THREAD_EXIT. Those whom it owes a reply are told that it died.
func (t *Thread) Exit() {
	t.gone, t.urgent = true, false
	t.setBlocked(false)
	delete(t.process.threads, t.id)
	stack := t.stack
	t.stack = nil
	for _, c := range stack {
		if c.from == t {
			c.from = nil
		}
	}
	t.process.discard(&t.todo)
	for _, c := range stack {
		if c.server == t {
			c.Fail(ErrDead)
		}
	}
}

// TakeError is BINDER_GET_EXTENDED_ERROR.
func (t *Thread) TakeError() abi.ExtendedError {
	last := t.lastError
	t.lastError = abi.ExtendedError{}
	return last
}

func (t *Thread) top() *Call {
	if len(t.stack) == 0 {
		return nil
	}
	return t.stack[len(t.stack)-1]
}

func (t *Thread) pop() {
	t.stack[len(t.stack)-1] = nil
	t.stack = t.stack[:len(t.stack)-1]
}

// free reports whether it may take its process's work.
func (t *Thread) free() bool { return len(t.stack) == 0 && t.todo.empty() }

func (t *Thread) post(w work) {
	if t.gone { // It has left while a oneway call was on its way outside.
		return
	}
	t.todo.push(w)
	t.urgent = true
	t.setBlocked(t.blocked)
	t.process.stir()
}

// setBlocked also keeps the process's two tallies.
func (t *Thread) setBlocked(blocked bool) {
	t.blocked = blocked
	tally(&t.process.waiting, &t.waiting, blocked && t.free())
	tally(&t.process.busy, &t.counted, !blocked && t.urgent)
}

func tally(total *int, counted *bool, now bool) {
	switch {
	case now && !*counted:
		*total++
	case !now && *counted:
		*total--
	}
	*counted = now
}

// Ready reports whether an ioctl that got [ErrWait] is worth repeating.
func (t *Thread) Ready() bool {
	return !t.sending && (!t.blocked || t.urgent || t.mustReturn || t.free() && !t.process.todo.empty())
}

// Read appends to out what there is for the thread, as far as its capacity allows.
// With nothing to read, it counts the thread as blocked and returns [ErrWait].
func (t *Thread) Read(c Caller, out abi.Stream) (abi.Stream, error) {
	if t.blocked = true; !t.Ready() {
		t.setBlocked(true)
		return out, ErrWait
	}
	t.setBlocked(false)
	p, start := t.process, len(out)
	takesAny := t.free()
	out = out.Word(abi.BRNoop)
	for last := false; !last && cap(out)-len(out) >= roomToRead; {
		q := &t.todo
		if q.empty() && takesAny {
			q = &p.todo
		}
		if q.empty() {
			if len(out) == start+4 && !t.mustReturn {
				t.urgent = false
				return t.Read(c, out[:start])
			}
			break
		}
		w := q.pop()
		var err error
		if out, last, err = w.tell(t, c, out); err != nil {
			q.unpop(w)
			break
		}
		t.urgent = t.urgent && !t.todo.empty()
	}
	t.setBlocked(false)
	if t.looper && !p.spawning && p.waiting == 0 && p.spawned < p.maxLoopers {
		p.spawning = true
		le.PutUint32(out[start:], uint32(abi.BRSpawnLooper))
	}
	return out, nil
}

// Write carries out commands, and returns how many bytes it has dealt with. It
// stops short at one that is not whole, and while a failure waits to be read.
// After [ErrWait], what it has dealt with must not come again.
func (t *Thread) Write(c Caller, commands abi.Stream) (consumed int, err error) {
	for rest := commands; ; {
		if t.sending {
			return consumed, ErrWait
		}
		cmd, argument, after, whole := rest.Cut()
		if !whole || t.rebuffed {
			return consumed, nil
		}
		if t.todo.len() >= maxUnread {
			return consumed, unix.ENOMEM
		}
		if err := t.obey(c, cmd, argument); err != nil {
			return consumed, err
		}
		rest, consumed = after, len(commands)-len(after)
	}
}

// Rebuffed reports whether the thread has to read before it can write on.
func (t *Thread) Rebuffed() bool { return t.rebuffed }

func (t *Thread) obey(c Caller, cmd abi.Command, argument []byte) error {
	p := t.process
	switch cmd {
	case abi.BCTransaction, abi.BCTransactionSG, abi.BCReply, abi.BCReplySG:
		var tx abi.TransactionSG
		copy(abi.Bytes(&tx), argument)
		if t.lastError = (abi.ExtendedError{}); cmd == abi.BCReply || cmd == abi.BCReplySG {
			t.reply(c, &tx)
		} else if err := t.call(c, &tx); err != nil {
			t.rebuff(t.fail(err))
		}
	case abi.BCFreeBuffer:
		if b := p.buffers[le.Uint64(argument)]; b != nil {
			t.mustReturn = t.mustReturn || len(b.fds) > 0 // The kernel closes them on the way out.
			b.free(c)
		}
	case abi.BCIncRefs, abi.BCAcquire:
		return p.acquire(cmd == abi.BCAcquire, le.Uint32(argument))
	case abi.BCDecRefs, abi.BCRelease:
		p.release(cmd == abi.BCRelease, le.Uint32(argument))
	case abi.BCIncRefsDone, abi.BCAcquireDone:
		p.acknowledge(cmd == abi.BCAcquireDone, le.Uint64(argument), le.Uint64(argument[8:]))
	case abi.BCRegisterLooper:
		if !t.looper && p.spawning {
			p.spawning = false
			p.spawned++
		}
		t.looper = true
	case abi.BCEnterLooper:
		t.looper = true
	case abi.BCExitLooper: // The kernel only takes note.
	case abi.BCRequestDeath:
		if p.deaths >= maxUnread {
			return unix.ENOMEM
		}
		p.requestDeath(le.Uint32(argument), le.Uint64(argument[4:]))
	case abi.BCClearDeath:
		t.clearDeath(le.Uint32(argument), le.Uint64(argument[4:]))
	case abi.BCDeadBinderDone:
		t.acknowledgeDeath(le.Uint64(argument))
	default:
		return unix.EINVAL
	}
	return nil
}

func (t *Thread) rebuff(cmd abi.Command) {
	t.rebuffed = true
	t.post(rebuff(cmd))
}

// fail records why a transaction has failed, and returns what the thread is to be told.
func (t *Thread) fail(err error) abi.Command {
	cause, isErrno := errors.AsType[unix.Errno](err)
	if !isErrno {
		cause = unix.EIO
	}
	t.lastError = abi.ExtendedError{Command: answerTo(err), Cause: -int32(cause)}
	return t.lastError.Command
}
