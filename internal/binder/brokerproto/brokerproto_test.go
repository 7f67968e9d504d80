package brokerproto

import (
	"bytes"
	"errors"
	"io"
	"testing"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/sys/peer"
	"github.com/halinit/halinit/internal/testkit"
)

var full = Message{
	Kind: Reply, Status: driver.BadType, Serial: 1, Count: 2, Process: 3, Link: 4, Ticket: 5,
	Caller:  peer.Cred{PID: 6, UID: 7, GID: 8},
	Objects: []Address{{9, Key{10, 15: 11}}, ContextAddress},
	PIDs:    []int{12, 13},
	Text:    "fourteen",
}

func connected(t *testing.T) (ends [2]*Socket) {
	pair, err := Pair(unix.SOCK_SEQPACKET)
	testkit.Must(t, err)
	for i, fd := range pair {
		ends[i], err = Adopt(fd, unix.SOCK_SEQPACKET)
		testkit.Must(t, err)
		t.Cleanup(func() { ends[i].Close() })
	}
	return ends
}

func TestOutboxKeepsOrderBeyondAFullSocket(t *testing.T) {
	ends := connected(t)
	outbox, want := NewOutbox(ends[0]), full
	const count = 5000
	for want.Serial = range uint64(count) {
		outbox.Post(want)
	}
	for want.Serial = range uint64(count) {
		got, err := ends[1].ReadMessage(0)
		testkit.Must(t, err)
		if got.Serial != want.Serial || (got.Serial == 0 && !cmp.Equal(want, got)) {
			t.Fatalf("(-want +got):\n%s", cmp.Diff(want, got))
		}
	}
}

func TestOutboxFoldsHoldingsButNotPastOtherMessages(t *testing.T) {
	ends := connected(t)
	outbox := NewOutbox(ends[0])
	for range 5000 {
		outbox.Post(full)
	}
	holding := func(holder ProcessID, key byte, count uint64) Message {
		return Message{Kind: Holding, Process: holder, Objects: []Address{{Key: Key{key}}}, Count: count}
	}
	for range 1000 {
		for _, count := range []uint64{0, 1} {
			outbox.Post(holding(1, 1, count))
			outbox.Post(holding(1, 2, 1-count))
			outbox.Post(holding(2, 1, 1-count))
		}
	}
	outbox.Post(Message{Kind: Linked})
	outbox.Post(holding(1, 1, 0))

	want := []Message{holding(1, 1, 1), holding(1, 2, 0), holding(2, 1, 0), {Kind: Linked}, holding(1, 1, 0)}
	var got []Message
	for len(got) < len(want) {
		m, err := ends[1].ReadMessage(0)
		testkit.Must(t, err)
		if m.Kind != full.Kind {
			got = append(got, m)
		}
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}

func TestOutboxClosesWhatItCannotDeliver(t *testing.T) {
	ends, watched := connected(t), [2]int{}
	testkit.Must(t, unix.Pipe2(watched[:], unix.O_CLOEXEC))
	defer CloseFDs(watched[0])
	outbox := NewOutbox(ends[0])
	for range 5000 {
		outbox.Post(full)
	}
	outbox.Post(Message{FDs: watched[1:]})
	if got := outbox.QueuedFDs(); got != 1 {
		t.Errorf("%d descriptors are queued", got)
	}
	ends[1].Close()
	outbox.WaitBelow(1)
	if n, err := unix.Read(watched[0], make([]byte, 1)); n != 0 || err != nil {
		t.Errorf("the pipe gave %d, %v", n, err)
	}
}

func TestLastWordsSurviveAReset(t *testing.T) {
	ends := connected(t)
	testkit.Must(t, ends[0].TrySend(full.Encode()))
	testkit.Must(t, ends[1].TrySend([]byte("never read")))
	ends[0].Close()
	if m, err := ends[1].ReadMessage(0); m.Text != full.Text {
		t.Errorf("got %+v, %v", m, err)
	}
	if _, err := ends[1].ReadMessage(0); !errors.Is(err, io.EOF) {
		t.Errorf("got %v after the last message", err)
	}
}

func TestOversizedMessageIsRefused(t *testing.T) {
	ends := connected(t)
	testkit.Must(t, ends[0].TrySend(make([]byte, maxSize+1)))
	if _, err := ends[1].ReadMessage(0); !errors.Is(err, ErrProtocol) {
		t.Errorf("got %v", err)
	}
}

func FuzzMessage(f *testing.F) {
	f.Add(full.Encode())
	f.Fuzz(func(t *testing.T, packet []byte) {
		if m, err := Decode(packet); err == nil && !bytes.Equal(m.Encode(), packet) {
			t.Errorf("%+v does not encode as it came", m)
		}
	})
}
