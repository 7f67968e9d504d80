package user_test

import (
	"context"
	"slices"
	"sync"
	"testing"

	"github.com/halinit/halinit/hwbinder"
	"github.com/halinit/halinit/internal/binder/brokerproto"
	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/binder/shm"
	"github.com/halinit/halinit/internal/binder/user"
	"github.com/halinit/halinit/internal/sys/rundir"
	"github.com/halinit/halinit/internal/testkit"
)

// recorder is an object that notes the codes of its calls.
type recorder struct {
	mu    sync.Mutex
	codes []uint32
}

func (r *recorder) Transact(_ context.Context, code uint32, _, _ *hwbinder.Parcel) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.codes = append(r.codes, code)
	return nil
}

// expect waits for the last of the calls, and demands that there were no others.
func (r *recorder) expect(t *testing.T, want ...uint32) {
	t.Helper()
	var got []uint32
	testkit.Eventually(t, "the last call", func() bool {
		r.mu.Lock()
		defer r.mu.Unlock()
		got = slices.Clone(r.codes)
		return slices.Contains(got, want[len(want)-1])
	})
	if !slices.Equal(got, want) {
		t.Errorf("the object got the calls %v, want %v", got, want)
	}
}

// publish has the manager keep a new object, which the process that sees it so serves.
func publish(t *testing.T, manager *hwbinder.Binder) *recorder {
	object, request := new(recorder), hwbinder.NewParcel()
	defer request.Release()
	request.WriteBinder(hwbinder.NewBinder(object))
	reply, err := manager.Call(t.Context(), codeKeep, request)
	testkit.Must(t, err)
	reply.Release()
	return object
}

// get claims the object that was published last.
func (r *rogue) get() brokerproto.Address {
	ticket := r.exchange(shm.Header{Code: codeGive}).Ticket
	reply := r.ask(brokerproto.Message{Kind: brokerproto.Claim, Link: r.linkID, Ticket: ticket})
	testkit.Must(r.t, reply.Err())
	return reply.Objects[0]
}

// release returns once the broker has taken note.
func (r *rogue) release(object brokerproto.Address) {
	m := brokerproto.Message{Kind: brokerproto.Release, Objects: []brokerproto.Address{object}, Count: 1}
	testkit.Must(r.t, r.broker.Send(m.Encode()))
	r.ask(brokerproto.Message{Kind: brokerproto.CatchUp})
}

// post leaves a oneway call in the ring, where it stays until something wakes the server.
func (r *rogue) post(object brokerproto.Address, code uint32) {
	h, empty := shm.Header{Code: code, Target: object.Key}, new(driver.Parcel)
	testkit.Must(r.t, h.Measure(empty))
	r.oneways.Write(&h, empty)
}

// send returns once the server has dealt with a oneway call.
func (r *rogue) send(object brokerproto.Address, code uint32) {
	before := r.oneways.Progress()
	r.post(object, code)
	testkit.Must(r.t, r.link.Send([]byte{user.LinkBell}))
	testkit.Eventually(r.t, "a oneway call to be dealt with", func() bool { return r.oneways.Progress() > before })
}

func (r *rogue) expectStatus(object brokerproto.Address, code uint32, want driver.Status) {
	r.t.Helper()
	if got := r.call(shm.Header{Code: code, Target: object.Key}); got != want {
		r.t.Errorf("call %d: got %v, want %v", code, got, want)
	}
}

// settle returns once the server has heard all that the broker has told it, since it
// asks for that before it refuses a key.
func (r *rogue) settle() {
	r.expectStatus(brokerproto.Address{Key: brokerproto.Key{1}}, 0, driver.FailedTransaction)
}

func TestAReleasedKeyOpensNothing(t *testing.T) {
	t.Parallel()
	d := newDomain(t)
	object := publish(t, d.connect())
	client, bystander := d.newRogue(t), d.newRogue(t)
	address := client.get()
	links, bystanders := []*rogue{client.dial(address), client.dial(address)}, bystander.dial(bystander.get())
	links[0].expectStatus(address, 1, driver.OK)

	client.get()
	client.release(address)
	links[0].settle()
	links[0].expectStatus(address, 2, driver.OK) // It was handed the object twice.

	client.release(address)
	links[0].settle()
	for _, link := range links {
		link.expectStatus(address, 98, driver.FailedTransaction)
		link.send(address, 99)
	}
	bystanders.expectStatus(address, 3, driver.OK)

	client.get()
	links[1].expectStatus(address, 4, driver.OK)
	links[0].send(address, 5)
	object.expect(t, 1, 2, 3, 4, 5)
}

