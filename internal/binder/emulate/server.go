// Package emulate serves /dev/hwbinder, /dev/binder and /dev/vndbinder to programs
// whose ioctls package trap catches, by the rules of package rules.
//
// One goroutine waits for trapped calls and for deaths. It never waits for a
// program: an ioctl that has to block is parked, and finished by whoever brings
// the work that it waits for. All state is under one lock, which the supervisor
// never takes.
package emulate

import (
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"slices"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/binder/bridge"
	"github.com/halinit/halinit/internal/binder/broker"
	"github.com/halinit/halinit/internal/binder/rules"
	"github.com/halinit/halinit/internal/binder/trap"
	"github.com/halinit/halinit/internal/sys/rundir"
)

// Threads is how many threads a Server can have in system calls at once.
const Threads = 3

// Config is what a Server needs.
type Config struct {
	// Runtime is the runtime folder. The devices are made in its dev/.
	Runtime rundir.Dir
	// InDev has them made in /dev too, where the name is free. The root is then halinit's to furnish.
	InDev bool
	// Broker, if set, is the domain that hwbinder is part of.
	Broker *broker.Broker
	Log    *slog.Logger
}

// Server is the three devices.
type Server struct {
	log     *slog.Logger
	files   deviceFiles
	inDev   bool
	poller  *poller
	stopped chan struct{}
	closer  closer
	// spare stands in for a descriptor that a program should no longer have.
	spare   int
	spareID trap.FileID

	// The supervisor must not wait for mu, so listeners arrive by a side door.
	arrivalsMu sync.Mutex
	arrivals   []*listener
	closing    bool

	mu         sync.Mutex
	devices    map[trap.FileID]*device
	listeners  map[*listener]struct{}
	programs   map[int]*program // by pid
	byThread   map[int]*program // a cache, whose entries may be stale
	opens      map[*rules.Process]*open
	uses       map[uint32]int // programs and opens, by uid
	maxUses    int
	stirred    []*open
	chores     []func()
	unfinished []*exchange // writes that have had their turn
	scratch    [turnSize]byte
	pages      pages
	warned     map[string]bool
}

// device is one of the three.
type device struct {
	domain *rules.Domain
	bridge *bridge.Bridge // nil if it stands alone
}

// listener is the filter of one service and its descendants.
type listener struct {
	trap.Listener
	name string
	// unmapped counts its programs' opens that cannot be polled yet.
	unmapped int
}

// Start makes the devices and serves them.
func Start(config Config) (_ *Server, err error) {
	if err := trap.CheckProc(); err != nil {
		return nil, err
	}
	// Nothing that programs do may leave halinit without descriptors.
	var limit unix.Rlimit
	_ = unix.Getrlimit(unix.RLIMIT_NOFILE, &limit) // The resource exists.
	s := &Server{
		log: config.Log, inDev: config.InDev, stopped: make(chan struct{}), spare: -1, maxUses: int(min(limit.Cur/16, 4096)),
		devices: map[trap.FileID]*device{}, listeners: map[*listener]struct{}{}, programs: map[int]*program{},
		byThread: map[int]*program{}, opens: map[*rules.Process]*open{}, uses: map[uint32]int{}, warned: map[string]bool{},
	}
	defer func() {
		if err != nil {
			err = errors.Join(fmt.Errorf("cannot make the binder devices: %w", err), s.release())
		}
	}()
	if s.poller, err = newPoller(); err != nil {
		return nil, err
	}
	if s.spare, s.spareID, err = newSpare(); err != nil {
		return nil, err
	}
	for _, name := range Names {
		d := &device{domain: rules.NewDomain(rules.Hooks{Stir: s.stir, Close: s.closer.close}, int(min(limit.Cur/6, 16384)))}
		if name == hidlDevice && config.Broker != nil {
			d.bridge = bridge.New(bridge.Config{Broker: config.Broker, Domain: d.domain, Runtime: config.Runtime, Log: s.log, Locked: s.locked, Soon: s.soon})
		}
		ids, err := s.files.make(config, name)
		if err != nil {
			return nil, err
		}
		for _, id := range ids {
			s.devices[id] = d
		}
	}
	go s.run()
	return s, nil
}

