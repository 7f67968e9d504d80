package conformance

import (
	"context"
	"errors"
	"slices"
	"sync"
	"testing"

	"github.com/halinit/halinit/hwbinder"
	"github.com/halinit/halinit/internal/testkit"
)

// checkRoute sends a call along a route, each stop waiting for the next.
func (d *domain) checkRoute(code method, route ...*hwbinder.Binder) {
	d.Helper()
	results, err := call(d.ctx, route[0], code, objects(route[1:]...))
	if want := int64(len(route) - 1); err != nil || results.Number != want {
		d.Errorf("the call made %d of %d hops: %v", results.Number, want, err)
	}
}

func TestNestedCallsWorkWithPoolsOfOne(t *testing.T) {
	onEachDriverWithPools(t, 1, func(d *domain) {
		me, manager := newPuppet(nil).binder, d.manager.Binder
		a, b := d.peer(1).Binder, d.peer(1).Binder
		d.checkRoute(relay, slices.Repeat([]*hwbinder.Binder{a, me}, 10)...)
		d.checkRoute(relay, a, b, a, b, a)
		d.checkRoute(relay, a, b, me, a, b, me, b, a)
		d.checkRoute(relay, manager, me, manager, a, manager, a, me)
		d.checkRoute(relay, a, a, b, b, a) // Some hops stay inside a process.
		d.checkRoute(relayAside, a, b, a, me, a)
	})
}

func TestNestedCallReachesACallerWhosePoolIsFull(t *testing.T) {
	onEachDriverWithPools(t, 1, func(d *domain) {
		me, server, gate := newPuppet(new(puppetProcess)).binder, d.peer(1), d.gate()
		d.keep(server.Binder, "any", me)
		d.call(server.Binder, announceIdle, message{Text: "any", Objects: []*hwbinder.Binder{me}, Handle: gate.message.Handle})
		gate.await(1)
		d.checkRoute(relay, server.Binder, me, server.Binder, me)
		gate.open()
	})
}

func TestChainsDoNotCross(t *testing.T) {
	onEachDriver(t, func(d *domain) {
		me, a, b := newPuppet(nil).binder, d.peer(2).Binder, d.peer(0).Binder
		var wg sync.WaitGroup
		for i := range 6 {
			wg.Go(func() {
				for range 5 {
					d.checkRoute(relay, slices.Repeat([]*hwbinder.Binder{a, b, me}, 1+i)...)
				}
			})
		}
		wg.Wait()
	})
}

func TestHandlerMakesSeveralCallsAtOnce(t *testing.T) {
	onEachDriver(t, func(d *domain) {
		server, other, gate := d.peer(0), d.peer(0), d.gate()
		fanOut := callback(func(ctx context.Context, _ message) {
			first, second := d.start(ctx, other.Binder, block, gate.message), d.start(ctx, other.Binder, block, gate.message)
			if err := errors.Join(<-first, <-second); err != nil {
				d.Error(err)
			}
		})
		done := d.start(d.ctx, server.Binder, relay, objects(fanOut))
		gate.await(2)
		gate.open()
		testkit.Must(d, receive(d, "the reply", done))
	})
}

func TestHandlersContextOutlivesItsCall(t *testing.T) {
	onEachDriver(t, func(d *domain) {
		server := d.peer(1)
		kept := make(chan context.Context, 1)
		d.call(server.Binder, relay, objects(callback(func(ctx context.Context, _ message) { kept <- context.WithoutCancel(ctx) })))
		testkit.Must(d, receive(d, "the reply", d.start(<-kept, server.Binder, relay, objects(newPuppet(nil).binder, server.Binder))))
	})
}

func TestHandlerCanGiveUpOnItsOwnCall(t *testing.T) {
	onEachDriver(t, func(d *domain) {
		front, back, gate := d.peer(1), d.peer(0), d.gate()
		listener, heard := inbox()
		arguments := message{Objects: []*hwbinder.Binder{back.Binder, listener}, Handle: gate.message.Handle}
		done := d.start(d.ctx, front.Binder, relayBriefly, arguments)
		testkit.Contains(d, receive(d, "the handler to give up", heard).Text, "deadline exceeded")
		d.checkWorks(front.Binder)
		// The kernel passes on the handler's reply only after the one that it gave up on.
		gate.open()
		testkit.Must(d, receive(d, "the reply", done))
	})
}

// Under the kernel's driver each such call holds a thread, until there are too many.
func TestStalledCalleeCannotUseUpAServer(t *testing.T) {
	onEachDriver(t, func(d *domain) {
		front, back, gate := d.peer(1), d.peer(1), d.gate()
		listener, heard := inbox()
		arguments := message{Objects: []*hwbinder.Binder{back.Binder, listener}, Handle: gate.message.Handle}
		var calls []<-chan error
		for range 30 {
			calls = append(calls, d.start(d.ctx, front.Binder, relayBriefly, arguments))
			receive(d, "the handler to give up", heard)
		}
		d.checkWorks(front.Binder)
		gate.open()
		for _, done := range calls {
			if err := receive(d, "a call to end", done); err != nil {
				d.wantError(err, hwbinder.ErrDeadObject)
			}
		}
		d.checkRoute(relay, front.Binder, back.Binder, front.Binder)
		d.awaitCreations(back, 0)
	})
}
