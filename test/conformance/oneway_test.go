package conformance

import (
	"errors"
	"os"
	"testing"

	"github.com/halinit/halinit/hwbinder"
	"github.com/halinit/halinit/internal/testkit"
)

// checkRecords waits for the numbers from 0 up to count, which must have come in order and one at a time.
func (d *domain) checkRecords(target *hwbinder.Binder, count int) {
	d.Helper()
	var got message
	testkit.Eventually(d, "every oneway call to run", func() bool {
		got = d.call(target, recorded, message{})
		return len(got.Numbers) >= count
	})
	if got.Number != 0 || len(got.Numbers) != count {
		d.Errorf("%d oneway calls ran %d times, with %d overlaps", count, len(got.Numbers), got.Number)
	}
	for i, number := range got.Numbers {
		if number != int64(i) {
			d.Fatalf("oneway call %d ran in place %d", number, i)
		}
	}
}

func TestOnewayCallsKeepTheirOrder(t *testing.T) {
	onEachDriver(t, func(d *domain) {
		_, file := d.pipe()
		const count = 200
		for _, server := range []*process{d.peer(8), d.manager} {
			// A driver may carry each of these kinds by a different way.
			kinds := []message{
				{}, {Bytes: pattern(100 << 10)}, {}, objects(newPuppet(nil).binder), {},
				{Handle: &hwbinder.Handle{Files: []*os.File{file}}}, objects(d.manager.Binder),
			}
			for i := range count {
				m := kinds[i%len(kinds)]
				m.Number = int64(i)
				testkit.Eventually(d, "room for a oneway call", func() bool {
					err := send(d.ctx, server.Binder, record, m)
					if err != nil {
						d.wantError(err, hwbinder.ErrFailedTransaction)
					}
					return err == nil
				})
			}
			d.checkRecords(server.Binder, count)
		}
	})
}

func TestOnewayCallHoldsUpOnlyItsOwnObjectsQueue(t *testing.T) {
	onEachDriver(t, func(d *domain) {
		server, gate := d.peer(4), d.gate()
		d.send(server.Binder, block, gate.message)
		d.send(server.Binder, block, gate.message)
		gate.await(1)
		gate.checkNoArrival()

		d.checkWorks(server.Binder)
		sibling := d.create(server)
		d.send(sibling, record, message{})
		d.checkRecords(sibling, 1)

		gate.open()
		gate.await(1)
	})
}

func TestOnewayCallsOutliveTheirSender(t *testing.T) {
	onEachDriver(t, func(d *domain) {
		sender, receiver, owner, gate := d.peer(0), d.peer(0), d.peer(0), d.gate()
		d.send(receiver.Binder, block, gate.message)
		gate.await(1)

		bequest := d.create(owner)
		sender.killed = true
		_, err := call(d.ctx, sender.Binder, sendAndExit, message{Number: 50, Objects: []*hwbinder.Binder{receiver.Binder, bequest}})
		d.wantError(err, hwbinder.ErrDeadObject)
		bequest.Release()
		receive(d, "the sender's death", deathOf(sender.Binder))

		gate.open()
		d.checkRecords(receiver.Binder, 50)
		testkit.Eventually(d, "the last call to run", func() bool {
			bequest = d.fetch(receiver.Binder, "bequest")
			return bequest != nil
		})
		d.checkWorks(bequest)
	})
}

func TestOnewayCallsOutliveTheirReference(t *testing.T) {
	onEachDriver(t, func(d *domain) {
		server, gate := d.peer(0), d.gate()
		target := d.create(server)
		listener, heard := inbox()
		d.send(target, block, gate.message)
		d.send(target, whoCalls, objects(listener))
		target.Release()
		gate.await(1)
		d.awaitCreations(server, 1)
		gate.open()
		receive(d, "the queued call to run", heard)
		d.awaitCreations(server, 0)
	})
}

func TestOnewayBacklogIsBounded(t *testing.T) {
	onEachDriver(t, func(d *domain) {
		server, gate := d.peer(0), d.gate()
		d.send(server.Binder, block, gate.message)
		gate.await(1)

		const tooMany = 10_000 // 160 MiB
		accepted := 0
		for ; accepted < tooMany; accepted++ {
			err := send(d.ctx, server.Binder, record, message{Number: int64(accepted), Bytes: pattern(16 << 10)})
			if errors.Is(err, hwbinder.ErrFailedTransaction) {
				break
			}
			testkit.Must(d, err)
		}
		if accepted == 0 || accepted == tooMany {
			d.Fatalf("a stalled object was sent %d oneway calls", accepted)
		}
		d.checkWorks(server.Binder)

		gate.open()
		d.checkRecords(server.Binder, accepted)
		d.send(server.Binder, record, message{Number: int64(accepted)})
		d.checkRecords(server.Binder, accepted+1)
	})
}