// Serve takes over the listener of the service with that name. It does not wait.
func (s *Server) Serve(fd int, name string) {
	s.arrivalsMu.Lock()
	defer s.arrivalsMu.Unlock()
	if s.closing {
		unix.Close(fd)
		return
	}
	s.arrivals = append(s.arrivals, &listener{Listener: trap.Listener(fd), name: name})
	s.poller.wake()
}

// Close removes the devices. Programs that are left find that their ioctls fail.
func (s *Server) Close() error {
	s.arrivalsMu.Lock()
	s.closing = true
	s.poller.wake()
	s.arrivalsMu.Unlock()
	<-s.stopped
	return s.release()
}

func (s *Server) release() error {
	if s.poller != nil {
		s.poller.close()
	}
	unix.Close(s.spare)
	return s.files.remove()
}

func (s *Server) run() {
	defer close(s.stopped)
	for closing := false; !closing; {
		events := s.poller.wait()
		s.locked(func() {
			if woken := s.poller.dispatch(events); woken {
				closing = s.admit()
				s.giveTurns()
			}
		})
	}
	s.locked(func() {
		for _, p := range s.programs {
			p.end()
		}
		for l := range s.listeners {
			s.dismiss(l)
		}
	})
}

// admit takes in the new listeners, and reports whether to close.
func (s *Server) admit() (closing bool) {
	s.arrivalsMu.Lock()
	arrivals, closing := s.arrivals, s.closing
	s.arrivals = nil
	s.arrivalsMu.Unlock()
	for _, l := range arrivals {
		l.Hurry()
		s.listeners[l] = struct{}{}
		if err := s.poller.add(int(l.Listener), unix.EPOLLIN, func(events uint32) { s.hear(l, events) }); err != nil {
			s.warn(l, "cannot serve the binder devices", err)
			s.dismiss(l)
		}
	}
	return closing
}

// hear passes over EPOLLERR, which says only that a signal disturbed the look at the listener.
func (s *Server) hear(l *listener, events uint32) {
	switch {
	case events&unix.EPOLLIN != 0:
		s.poller.favour(int(l.Listener))
		if call, ok := l.Receive(); ok {
			s.handle(l, call)
		}
	case events&unix.EPOLLHUP != 0:
		s.dismiss(l)
	}
}

func (s *Server) dismiss(l *listener) {
	for _, p := range s.programs {
		if p.listener == l {
			p.end() // Its parked calls name the descriptor that is about to be another's.
		}
	}
	delete(s.listeners, l)
	s.poller.disfavour(int(l.Listener))
	s.poller.drop(int(l.Listener))
}

// locked runs f under the lock, and then finishes the ioctls that need wait no
// longer. It keeps a panic from ending halinit.
func (s *Server) locked(f func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	defer func() {
		if cause := recover(); cause != nil {
			s.log.Error("the emulation of binder has failed", "panic", cause, "stack", string(debug.Stack()))
		}
	}()
	f()
	s.settle()
}

func (s *Server) stir(process *rules.Process) {
	if o := s.opens[process]; o != nil {
		o.stir()
	}
}

func (s *Server) soon(chore func()) { s.chores = append(s.chores, chore) }

func (s *Server) settle() {
	for len(s.chores)+len(s.stirred) > 0 {
		if len(s.chores) > 0 {
			pop(&s.chores)()
		} else {
			pop(&s.stirred).settle()
		}
	}
}

func pop[T func() | *open](stack *[]T) T {
	last := len(*stack) - 1
	top := (*stack)[last]
	*stack = slices.Delete(*stack, last, last+1)
	return top
}

// charge counts a program or an open against a uid.
func (s *Server) charge(uid uint32) error {
	if s.uses[uid] >= s.maxUses {
		return fmt.Errorf("uid %d has reached the limit of %d programs and open devices; up to 4096, that grows with halinit's RLIMIT_NOFILE", uid, s.maxUses)
	}
	s.uses[uid]++
	return nil
}

func (s *Server) refund(uid uint32) {
	if s.uses[uid]--; s.uses[uid] == 0 {
		delete(s.uses, uid)
	}
}

// warn logs a failure once for each service.
func (s *Server) warn(l *listener, message string, cause error) {
	const maxWarnings = 4096
	if key := l.name + "\x00" + message; !s.warned[key] && len(s.warned) < maxWarnings {
		s.warned[key] = true
		s.log.Warn(message, "service", l.name, "cause", cause)
	}
}
