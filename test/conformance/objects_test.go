package conformance

import (
	"fmt"
	"sync"
	"testing"

	"github.com/halinit/halinit/hwbinder"
	"github.com/halinit/halinit/internal/binder/abi"
	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/testkit"
)

func TestObjectComesHome(t *testing.T) {
	onEachDriver(t, func(d *domain) {
		mine, a, b := newPuppet(nil).binder, d.peer(0), d.peer(0)
		d.keep(a.Binder, "mine", mine)
		d.keep(d.manager.Binder, "mine", mine)
		for route, got := range map[string]*hwbinder.Binder{
			"an echo":     d.call(b.Binder, echo, objects(mine)).Objects[0],
			"a peer":      d.fetch(a.Binder, "mine"),
			"the manager": d.fetch(d.manager.Binder, "mine"),
		} {
			if got.ID() != mine.ID() || got.Handler() == nil {
				d.Errorf("the object that came back from %s is not the local one", route)
			}
		}
	})
}

func TestObjectHasOneIdentityByEveryRoute(t *testing.T) {
	onEachDriver(t, func(d *domain) {
		owner, other := d.peer(0), d.peer(0)
		first, second := d.create(owner), d.create(owner)
		if first.ID() == second.ID() {
			d.Fatal("two objects have one identity")
		}
		want := []*hwbinder.Binder{first, nil, second, first, owner.Binder, other.Binder, d.manager.Binder}
		for _, via := range []*process{owner, other, d.manager} {
			for i, got := range d.call(via.Binder, echo, objects(want...)).Objects {
				if got.ID() != want[i].ID() {
					d.Errorf("object %d changed its identity on the way through %s", i, via.cmd)
				}
			}
		}
	})
}

func TestParcelFullOfObjects(t *testing.T) {
	onEachDriver(t, func(d *domain) {
		var sent []*hwbinder.Binder
		for range driver.MaxParcelObjects {
			sent = append(sent, newPuppet(nil).binder)
		}
		for i, got := range d.call(d.peer(0).Binder, echo, objects(sent...)).Objects {
			if got.ID() != sent[i].ID() {
				d.Fatalf("object %d came back as another", i)
			}
		}
	})
}

func TestReferenceOutlivesThoseWhoHandedItOn(t *testing.T) {
	onEachDriver(t, func(d *domain) {
		owner, middle, last := d.peer(0), d.peer(0), d.peer(0)
		object := d.create(owner)
		d.keep(middle.Binder, "it", object)
		object.Release()
		object = d.fetch(middle.Binder, "it")
		d.keep(last.Binder, "it", object)
		object.Release()
		d.kill(middle)
		receive(d, "the middle process's death", deathOf(middle.Binder))

		d.awaitCreations(owner, 1)
		d.checkWorks(d.fetch(last.Binder, "it"))
	})
}

func TestObjectLivesExactlyAsLongAsItIsHeld(t *testing.T) {
	onEachDriver(t, func(d *domain) {
		holder, doomed := d.peer(0), d.peer(0)
		for _, owner := range []*process{d.peer(0), d.manager} {
			object := d.create(owner)
			clone := object.Clone()
			d.keep(holder.Binder, "it", object)
			object.Release()
			d.checkWorks(clone)
			clone.Release()
			d.awaitCreations(owner, 1)
			d.call(holder.Binder, drop, message{Text: "it"})
			d.awaitCreations(owner, 0)
		}

		object := d.create(holder)
		d.keep(doomed.Binder, "it", object)
		object.Release()
		d.awaitCreations(holder, 1)
		d.kill(doomed)
		d.awaitCreations(holder, 0)
	})
}

func TestReferencesThatNobodyReadsAreReleased(t *testing.T) {
	onEachDriver(t, func(d *domain) {
		owner, other, dead := d.peer(0), d.peer(0), d.peer(0)
		d.kill(dead)
		receive(d, "a death", deathOf(dead.Binder))

		object := d.create(owner)
		request := hwbinder.NewRequest("some.other@1.0::IThing")
		request.WriteBinder(object)
		_, err := other.Call(d.ctx, uint32(echo), request)
		d.wantError(err, hwbinder.ErrBadType)
		_, err = dead.Call(d.ctx, uint32(echo), request)
		d.wantError(err, hwbinder.ErrDeadObject)
		request.Release()
		object.Release()

		request = message{}.request()
		defer request.Release()
		reply, err := owner.Call(d.ctx, uint32(create), request)
		testkit.Must(d, err)
		reply.Release()
		d.awaitCreations(owner, 0)
	})
}

