package emulate

import (
	"slices"

	"golang.org/x/sys/unix"
)

// maxFavourites bounds what each wait spends on descriptors that may have fallen silent.
const maxFavourites = 4

// poller waits on a thread of its own rather than in Go's poller, which would add
// a hand-over between threads to every call. Only wait and wake need no lock.
//
// It watches a few favourites with poll(2), beside the epoll set that has the rest.
// Only that way does a hurried listener wake it on the CPU that the caller leaves.
type poller struct {
	epoll, bell int
	events      [64]unix.EpollEvent
	watches     map[int32]watch
	serial      int32
	// polled has the epoll set, then the favourites, the oldest first. It belongs to the goroutine that waits.
	polled []unix.PollFd
}

type watch struct {
	// serial tells an event from one for an earlier descriptor with that number.
	serial int32
	handle func(events uint32)
}

func newPoller() (*poller, error) {
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, err
	}
	p := &poller{epoll: epoll, watches: map[int32]watch{}, polled: []unix.PollFd{{Fd: int32(epoll), Events: unix.POLLIN}}}
	if p.bell, err = unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK); err == nil {
		err = unix.EpollCtl(epoll, unix.EPOLL_CTL_ADD, p.bell, &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(p.bell)})
	}
	if err != nil {
		p.close()
		return nil, err
	}
	return p, nil
}

func (p *poller) close() {
	unix.Close(p.epoll)
	unix.Close(p.bell)
}

// add has handle called for as long as fd has those events, or has hung up.
func (p *poller) add(fd int, events uint32, handle func(events uint32)) error {
	p.serial++
	p.watches[int32(fd)] = watch{p.serial, handle}
	return unix.EpollCtl(p.epoll, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: events, Fd: int32(fd), Pad: p.serial})
}

// favour is for a descriptor that was added for EPOLLIN, and has just had it.
func (p *poller) favour(fd int) {
	if slices.ContainsFunc(p.polled, func(f unix.PollFd) bool { return int(f.Fd) == fd }) {
		return
	}
	if len(p.polled) > maxFavourites {
		p.modify(p.polled[1].Fd, unix.EPOLLIN)
		p.polled = slices.Delete(p.polled, 1, 2)
	}
	p.modify(int32(fd), 0)
	p.polled = append(p.polled, unix.PollFd{Fd: int32(fd), Events: unix.POLLIN})
}

func (p *poller) modify(fd int32, events uint32) {
	_ = unix.EpollCtl(p.epoll, unix.EPOLL_CTL_MOD, int(fd), &unix.EpollEvent{Events: events, Fd: fd, Pad: p.watches[fd].serial}) // It is in the set.
}

// disfavour must come before a favourite is forgotten.
func (p *poller) disfavour(fd int) {
	p.polled = slices.DeleteFunc(p.polled, func(f unix.PollFd) bool { return int(f.Fd) == fd })
}

// forget undoes add. Closing would not, while a child that is being started has a copy.
func (p *poller) forget(fd int) {
	delete(p.watches, int32(fd))
	_ = unix.EpollCtl(p.epoll, unix.EPOLL_CTL_DEL, fd, nil) // It may never have been added.
}

// drop forgets and closes.
func (p *poller) drop(fd int) {
	p.forget(fd)
	unix.Close(fd)
}

func (p *poller) wake() { _, _ = unix.Write(p.bell, []byte{1, 7: 0}) } // A full counter wakes too.

// wait returns what has happened, which may be nothing.
func (p *poller) wait() []unix.EpollEvent {
	if _, err := unix.Poll(p.polled, -1); err != nil || p.polled[0].Revents == 0 {
		return p.events[:0]
	}
	n, _ := unix.EpollWait(p.epoll, p.events[:], 0) // It fails only for a signal.
	return p.events[:max(n, 0)]
}

// dispatch reports whether wake has been called.
func (p *poller) dispatch(events []unix.EpollEvent) (woken bool) {
	for i := range p.polled[1:] {
		if f := &p.polled[1+i]; f.Revents&unix.POLLIN != 0 {
			events = append(events, unix.EpollEvent{Events: unix.EPOLLIN, Fd: f.Fd, Pad: p.watches[f.Fd].serial})
			f.Revents = 0
		}
	}
	for _, event := range events {
		if int(event.Fd) == p.bell {
			var count [8]byte
			_, _ = unix.Read(p.bell, count[:]) // It is readable.
			woken = true
		} else if w := p.watches[event.Fd]; w.serial == event.Pad {
			w.handle(event.Events)
		}
	}
	return woken
}
