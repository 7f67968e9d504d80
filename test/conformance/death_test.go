package conformance

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"github.com/halinit/halinit/hwbinder"
	"github.com/halinit/halinit/internal/testkit"
)

func (d *domain) checkDead(object *hwbinder.Binder) {
	d.Helper()
	receive(d, "the death notice", deathOf(object))
	_, err := call(d.ctx, object, echo, message{})
	d.wantError(err, hwbinder.ErrDeadObject)
	d.wantError(send(d.ctx, object, echo, message{}), hwbinder.ErrDeadObject)
}

func TestDeathEndsRunningAndQueuedCalls(t *testing.T) {
	onEachDriver(t, func(d *domain) {
		server, gate := d.peer(1), d.gate()
		var calls []<-chan error
		for range 15 {
			calls = append(calls, d.start(d.ctx, server.Binder, block, gate.message))
		}
		gate.await(1)
		d.kill(server)
		for _, done := range calls {
			d.wantError(receive(d, "a call to end", done), hwbinder.ErrDeadObject)
		}
		d.checkDead(server.Binder)
	})
}

func TestDeathNoticesReachEveryWatcher(t *testing.T) {
	onEachDriver(t, func(d *domain) {
		doomed := d.peer(0)
		sibling, neverUsed := d.create(doomed), d.create(doomed)
		listener, heard := inbox()
		watchers := []*process{d.peer(0), d.manager}
		for _, watcher := range watchers {
			d.call(watcher.Binder, watchDeath, objects(doomed.Binder, listener))
		}
		first, second := deathOf(doomed.Binder), deathOf(sibling)
		if stop := doomed.OnDeath(func() { d.Error("a cancelled notice ran") }); !stop() {
			d.Error("a pending notice could not be cancelled")
		}
		d.kill(doomed)
		receive(d, "the first notice", first)
		receive(d, "the second notice", second)
		d.checkDead(neverUsed)

		// A dead reference can still be handed on, and its new holder is told at once.
		watchers = append(watchers, d.peer(0))
		d.call(watchers[2].Binder, watchDeath, objects(sibling, listener))
		for range watchers {
			receive(d, "a watcher's notice", heard)
		}
	})
}

func TestDeathNoticeReachesAFullPool(t *testing.T) {
	onEachDriver(t, func(d *domain) {
		doomed, watcher, gate := d.peer(0), d.peer(1), d.gate()
		listener, heard := inbox()
		d.call(watcher.Binder, watchDeath, objects(doomed.Binder, listener))
		d.send(watcher.Binder, block, gate.message)
		gate.await(1)
		d.kill(doomed)
		receive(d, "the notice", heard)
	})
}

func TestDeathInTheMiddleOfAChain(t *testing.T) {
	for victim, name := range []string{"first", "second"} {
		t.Run(name, func(t *testing.T) {
			onEachDriverWithPools(t, 1, func(d *domain) {
				peers := []*process{d.peer(1), d.peer(1)}
				arrived, resume := make(chan struct{}), make(chan struct{})
				end := callback(func(context.Context, message) {
					close(arrived)
					<-resume
				})
				done := d.start(d.ctx, peers[0].Binder, relay, objects(peers[1].Binder, end))
				receive(d, "the call to come back", arrived)
				d.kill(peers[victim])
				receive(d, "the death notice", deathOf(peers[victim].Binder))
				close(resume)
				if err := receive(d, "the call to end", done); err == nil || d.ctx.Err() != nil {
					d.Fatalf("the call ended with %v", err)
				}
				d.checkRoute(relay, peers[1-victim].Binder, newPuppet(nil).binder, peers[1-victim].Binder)
			})
		})
	}
}

func TestCallersDeathOrStallHarmsNoServer(t *testing.T) {
	onEachDriver(t, func(d *domain) {
		server := d.peer(1)
		for _, befall := range []func(*process){d.kill, d.freeze} {
			caller, gate := d.peer(0), d.gate()
			d.send(caller.Binder, forward, message{Number: int64(block), Objects: []*hwbinder.Binder{server.Binder}, Handle: gate.message.Handle})
			gate.await(1)
			befall(caller)
			gate.open()
			d.checkWorks(server.Binder)
			d.kill(caller)
			d.awaitCreations(server, 0)
		}
	})
}

func TestCloseIsADeath(t *testing.T) {
	onEachDriver(t, func(d *domain) {
		server := d.peer(0)
		// The handler returns after Close, so its reply may or may not get out.
		if _, err := call(d.ctx, server.Binder, closeConn, message{}); err != nil {
			d.wantError(err, hwbinder.ErrDeadObject)
		}
		d.checkDead(server.Binder)
	})
}

func TestCloseEndsCallsAndCancelsHandlers(t *testing.T) {
	onEachDriver(t, func(d *domain) {
		server, gate := d.peer(0), d.gate()
		running, cancelled := make(chan struct{}), make(chan struct{})
		d.send(server.Binder, relay, objects(callback(func(ctx context.Context, _ message) {
			close(running)
			<-ctx.Done()
			close(cancelled)
		})))
		receive(d, "the handler to start", running)
		done := d.start(d.ctx, server.Binder, block, gate.message)
		gate.await(1)

		testkit.Must(d, d.conn.Close())
		receive(d, "Done", d.conn.Done())
		receive(d, "the handler's context to end", cancelled)
		d.wantError(receive(d, "the call to end", done), hwbinder.ErrDeadObject)
		d.checkDead(server.Binder)
	})
}

