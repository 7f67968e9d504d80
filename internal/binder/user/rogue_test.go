package user_test

import (
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/binder/brokerproto"
	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/binder/shm"
	"github.com/halinit/halinit/internal/binder/user"
	"github.com/halinit/halinit/internal/sys/rundir"
	"github.com/halinit/halinit/internal/testkit"
)

// rogue is a client that speaks the protocol by hand.
type rogue struct {
	t            *testing.T
	broker, link *brokerproto.Socket
	linkID       brokerproto.LinkID
	ring         []byte
	oneways      *shm.RingWriter
}

func (d *domain) dialBroker(t *testing.T) *brokerproto.Socket {
	conn, err := d.dir.Dial(t.Context(), "unixpacket", rundir.BinderSocket)
	testkit.Must(t, err)
	socket, err := brokerproto.NewSocket(conn)
	testkit.Must(t, err)
	t.Cleanup(func() { socket.Close() })
	return socket
}

// newRogue returns one that is linked to the manager.
func (d *domain) newRogue(t *testing.T) *rogue {
	r := &rogue{t: t, broker: d.dialBroker(t)}
	r.ask(brokerproto.Message{Kind: brokerproto.Hello, Count: brokerproto.Version})
	return r.dial(brokerproto.ContextAddress)
}

// dial returns the same client, with a link to the owner of an object.
func (r *rogue) dial(object brokerproto.Address) *rogue {
	reply := r.ask(brokerproto.Message{Kind: brokerproto.Dial, Objects: []brokerproto.Address{object}})
	testkit.Must(r.t, reply.Err())
	defer brokerproto.CloseFDs(reply.FDs[1])
	link, err := brokerproto.Adopt(reply.FDs[0], unix.SOCK_SEQPACKET)
	testkit.Must(r.t, err)
	r.t.Cleanup(func() { link.Close() })
	oneways, err := shm.OpenRingWriter(reply.FDs[1])
	testkit.Must(r.t, err)
	r.t.Cleanup(oneways.Close)
	return &rogue{t: r.t, broker: r.broker, link: link, linkID: reply.Link, ring: r.mapStart(reply.FDs[1]), oneways: oneways}
}

func (r *rogue) ask(m brokerproto.Message) brokerproto.Message {
	testkit.Must(r.t, r.broker.Send(m.Encode()))
	reply, err := r.broker.ReadMessage(brokerproto.LinkFDs)
	testkit.Must(r.t, err)
	return reply
}

// mapStart maps the control words and the first frames of a lane or ring.
func (r *rogue) mapStart(fd int) []byte {
	memory, err := unix.Mmap(fd, 0, 1024, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	testkit.Must(r.t, err)
	r.t.Cleanup(func() { testkit.Must(r.t, unix.Munmap(memory)) })
	return memory
}

func (r *rogue) newLane() (*shm.Lane, []byte) {
	lane, fds, err := shm.NewLane(shm.NewSpinBudget())
	testkit.Must(r.t, err)
	defer brokerproto.CloseFDs(fds...)
	r.t.Cleanup(lane.Close)
	testkit.Must(r.t, r.link.Send([]byte{user.LinkLane}, fds...))
	return lane, r.mapStart(fds[1])
}

// call returns the status of a call with that header.
func (r *rogue) call(h shm.Header) driver.Status { return r.exchange(h).Status }

func (r *rogue) exchange(h shm.Header) shm.Header {
	lane, _ := r.newLane()
	testkit.Must(r.t, lane.Send(&h, new(driver.Parcel)))
	testkit.Must(r.t, lane.Wait(r.t.Context(), &h))
	return h
}

func (r *rogue) expectHangUp(socket *brokerproto.Socket) {
	r.t.Helper()
	if _, err := socket.ReadMessage(0); !errors.Is(err, io.EOF) {
		r.t.Errorf("got %v, want the end of the connection", err)
	}
}

var misdeeds = map[string]func(*rogue){
	"guesses a key": func(r *rogue) {
		if got := r.call(shm.Header{Code: codeCallerPID, Target: brokerproto.Key{1}}); got != driver.FailedTransaction {
			r.t.Errorf("got %v", got)
		}
	},
	"guesses a ticket": func(r *rogue) {
		if got := r.call(shm.Header{Code: codeCallerPID, Ticket: 3}); got != driver.FailedTransaction {
			r.t.Errorf("got %v", got)
		}
	},
	"scribbles on its lanes in mid-call": func(r *rogue) {
		noise := rand.NewChaCha8([32]byte{})
		for i := range 50 {
			lane, memory := r.newLane()
			testkit.Must(r.t, lane.Send(&shm.Header{Code: codeCallerPID}, new(driver.Parcel)))
			_, _ = noise.Read(memory[8*i:])
		}
	},
	"scribbles on its ring": func(r *rogue) {
		_, _ = rand.NewChaCha8([32]byte{}).Read(r.ring)
		_ = r.link.Send([]byte{user.LinkBell}) // It may have been noticed already.
		r.expectHangUp(r.link)
	},
	"passes off other files as a lane": func(r *rogue) {
		testkit.Must(r.t, r.link.Send([]byte{user.LinkLane}, 0, 0))
		r.expectHangUp(r.link)
	},
	"sends descriptors without calls": func(r *rogue) {
		null, err := unix.Open(os.DevNull, unix.O_RDONLY|unix.O_CLOEXEC, 0)
		testkit.Must(r.t, err)
		defer brokerproto.CloseFDs(null)
		testkit.Must(r.t, r.link.SetWriteDeadline(time.Now().Add(testkit.Patience)))
		for range shm.MaxRingFDs + 1 {
			testkit.Must(r.t, r.link.Send([]byte{user.LinkFiles}, null))
		}
		r.expectHangUp(r.link)
	},
	"sends the broker nonsense": func(r *rogue) {
		testkit.Must(r.t, r.broker.Send([]byte("nonsense"), 0))
		r.expectHangUp(r.broker)
	},
	"poses as the broker": func(r *rogue) {
		testkit.Must(r.t, r.broker.Send((&brokerproto.Message{Kind: brokerproto.Died, Process: brokerproto.Manager}).Encode()))
		r.expectHangUp(r.broker)
	},
	"never reads its replies": func(r *rogue) {
		request := (&brokerproto.Message{Kind: brokerproto.ListHolders}).Encode()
		for sent := 0; ; sent++ {
			_ = r.broker.SetWriteDeadline(time.Now().Add(100 * time.Millisecond))
			if r.broker.Send(request) != nil {
				return
			} else if sent == 100_000 {
				r.t.Fatal("the broker queues replies without bound")
			}
		}
	},
}

func TestRogueHarmsOnlyItself(t *testing.T) {
	d := newDomain(t)
	bystander := d.connect()
	d.checkAnswers(bystander)
	fds := count(t, "/proc/self/fd")
	for name, misdeed := range misdeeds {
		t.Run(name, func(t *testing.T) {
			misdeed(d.newRogue(t))
			d.checkAnswers(bystander)
		})
		testkit.Eventually(t, "the descriptors of one who "+name+" to be closed", func() bool {
			return count(t, "/proc/self/fd") <= fds
		})
	}
	testkit.Contains(t, d.log.String(), "dropped a binder client", "dropped a binder connection")
}

func TestAnotherVersionIsToldWhy(t *testing.T) {
	r := &rogue{t: t, broker: newDomain(t).dialBroker(t)}
	refusal := r.ask(brokerproto.Message{Kind: brokerproto.Hello, Count: 99})
	testkit.Contains(t, refusal.Text, "version 99", "build both from one release")
	r.expectHangUp(r.broker)
}
