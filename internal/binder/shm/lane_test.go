package shm

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math"
	"os"
	"slices"
	"sync"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/binder/brokerproto"
	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/testkit"
)

func budgetOf(spinners int32) *SpinBudget {
	return &SpinBudget{limit: func() int32 { return spinners }}
}

func newLanes(t testing.TB, spin *SpinBudget) (client, server *Lane) {
	client, fds, err := NewLane(spin)
	testkit.Must(t, err)
	server, err = AcceptLane(fds, spin)
	testkit.Must(t, err)
	return client, server
}

func receive(ctx context.Context, l *Lane) (h Header, p driver.Parcel, err error) {
	if err = l.Wait(ctx, &h); err == nil {
		err = l.Receive(&h, &p)
	}
	return h, p, err
}

// echo serves a lane until the client goes, and closes it.
func echo(server *Lane) {
	defer server.Close()
	for {
		h, p, err := receive(context.Background(), server)
		if err == nil {
			err = server.Send(&h, &p)
		}
		if p.Reset(); err != nil {
			return
		}
	}
}

// Thousands of rounds pile up more bells than a socket holds, unless they are read.
func TestLaneLosesNoFrame(t *testing.T) {
	for name, spin := range map[string]*SpinBudget{"sleeping": budgetOf(0), "spinning": budgetOf(2), "one of each": budgetOf(1)} {
		t.Run(name, func(t *testing.T) {
			client, server := newLanes(t, spin)
			var serving sync.WaitGroup
			serving.Go(func() { echo(server) })
			defer serving.Wait()
			defer client.Close()
			for round := range uint32(3000) {
				sent := driver.Parcel{Data: bytes.Repeat([]byte{byte(round)}, int(round)), Offsets: []uint64{uint64(round)}}
				if round%1000 == 999 {
					sent.Buffers, sent.FDs = bytes.Repeat([]byte{byte(round)}, 2*residentSize), []int{1, 2}
				}
				testkit.Must(t, client.Send(&Header{Code: round}, &sent))
				h, got, err := receive(t.Context(), client)
				testkit.Must(t, err)
				if h.Code != round || !bytes.Equal(got.Data, sent.Data) || !bytes.Equal(got.Buffers, sent.Buffers) ||
					!slices.Equal(got.Offsets, sent.Offsets) || len(got.FDs) != len(sent.FDs) {
					t.Fatalf("round %d came back changed", round)
				}
				got.Reset()
			}
		})
	}
}

func TestWhatEndsAWait(t *testing.T) {
	tests := map[string]struct {
		event func(client, server *Lane, cancel func())
		want  error
	}{
		"the context":    {func(_, _ *Lane, cancel func()) { cancel() }, context.Canceled},
		"a break":        {func(client, _ *Lane, _ func()) { client.Break() }, io.EOF},
		"a crash":        {func(_, server *Lane, _ func()) { server.socket.Close() }, io.EOF},
		"a skipped turn": {func(_, server *Lane, _ func()) { server.turn = 7; _ = server.Send(&Header{}, &driver.Parcel{}) }, brokerproto.ErrProtocol},
		"a last reply": {func(client, server *Lane, _ func()) {
			server.turn = 1
			_ = server.Send(&Header{}, &driver.Parcel{})
			client.Break()
		}, nil},
	}
	for name, test := range tests {
		t.Run(name, func(t *testing.T) {
			client, server := newLanes(t, budgetOf(0))
			defer client.Close()
			defer server.Close()
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			testkit.Must(t, client.Send(&Header{}, &driver.Parcel{}))
			done := make(chan error)
			go func() { done <- client.Wait(ctx, new(Header)) }()
			testkit.Eventually(t, "the client to sleep", func() bool { return server.theirs.asleep.Load() != 0 })
			test.event(client, server, cancel)
			if err := <-done; !errors.Is(err, test.want) {
				t.Errorf("got %v, want %v", err, test.want)
			}
		})
	}
}

func TestLaneThatWasNeverOpened(t *testing.T) {
	for want, drop := range map[error]func([]int){ErrRefused: RefuseLane, ErrUndelivered: func(fds []int) { brokerproto.CloseFDs(fds...) }} {
		client, fds, err := NewLane(budgetOf(0))
		testkit.Must(t, err)
		drop(fds)
		testkit.Must(t, client.Send(&Header{}, &driver.Parcel{}))
		if err := client.Wait(t.Context(), new(Header)); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
		client.Close()
	}
}

func TestOnlySealedMemoryIsMapped(t *testing.T) {
	unsealed, err := unix.MemfdCreate("unsealed", unix.MFD_CLOEXEC)
	testkit.Must(t, err)
	testkit.Must(t, unix.Ftruncate(unsealed, laneSize))
	short, err := newMemory("short", laneSize-1)
	testkit.Must(t, err)
	defer brokerproto.CloseFDs(unsealed, short)
	for _, fd := range []int{unsealed, short, int(os.Stdin.Fd())} {
		if _, err := mapMemory(fd, laneSize); !errors.Is(err, brokerproto.ErrProtocol) {
			t.Errorf("descriptor %d gave %v", fd, err)
		}
	}
	if err := unix.Ftruncate(short, 0); !errors.Is(err, unix.EPERM) {
		t.Errorf("shrinking gave %v", err)
	}
}

func FuzzLaneFrame(f *testing.F) {
	seed, h := make([]byte, 128), Header{Code: 1}
	p := driver.Parcel{Data: []byte("data"), Offsets: []uint64{0}, Buffers: []byte("contents")}
	testkit.Must(f, h.measure(&p))
	putFrame(seed, &h, &p)
	f.Add(seed)
	f.Add(bytes.Repeat([]byte{math.MaxUint8}, headerSize))
	client, server := newLanes(f, budgetOf(0))
	defer client.Close()
	defer server.Close()
	f.Fuzz(func(t *testing.T, frame []byte) {
		clear(client.memory[laneFrameAt:][:headerSize])
		copy(client.memory[laneFrameAt:], frame)
		client.control.turn.Add(1)
		h, p, err := receive(t.Context(), server)
		if err != nil {
			if !errors.Is(err, brokerproto.ErrProtocol) {
				t.Fatal(err)
			}
			return
		}
		again := make([]byte, headerSize+p.Size())
		putFrame(again, &h, &p)
		if n := min(len(frame), len(again)); p.Size() > driver.MaxParcelSize || !bytes.Equal(frame[:n], again[:n]) {
			t.Errorf("%+v is not what was sent", h)
		}
	})
}
