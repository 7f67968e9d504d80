package emulate

import (
	"errors"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/binder/abi"
	"github.com/halinit/halinit/internal/binder/trap"
)

// handle answers a trapped call, or parks it.
func (s *Server) handle(l *listener, call trap.Call) {
	defer s.settle()
	switch call.Kind {
	case trap.Ioctl:
		s.ioctl(l, call)
	case trap.EpollAdd:
		s.beforePolling(l, call)
	case trap.Statfs:
		s.describeFileSystem(l, call)
	}
}

func (s *Server) ioctl(l *listener, call trap.Call) {
	s.pages.forget()
	x := &exchange{caller: caller{call: call}}
	err := s.begin(l, x)
	switch errno, _ := errors.AsType[unix.Errno](err); {
	case err == nil:
		x.start()
	case errors.Is(err, errNotBinder):
		call.Continue()
	case errno == unix.EFAULT, errno == unix.EINTR:
		call.Answer(errno)
	default:
		s.warn(l, "a program cannot use the emulated binder device", err)
		call.Answer(unix.EPERM)
	}
}

// beforePolling lets a descriptor join an epoll set, which a memfd could not.
func (s *Server) beforePolling(l *listener, call trap.Call) {
	defer call.Continue()
	if l.unmapped == 0 {
		return
	}
	c := &caller{program: s.programOf(l, &call), call: call}
	if c.program == nil || c.numbers[call.FD] == nil {
		return
	}
	if o, err := c.openAt(); err == nil {
		_ = c.complete(o) // Then epoll_ctl fails, or comes again.
	}
}

// begin finds out who calls, on which device, and with what.
func (s *Server) begin(l *listener, x *exchange) (err error) {
	argument := x.argument[:abi.Command(x.call.Request).ArgumentSize()]
	if x.call.Request == abi.IoctlThreadExit || x.call.Request == abi.IoctlSetContextMgr {
		argument = nil // Libraries pass 0 for it.
	}
	if x.program = s.programOf(l, &x.call); x.program != nil {
		if err = x.Read(argument, x.call.Argument); errors.Is(err, trap.ErrGone) {
			x.end()
			x.program = nil
		}
	}
	if x.program == nil {
		if x.program, err = s.newProgram(l, &x.call); err != nil {
			return err
		}
		err = x.Read(argument, x.call.Argument)
	}
	unreadable := err

	// Each other request is rare enough to have its descriptor looked at.
	if x.open = x.numbers[x.call.FD]; x.open == nil || x.call.Request != abi.IoctlWriteRead {
		if x.open, err = x.openAt(); err != nil {
			return err
		}
	}
	if unreadable != nil {
		return unreadable
	}
	if x.call.Request != abi.IoctlVersion {
		return x.complete(x.open)
	}
	return nil
}

// start runs an ioctl, which replaces any that its thread had parked before a signal came.
func (x *exchange) start() {
	o := x.open
	o.parked = slices.DeleteFunc(o.parked, func(old *exchange) bool { return old.call.TID == x.call.TID })
	x.closeFDs()
	o.stir()
	var err error
	if x.thread, err = o.process.Thread(x.call.TID); err != nil {
		x.answer(err)
	} else if x.call.Request == abi.IoctlWriteRead {
		x.startWriteRead()
	} else {
		x.answer(x.control())
	}
}

func (x *exchange) answer(err error) {
	if x.thread != nil {
		x.thread.Return()
	}
	errno, _ := errors.AsType[unix.Errno](err)
	x.call.Answer(errno)
}

// control runs any request but BINDER_WRITE_READ.
func (x *exchange) control() error {
	process := x.open.process
	switch x.call.Request {
	case abi.IoctlVersion:
		return result(x, int32(abi.Version))
	case abi.IoctlSetMaxThreads:
		process.SetMaxThreads(argument[uint32](x))
	case abi.IoctlThreadExit:
		x.thread.Exit()
	case abi.IoctlSetContextMgr:
		return process.BecomeManager(abi.FlatObject{})
	case abi.IoctlSetContextMgrExt:
		return process.BecomeManager(argument[abi.FlatObject](x))
	case abi.IoctlNodeInfo:
		info := argument[abi.NodeInfo](x)
		if err := process.NodeInfo(&info); err != nil {
			return err
		}
		return result(x, info)
	case abi.IoctlNodeDebugInfo:
		return result(x, process.NextNode(argument[abi.NodeDebugInfo](x).Pointer))
	case abi.IoctlExtendedError:
		return result(x, x.thread.TakeError())
	case abi.IoctlDetectOnewaySpam: // It asks only for a diagnostic.
	}
	return nil
}

func argument[T abi.Struct](x *exchange) (v T) {
	copy(abi.Bytes(&v), x.argument[:])
	return v
}

func result[T abi.Struct](x *exchange, v T) error { return x.Write(abi.Bytes(&v), x.call.Argument) }
