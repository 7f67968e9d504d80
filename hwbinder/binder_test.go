package hwbinder

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/sys/rundir"
	"github.com/halinit/halinit/internal/testkit"
)

type handlerFunc func(ctx context.Context, request, reply *Parcel) error

func (f handlerFunc) Transact(ctx context.Context, _ uint32, request, reply *Parcel) error {
	return f(ctx, request, reply)
}

// loggedContext is that of a call whose driver logs to the result.
func loggedContext(t *testing.T) (context.Context, *testkit.Buffer) {
	log := new(testkit.Buffer)
	return &driver.Call{Context: t.Context(), Logger: slog.New(slog.NewTextHandler(log, nil))}, log
}

func call(ctx context.Context, b *Binder) error {
	request := NewRequest("test@1.0::IThis")
	defer request.Release()
	reply, err := b.Call(ctx, 1, request)
	if err != nil {
		return err
	}
	defer reply.Release()
	return reply.ReadOK()
}

func TestHowHandlersErrorsArrive(t *testing.T) {
	returning := func(err error) handlerFunc {
		return func(_ context.Context, _, reply *Parcel) error {
			reply.WriteOK()
			return err
		}
	}
	tests := map[string]struct {
		handler   handlerFunc
		want      error
		text, log string
	}{
		"a bare status":  {handler: returning(ErrUnknownTransaction), want: ErrUnknownTransaction},
		"an exception":   {handler: returning(fmt.Errorf("no: %w", ErrSecurity)), want: ErrSecurity, text: "no: security"},
		"a plain error":  {handler: returning(errors.New("größe")), want: ErrIllegalState, text: "größe"},
		"an endless one": {handler: returning(errors.New(strings.Repeat("x", 1<<20))), want: ErrIllegalState},
		"the request's error": {
			handler: func(_ context.Context, request, _ *Parcel) error {
				request.ReadToken("test@1.0::IOther")
				return request.Err()
			},
			want: ErrBadType,
		},
		"another object's death is not this one's": {handler: returning(ErrDeadObject), want: ErrIllegalState, text: "DEAD_OBJECT"},
		"nor is its status": {
			handler: func(ctx context.Context, _, _ *Parcel) error { return call(ctx, NewBinder(returning(ErrBadType))) },
			want:    ErrIllegalState, text: "BAD_TYPE",
		},
		"results that are too large": {
			handler: func(_ context.Context, _, reply *Parcel) error {
				reply.WriteBuffer(driver.MaxParcelSize + 1)
				return nil
			},
			want: ErrFailedTransaction, log: "a parcel holds at most",
		},
		"a panic": {
			handler: func(context.Context, *Parcel, *Parcel) error { panic("out of cheese") },
			want:    ErrUnknown, log: "out of cheese",
		},
		"a panic after the reply": {
			handler: func(ctx context.Context, _, _ *Parcel) error {
				AfterReply(ctx, func() { panic("too late") })
				return ErrSecurity
			},
			want: ErrSecurity, log: "too late",
		},
	}
	for name, test := range tests {
		t.Run(name, func(t *testing.T) {
			ctx, log := loggedContext(t)
			err := call(ctx, NewBinder(test.handler))
			if !errors.Is(err, test.want) {
				t.Fatalf("got %.100v, want %v", err, test.want)
			}
			testkit.Contains(t, err.Error(), test.text)
			testkit.Contains(t, log.String(), test.log)
		})
	}
}

func TestOnewayErrorIsLoggedUnlessTheCallerIsAtFault(t *testing.T) {
	ctx, log := loggedContext(t)
	for _, err := range []error{ErrUnknownTransaction, errors.New("the port is stuck")} {
		object := NewBinder(handlerFunc(func(context.Context, *Parcel, *Parcel) error { return err }))
		testkit.Must(t, object.Send(ctx, 1, newParcel(t)))
	}
	if text := log.String(); strings.Count(text, "\n") != 1 || !strings.Contains(text, "the port is stuck") {
		t.Errorf("logged:\n%s", text)
	}
}

type named string

func (named) Transact(context.Context, uint32, *Parcel, *Parcel) error { return nil }

func TestEqualHandlersAreOneObject(t *testing.T) {
	one, same, other := NewBinder(named("a")), NewBinder(named("a")), NewBinder(named("b"))
	if one.ID() != same.ID() || one.ID() == other.ID() || one.Handler() != named("a") {
		t.Error("identity does not follow the handler")
	}
	first, second := NewBinder(handlerFunc(nil)), NewBinder(handlerFunc(nil))
	if _, ok := first.Handler().(handlerFunc); !ok || first.ID() == second.ID() || first.ID() != first.Clone().ID() {
		t.Error("a handler that cannot be compared is not an object of its own")
	}
}

func TestNullObject(t *testing.T) {
	var null *Binder
	null.Clone().Release()
	if err := call(t.Context(), null); !errors.Is(err, ErrNullPointer) || !null.OnDeath(t.Fail)() {
		t.Errorf("got %v", err)
	}
}

// counted is a remote object that has only a count and a life.
type counted struct {
	driver.Remote
	count atomic.Int32
	life  context.Context
}

func (c *counted) Acquire()                  { c.count.Add(1) }
func (c *counted) Release()                  { c.count.Add(-1) }
func (c *counted) Lifetime() context.Context { return c.life }

func (c *counted) reference() *Binder {
	c.Acquire()
	return adopt(c)
}

func TestEachReferenceIsReleasedOnce(t *testing.T) {
	object := new(counted)
	expect := func(want int32) {
		t.Helper()
		if got := object.count.Load(); got != want {
			t.Fatalf("the count is %d, want %d", got, want)
		}
	}
	first := object.reference()
	second, p := first.Clone(), newParcel(t)
	p.WriteBinder(first)
	expect(3)
	first.Release()
	first.Release()
	first.Clone().Release()
	expect(2)
	if err := call(t.Context(), first); !errors.Is(err, ErrReleased) {
		t.Errorf("a call after Release gave %v", err)
	}
	p.ReadBinder()
	p.WriteBinder(first)
	p.reset() // The failed parcel takes back what was read from it.
	expect(1)
	second.Release()
	expect(0)
}

func TestForgottenReferenceIsCollected(t *testing.T) {
	object := new(counted)
	object.reference()
	testkit.Eventually(t, "the release", func() bool {
		runtime.GC()
		return object.count.Load() == 0
	})
}

func TestDeathNotices(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		life, die := context.WithCancel(t.Context())
		object := &counted{life: life}
		heard := make(chan string, 4)
		kept, released := object.reference(), object.reference()
		defer kept.Release()
		kept.OnDeath(func() { heard <- "early" })
		kept.OnDeath(func() { heard <- "stopped" })()
		released.OnDeath(func() { heard <- "released" })
		released.Release()
		die()
		synctest.Wait()
		kept.OnDeath(func() { heard <- "late" })
		synctest.Wait()
		if got := <-heard + " " + <-heard; got != "early late" || len(heard) > 0 {
			t.Errorf("heard %s and %d more", got, len(heard))
		}
	})
}

func TestOpenSaysWhereItLooked(t *testing.T) {
	dir := testkit.TempDir(t)
	t.Setenv(rundir.EnvVar, dir)
	_, err := Open(t.Context(), Options{})
	testkit.Contains(t, fmt.Sprint(err), "no running halinit", dir)
}
