package emulate

import (
	"errors"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/binder/abi"
	"github.com/halinit/halinit/internal/binder/rules"
)

// turnSize is how much of a write is carried out before other programs have their turn.
const turnSize = 4096

// exchange is one ioctl, mostly BINDER_WRITE_READ.
//
// A signal can cancel it at any moment, unseen, and the program then makes it again
// with the same struct. So the struct is the record of progress: write_consumed
// is stored before the thread is left waiting, and read_consumed before it is answered.
type exchange struct {
	caller
	open     *open
	thread   *rules.Thread
	argument [48]byte // as the program passed it, and as large as any request's

	request abi.WriteRead
	stored  abi.WriteRead // what the program's copy says
	yielded bool
}

func (x *exchange) startWriteRead() {
	x.request = argument[abi.WriteRead](x)
	x.stored = x.request
	switch r := &x.request; {
	case r.ReadConsumed > 0: // It was finished, and a signal came before the answer.
		x.answer(nil)
	case r.WriteSize == 0 && r.ReadSize == 0:
		// Closing a duplicate of the kernel's device wakes every thread. That cannot
		// be seen from here, so an empty exchange, which libraries never make, stands in for it.
		x.open.process.Flush()
		x.call.Answer(0)
	default:
		x.advance()
	}
}

// resume goes on with a parked exchange, unless a signal has cancelled it.
func (x *exchange) resume() {
	if x.call.Waiting() {
		x.server.pages.forget()
		x.advance()
	} else {
		x.thread.Interrupt()
	}
}

func (x *exchange) advance() {
	err := x.write()
	if err == nil && x.request.ReadSize > 0 {
		err = x.read()
	}
	if x.request != x.stored {
		if x.stored = x.request; x.Write(abi.Bytes(&x.stored), x.call.Argument) != nil {
			x.thread.Interrupt()
			err = unix.EFAULT
		}
	}
	if errors.Is(err, rules.ErrWait) {
		x.open.parked = append(x.open.parked, x)
	} else {
		x.answer(err)
	}
}

func (x *exchange) write() error {
	r, s := &x.request, x.server
	left := r.WriteSize - min(r.WriteConsumed, r.WriteSize)
	commands := s.scratch[:min(left, turnSize)]
	if err := x.Read(commands, r.WriteBuffer+r.WriteConsumed); err != nil {
		return err
	}
	consumed, err := x.thread.Write(&x.caller, commands)
	r.WriteConsumed += uint64(consumed)
	switch {
	case err != nil, uint64(consumed) == left, x.thread.Rebuffed():
		return err
	case consumed == 0: // The command is cut short.
		return unix.EINVAL
	}
	x.yielded, s.unfinished = true, append(s.unfinished, x)
	s.poller.wake()
	return rules.ErrWait
}

// giveTurns goes on with the long writes.
func (s *Server) giveTurns() {
	turns := s.unfinished
	s.unfinished = nil
	for _, x := range turns {
		if i := slices.Index(x.open.parked, x); i >= 0 {
			x.open.parked, x.yielded = slices.Delete(x.open.parked, i, i+1), false
			x.open.stir()
			x.resume()
		}
	}
}

func (x *exchange) read() error {
	r := &x.request
	if r.ReadSize < 4 {
		return unix.EINVAL
	}
	out, err := x.thread.Read(&x.caller, x.server.scratch[:0:min(r.ReadSize, turnSize)])
	switch {
	case err != nil && x.open.nonblock:
		x.thread.Interrupt()
		return unix.EAGAIN
	case err != nil:
		return err
	case x.Write(out, r.ReadBuffer) != nil:
		x.thread.Exit() // It will never answer what it was to read.
		return unix.EFAULT
	}
	r.ReadConsumed = uint64(len(out))
	return nil
}