func TestAKeyIsNoUseToAnotherProcess(t *testing.T) {
	t.Parallel()
	d := newDomain(t)
	server := d.connect()
	secret, holder := publish(t, server), d.newRogue(t)
	address := holder.get()
	publish(t, server)
	stranger := d.newRogue(t)
	link := stranger.dial(stranger.get())

	link.expectStatus(address, 98, driver.FailedTransaction)
	link.send(address, 99)
	holder.dial(address).expectStatus(address, 1, driver.OK)
	secret.expect(t, 1)
}

func TestOnewayCallsInTheRingOutlastTheReference(t *testing.T) {
	t.Parallel()
	for name, letGo := range map[string]func(*rogue, brokerproto.Address){
		"release": (*rogue).release,
		"death":   func(r *rogue, _ brokerproto.Address) { r.broker.Close() },
	} {
		for holders, others := range map[string]bool{"one of two": true, "the last": false} {
			t.Run(name+" of "+holders, func(t *testing.T) {
				d := newDomain(t)
				object, client := publish(t, d.connect()), d.newRogue(t)
				address := client.get()
				if !others {
					d.kept.Load().Release()
				}
				link := client.dial(address)
				link.settle()
				link.post(address, 1)
				link.post(address, 2)
				letGo(client, address)
				object.expect(t, 1, 2)
			})
		}
	}
}

// relay returns a runtime folder for one process, which hears from the broker what
// edit makes of each message.
func (d *domain) relay(edit func(brokerproto.Message) []brokerproto.Message) rundir.Dir {
	t, dir := d.t, rundir.Dir(testkit.TempDir(d.t))
	var relaying sync.WaitGroup
	t.Cleanup(relaying.Wait)
	claim, err := rundir.AcquireAt(dir)
	testkit.Must(t, err)
	t.Cleanup(func() { testkit.Must(t, claim.Release()) })
	listener, err := dir.Listen("unixpacket", rundir.BinderSocket)
	testkit.Must(t, err)
	t.Cleanup(func() { listener.Close() })
	testkit.Must(t, claim.Publish(rundir.Transport{}))

	pump := func(from, to *brokerproto.Socket, edit func(brokerproto.Message) []brokerproto.Message) {
		defer to.Close()
		outbox := brokerproto.NewOutbox(to)
		for m, err := from.ReadMessage(brokerproto.LinkFDs); err == nil; m, err = from.ReadMessage(brokerproto.LinkFDs) {
			for _, m := range edit(m) {
				outbox.Post(m)
			}
		}
	}
	broker := d.dialBroker(t)
	relaying.Go(func() {
		conn, err := listener.AcceptUnix()
		if err != nil {
			return
		}
		process, err := brokerproto.NewSocket(conn)
		if err != nil {
			return
		}
		relaying.Go(func() { pump(broker, process, edit) })
		pump(process, broker, func(m brokerproto.Message) []brokerproto.Message { return []brokerproto.Message{m} })
	})
	return dir
}

func TestAFirstCallMayOvertakeTheBrokersWord(t *testing.T) {
	t.Parallel()
	d := newDomain(t)
	var late []brokerproto.Message
	object := publish(t, d.connectAt(d.relay(func(m brokerproto.Message) (now []brokerproto.Message) {
		if late = append(late, m); m.Kind != brokerproto.Holding {
			now, late = late, nil
		}
		return now
	})))
	caller, sender := d.newRogue(t), d.newRogue(t)
	address := caller.get()
	caller.dial(address).expectStatus(address, 1, driver.OK)

	link := sender.dial(sender.get())
	link.post(address, 2)
	sender.release(address)
	testkit.Must(t, link.link.Send([]byte{user.LinkBell}))
	object.expect(t, 1, 2)
}

func TestServingUnderAnOlderBroker(t *testing.T) {
	t.Parallel()
	d := newDomain(t)
	object := publish(t, d.connectAt(d.relay(func(m brokerproto.Message) []brokerproto.Message {
		if m.Kind == brokerproto.Holding {
			return nil
		}
		if m.Kind == brokerproto.Linked {
			m.Process = 0
		}
		return []brokerproto.Message{m}
	})))
	client := d.newRogue(t)
	address := client.get()
	d.kept.Load().Release()
	link := client.dial(address)
	link.expectStatus(address, 1, driver.OK)
	link.post(address, 2)
	client.release(address)
	object.expect(t, 1, 2)
}
