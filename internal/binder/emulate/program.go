package emulate

import (
	"errors"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/binder/trap"
)

// maxKnownThreads bounds one program's share of the server's cache.
const maxKnownThreads = 1024

// program is a process that has used a device, since its last exec.
type program struct {
	*trap.Program
	server   *Server
	listener *listener
	threads  []int // its entries in Server.byThread
	opens    []*open
	numbers  map[int32]*open // the descriptors that it has used lately

	// Seccomp can replace a descriptor but not close one. So one that binder would
	// close becomes a spare, an empty file, and the next to be delivered takes its number.
	closing []int32 // that a signal has kept from becoming spares
	spares  []int32
}

func newSpare() (fd int, id trap.FileID, err error) {
	if fd, err = unix.MemfdCreate("binder-spare", unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING); err != nil {
		return -1, id, err
	}
	if _, err = unix.FcntlInt(uintptr(fd), unix.F_ADD_SEALS, unix.F_SEAL_GROW|unix.F_SEAL_WRITE|unix.F_SEAL_SEAL); err == nil {
		id, err = trap.IDOf(fd, "")
	}
	return fd, id, err
}

// programOf returns the caller, or nil if that has not used a device.
func (s *Server) programOf(l *listener, call *trap.Call) *program {
	// A thread's id may have passed to a stranger, who must not reach the last owner's memory.
	p := s.byThread[call.TID]
	if p == nil || !p.HasThread(call.TID) {
		cred, err := trap.CredOf(call.TID)
		if p = s.programs[cred.PID]; err != nil || p == nil || !call.Waiting() {
			return nil
		}
		p.remember(call.TID)
	}
	if p.listener != l { // It has ended, and its pid is another's already.
		p.end()
		return nil
	}
	return p
}

func (s *Server) newProgram(l *listener, call *trap.Call) (*program, error) {
	opened, err := call.Open()
	if err != nil {
		return nil, err
	}
	if err := s.charge(opened.UID); err != nil {
		opened.Close()
		return nil, err
	}
	p := &program{Program: opened, server: s, listener: l, numbers: map[int32]*open{}}
	s.programs[p.PID] = p
	p.remember(call.TID)
	if err := s.poller.add(p.PIDFD, unix.EPOLLIN, func(uint32) { p.end() }); err != nil {
		p.end()
		return nil, err
	}
	return p, nil
}

func (p *program) remember(tid int) {
	if len(p.threads) == maxKnownThreads {
		p.forgetThreads()
	}
	p.threads, p.server.byThread[tid] = append(p.threads, tid), p
}

func (p *program) forgetThreads() {
	for _, tid := range p.threads {
		if p.server.byThread[tid] == p {
			delete(p.server.byThread, tid)
		}
	}
	p.threads = nil
}

// end is for when it has died, or run another program.
func (p *program) end() {
	for _, o := range slices.Clone(p.opens) {
		o.close()
	}
	p.forgetThreads()
	delete(p.server.programs, p.PID)
	p.server.poller.forget(p.PIDFD)
	p.server.refund(p.UID)
	p.Close()
}

// caller is a program inside one trapped call. It implements [rules.Caller].
type caller struct {
	*program
	call trap.Call
}

func (c *caller) Read(b []byte, address uint64) error {
	return c.server.pages.read(c.Program, b, address)
}

func (c *caller) TakeFD(number int32) (int, error) {
	fd, err := c.Program.TakeFD(c.call.TID, number)
	if err != nil && !errors.Is(err, unix.EBADF) && !c.Gone() {
		c.server.warn(c.listener, "a binder call has failed, since a descriptor in it cannot be fetched", err)
	}
	return fd, err
}

func (c *caller) GiveFD(fd int) (int32, error) {
	for ; len(c.spares) > 0; c.spares = c.spares[:len(c.spares)-1] {
		number := c.spares[len(c.spares)-1]
		if id, err := c.Identify(c.call.TID, number); err != nil || id != c.server.spareID {
			continue // The program has closed it.
		}
		err := c.call.SetFD(number, fd, unix.O_CLOEXEC)
		if err == nil {
			c.spares = c.spares[:len(c.spares)-1]
		}
		return number, err
	}
	return c.call.AddFD(fd)
}

func (c *caller) CloseFD(number int32) {
	c.closing = append(c.closing, number)
	c.closeFDs()
}

func (c *caller) closeFDs() {
	for ; len(c.closing) > 0; c.closing = c.closing[1:] {
		switch err := c.call.SetFD(c.closing[0], c.server.spare, unix.O_CLOEXEC); {
		case errors.Is(err, unix.EINTR):
			return
		case err == nil:
			c.spares = append(c.spares, c.closing[0])
		}
	}
}