func TestManagersDeathEndsTheDomain(t *testing.T) {
	onEachDriver(t, func(d *domain) {
		d.kill(d.manager)
		receive(d, "Done", d.conn.Done())
		d.checkDead(d.manager.Binder)
		if conn, err := hwbinder.Open(d.ctx, hwbinder.Options{RuntimeDir: d.dir}); err == nil {
			conn.Close()
			d.Error("a domain without a manager could be joined")
		}
	})
}

func TestCancelledCallsReturnAndLeaveNothing(t *testing.T) {
	for name, calls := range map[string]int{"one": 1, "many": 30} {
		t.Run(name, func(t *testing.T) {
			onEachDriver(t, func(d *domain) {
				server, gate := d.peer(calls+1), d.gate()
				for range calls {
					ctx, cancel := context.WithCancel(d.ctx)
					done := d.start(ctx, server.Binder, block, gate.message)
					gate.await(1)
					cancel()
					d.wantError(receive(d, "the call to return", done), context.Canceled)
				}
				d.checkWorks(server.Binder)
				gate.open()
				// Each late reply carries a new object.
				for range calls {
					d.checkWorks(server.Binder)
				}
				d.awaitCreations(server, 0)
			})
		})
	}
}

func TestCallToAFrozenProcessCanBeCancelled(t *testing.T) {
	onEachDriver(t, func(d *domain) {
		known, stranger := d.peer(0), d.peer(0)
		d.checkWorks(known.Binder)
		for _, server := range []*process{known, stranger} {
			d.freeze(server)
			for _, arguments := range []message{{}, {Bytes: pattern(300 << 10)}, objects(newPuppet(nil).binder)} {
				ctx, cancel := context.WithTimeout(d.ctx, 10*time.Millisecond)
				d.wantError(receive(d, "the call to return", d.start(ctx, server.Binder, echo, arguments)), context.DeadlineExceeded)
				cancel()
			}
		}
		d.checkWorks(d.manager.Binder)
	})
}

func TestCancellationRacesWithTheReply(t *testing.T) {
	onEachDriver(t, func(d *domain) {
		server := d.peer(0)
		began := time.Now()
		d.create(server).Release()
		roundTrip := time.Since(began)
		random := rand.New(rand.NewPCG(1, 2))
		for range 100 {
			ctx, cancel := context.WithTimeout(d.ctx, time.Duration(random.Int64N(int64(roundTrip))))
			results, err := call(ctx, server.Binder, create, message{})
			cancel()
			if results.release(); err != nil {
				d.wantError(err, context.DeadlineExceeded)
			}
			d.checkWorks(server.Binder)
		}
		d.awaitCreations(server, 0)
	})
}

func TestSurvivorsReturnToWhereTheyBegan(t *testing.T) {
	onEachDriver(t, func(d *domain) {
		server := d.peer(2)
		d.keep(d.manager.Binder, "server", server.Binder)
		// Goroutines that a pool keeps for the next call are allowed for.
		const rounds, kept = 24, 20
		d.killInMidCall(server) // A driver may keep a link to each live process that has been called.
		survivors := map[*process][]int64{server: nil, d.manager: nil}
		for p := range survivors {
			survivors[p] = d.call(p.Binder, census, message{}).Numbers
		}
		for round := range rounds {
			if round%6 == 0 {
				d.killInMidCall(server)
				continue
			}
			conn, manager := d.connect(0)
			found := d.fetch(manager, "server")
			d.call(found, create, message{})
			d.checkRoute(relay, found, newPuppet(nil).binder, manager)
			testkit.Must(d, conn.Close())
		}
		for p, before := range survivors {
			var now []int64
			patiently(func() bool {
				now = d.call(p.Binder, census, message{}).Numbers
				return now[0] == 0 && now[1] <= before[1]+kept && now[2] <= before[2]
			})
			if now[0] != 0 || now[1] > before[1]+kept || now[2] > before[2] {
				d.Errorf("%s: objects, goroutines and descriptors went from %v to %v", p.cmd, before, now)
			}
		}
	})
}

// killInMidCall kills a process while calls are going through it to the server and back.
func (d *domain) killInMidCall(server *process) {
	victim, me := d.peer(0), newPuppet(nil).binder
	defer victim.Release()
	var wg sync.WaitGroup
	underWay := make(chan struct{}, 1)
	for range 2 {
		wg.Go(func() {
			var err error
			for err == nil {
				_, err = call(d.ctx, victim.Binder, relay, objects(server.Binder, victim.Binder, me, server.Binder))
				select {
				case underWay <- struct{}{}:
				default:
				}
			}
			if !errors.Is(err, hwbinder.ErrDeadObject) {
				d.Errorf("a call to a dying process ended with %v", err)
			}
		})
	}
	receive(d, "a first reply", underWay)
	d.kill(victim)
	wg.Wait()
	// It was killed. On older kernels a zombie keeps its seccomp filter, and so the listener.
	_ = victim.cmd.Wait()
}
