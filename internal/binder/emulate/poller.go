package emulate

import (
	"golang.org/x/sys/unix"
)

// poller waits on a thread of its own rather than in Go's poller, which would add
// a hand-over between threads to every call. Only wait and wake need no lock.
type poller struct {
	epoll, bell int
	events      [64]unix.EpollEvent
	watches     map[int32]watch
	serial      int32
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
	p := &poller{epoll: epoll, watches: map[int32]watch{}}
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
	n, _ := unix.EpollWait(p.epoll, p.events[:], -1) // It fails only for a signal.
	return p.events[:max(n, 0)]
}

// dispatch reports whether wake has been called.
func (p *poller) dispatch(events []unix.EpollEvent) (woken bool) {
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
