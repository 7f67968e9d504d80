package emulate

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/binder/bridge"
	"github.com/halinit/halinit/internal/binder/rules"
	"github.com/halinit/halinit/internal/binder/trap"
)

// open is a program's use of a device. No file can be both mapped and polled as a
// binder device is, so the program's descriptor is swapped twice:
//
//	the device's FIFO ── first ioctl ──► a memfd ── first call after mmap ──► a pipe
type open struct {
	program  *program
	uid      uint32
	process  *rules.Process
	envoy    *bridge.Envoy
	memory   []byte // the memfd, which only halinit can write to
	memoryID trap.FileID
	mapped   bool
	bell     *bell // nil until the second swap
	nonblock bool

	parked  []*exchange // the latest last
	stirred bool
	closed  bool
}

var errNotBinder = errors.New("the descriptor is not an emulated device")

// openAt returns what one of the caller's descriptors stands for.
func (c *caller) openAt() (*open, error) {
	id, err := c.Identify(c.call.TID, c.call.FD)
	if err != nil {
		return nil, errNotBinder
	}
	var o *open
	if i := slices.IndexFunc(c.opens, func(o *open) bool { return o.memoryID == id || o.bell != nil && o.bell.id == id }); i >= 0 {
		o = c.opens[i]
	} else if d := c.server.devices[id]; d == nil {
		delete(c.numbers, c.call.FD)
		return nil, errNotBinder
	} else if o, err = c.newOpen(d); err != nil {
		return nil, err
	}
	// Nothing tells when a memfd is closed, but for its number being used again.
	if old := c.numbers[c.call.FD]; old != nil && old != o && old.bell == nil {
		old.close()
	}
	c.numbers[c.call.FD] = o
	return o, nil
}

func (c *caller) newOpen(d *device) (_ *open, err error) {
	s := c.server
	cred, err := trap.CredOf(c.call.TID)
	if err != nil {
		return nil, unix.EINTR // It has gone.
	}
	if err := s.charge(cred.UID); err != nil {
		return nil, err
	}
	o := &open{program: c.program, uid: cred.UID}
	c.listener.unmapped++
	c.opens = append(c.opens, o)
	defer func() {
		if err != nil {
			o.close()
		}
	}()
	var envoy rules.Envoy
	if d.bridge != nil {
		if o.envoy, err = d.bridge.Join(cred); err != nil {
			return nil, err
		}
		envoy = o.envoy
	}
	o.process = d.domain.Open(rules.Identity{PID: cred.PID, UID: cred.UID}, envoy)
	s.opens[o.process] = o

	memfd, err := o.makeMemory()
	if err != nil {
		return nil, fmt.Errorf("cannot make its mapping: %w", err)
	}
	defer unix.Close(memfd)
	return o, c.swap(o, memfd)
}

// makeMemory returns a memfd that is large enough for any mapping. Only pages that are used take memory.
func (o *open) makeMemory() (int, error) {
	fd, err := unix.MemfdCreate("binder", unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING)
	if err != nil {
		return -1, err
	}
	if err = unix.Ftruncate(fd, rules.MaxMapping); err == nil {
		o.memory, err = unix.Mmap(fd, 0, rules.MaxMapping, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	}
	if err == nil {
		_, err = unix.FcntlInt(uintptr(fd), unix.F_ADD_SEALS, unix.F_SEAL_SHRINK|unix.F_SEAL_GROW|unix.F_SEAL_FUTURE_WRITE|unix.F_SEAL_SEAL)
	}
	if err == nil {
		o.memoryID, err = trap.IDOf(fd, "")
	}
	if err != nil {
		unix.Close(fd)
	}
	return fd, err
}

// swap puts fd in place of the descriptor that the call is about, and keeps that one's flags.
func (c *caller) swap(o *open, fd int) error {
	flags, err := c.Flags(c.call.TID, c.call.FD)
	if err != nil {
		return unix.EINTR // It has gone.
	}
	o.nonblock = flags&unix.O_NONBLOCK != 0
	_ = unix.SetNonblock(fd, o.nonblock) // It is open.
	if err = c.call.SetFD(c.call.FD, fd, flags&unix.O_CLOEXEC); errors.Is(err, unix.EINVAL) {
		return errors.New("this kernel cannot hand a program a descriptor; it takes Linux 5.9 or later")
	}
	return err
}

// complete makes the second swap, if the program has mapped the device by now.
func (c *caller) complete(o *open) error {
	if o.bell != nil {
		return nil
	}
	if !o.mapped {
		address, size, err := c.FindMapping(c.call.TID, o.memoryID)
		if err != nil || size == 0 {
			return err
		}
		o.process.Map(o.memory[:min(size, rules.MaxMapping)], address)
		o.mapped = true
	}
	b, theirs, err := newBell(c.server.locked)
	if err != nil {
		return err
	}
	defer unix.Close(theirs)
	if err = c.server.poller.add(b.writer, 0, func(uint32) { o.close() }); err == nil {
		err = c.swap(o, theirs)
	}
	if err != nil {
		c.server.poller.drop(b.writer)
		return err
	}
	o.bell = b
	c.listener.unmapped--
	o.stir()
	return nil
}

func (o *open) close() {
	p, s := o.program, o.program.server
	o.closed = true
	for _, x := range o.parked {
		x.call.Answer(unix.EBADF)
	}
	o.parked = nil
	if o.process != nil {
		delete(s.opens, o.process)
		o.process.Close()
	}
	if o.envoy != nil {
		o.envoy.Leave()
	}
	if o.bell != nil {
		o.bell.letGo()
		s.poller.drop(o.bell.writer)
	} else {
		p.listener.unmapped--
	}
	_ = unix.Munmap(o.memory) // There may be none.
	s.refund(o.uid)
	p.opens = slices.DeleteFunc(p.opens, func(other *open) bool { return other == o })
	maps.DeleteFunc(p.numbers, func(_ int32, other *open) bool { return other == o })
}

func (o *open) stir() {
	if s := o.program.server; !o.stirred {
		o.stirred, s.stirred = true, append(s.stirred, o)
	}
}

// settle resumes the threads that have something to read, and tells pollers of what is left.
func (o *open) settle() {
	o.stirred = false
	// The latest to have parked is the likeliest to be in the cache.
	for i, x := range slices.Backward(o.parked) {
		if x.thread.Ready() && !x.yielded {
			o.parked = slices.Delete(o.parked, i, i+1)
			x.resume()
		}
	}
	if o.bell != nil && !o.closed {
		o.bell.set(o.process.Readable())
	}
}