// Each round lets go of the last reference while another is on its way.
func TestReleaseRacesWithHandingOut(t *testing.T) {
	onEachDriver(t, func(d *domain) {
		owner := d.peer(0)
		object := d.create(owner)
		d.keep(owner.Binder, "it", object)
		object.Release()
		var wg sync.WaitGroup
		for range 4 {
			wg.Go(func() {
				for range 50 {
					got, err := call(d.ctx, owner.Binder, fetch, message{Text: "it"})
					if err == nil {
						got.Objects[0].OnDeath(func() { d.Error("a live object was reported dead") })
						_, err = call(d.ctx, got.Objects[0], echo, message{})
					}
					got.release()
					if err != nil {
						d.Error(err)
						return
					}
				}
			})
		}
		wg.Wait()
		d.call(owner.Binder, drop, message{Text: "it"})
		d.awaitCreations(owner, 0)
	})
}

func TestGuessedHandleReachesNothing(t *testing.T) {
	onEachDriver(t, func(d *domain) {
		server := d.peer(0)
		d.keep(server.Binder, "secret", d.create(d.manager))
		for guess := range uint64(4) {
			request := hwbinder.NewRequest(descriptor)
			request.WriteInt64(0)
			request.WriteUint64(1)
			request.WriteUint32(abi.TypeHandle)
			request.WriteUint32(0)
			request.WriteUint64(guess)
			request.WriteUint64(0)
			message{}.writeBuffers(request)
			_, err := server.Call(d.ctx, uint32(echo), request)
			request.Release()
			d.wantError(err, hwbinder.ErrBadValue)
		}
	})
}

func TestReferenceBelongsToItsConnection(t *testing.T) {
	onEachDriver(t, func(d *domain) {
		_, manager := d.connect(0)
		_, err := call(d.ctx, manager, echo, objects(d.peer(0).Binder))
		d.wantError(err, hwbinder.ErrBadValue)
		d.checkWorks(manager)
	})
}

// awaitHolders watches the object that the manager keeps as "it".
func (d *domain) awaitHolders(want int64) {
	d.Helper()
	testkit.Eventually(d, fmt.Sprint(want, " holders"), func() bool {
		return d.call(d.manager.Binder, holders, message{Text: "it"}).Number == want
	})
}

func TestManagerCountsHolders(t *testing.T) {
	onEachDriver(t, func(d *domain) {
		owner, client := d.peer(0), d.peer(0)
		object := d.create(owner)
		d.keep(d.manager.Binder, "it", object)
		d.keep(owner.Binder, "it", object)
		d.awaitHolders(1)
		d.keep(client.Binder, "it", object)
		d.keep(client.Binder, "it again", object)
		d.awaitHolders(2)

		_, err := call(d.ctx, client.Binder, holders, message{Text: "it"})
		if err == nil {
			d.Error("a process that is not the manager could count holders")
		}

		listener, heard := inbox()
		d.call(d.manager.Binder, watchHolders, message{Text: "it", Objects: []*hwbinder.Binder{listener}})
		awaitNotice := func(want int64) {
			for receive(d, fmt.Sprint("notice of ", want, " holders"), heard).Number != want {
				d.Log("passing over an earlier notice")
			}
		}
		object.Release()
		awaitNotice(1)
		d.kill(client)
		awaitNotice(0)
		// However briefly it was held, the watcher must hear that it is free again.
		d.fetch(d.manager.Binder, "it").Release()
		awaitNotice(0)
	})
}

// That is how a client who has waited for a lazy HAL gets it.
func TestHolderByOnewayCallCounts(t *testing.T) {
	onEachDriver(t, func(d *domain) {
		owner, client := d.peer(0), d.peer(0)
		object := d.create(owner)
		d.keep(d.manager.Binder, "it", object)
		object.Release()
		d.awaitHolders(0)
		d.call(d.manager.Binder, handOut, message{Text: "it", Objects: []*hwbinder.Binder{client.Binder}})
		if got := d.call(d.manager.Binder, holders, message{Text: "it"}).Number; got != 1 {
			d.Errorf("the object has %d holders, want 1", got)
		}
	})
}

// A lazy HAL asks to unregister from inside the manager's notice, which names the HAL's own object.
func TestNoticeToTheOwnerIsNoHolder(t *testing.T) {
	onEachDriver(t, func(d *domain) {
		owner, gate := d.peer(0), d.gate()
		object := d.create(owner)
		d.keep(d.manager.Binder, "it", object)
		object.Release()
		d.awaitHolders(0)

		d.call(d.manager.Binder, announceIdle, message{Text: "it", Objects: []*hwbinder.Binder{owner.Binder}, Handle: gate.message.Handle})
		gate.await(1)
		if got := d.call(d.manager.Binder, holders, message{Text: "it"}).Number; got != 0 {
			d.Errorf("the object has %d holders during the notice, want 0", got)
		}
		object = d.fetch(d.manager.Binder, "it")
		defer object.Release()
		gate.open()
		d.awaitHolders(1)
	})
}
