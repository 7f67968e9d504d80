package sm_test

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/halinit/halinit/hwbinder"
	base "github.com/halinit/halinit/interfaces/base/v1_0"
	manager "github.com/halinit/halinit/interfaces/manager/v1_0"
	manager12 "github.com/halinit/halinit/interfaces/manager/v1_2"
	token "github.com/halinit/halinit/interfaces/token/v1_0"
	registry "github.com/halinit/halinit/internal/manager/halinit.registry/v1_0"
	"github.com/halinit/halinit/internal/testkit"
	"github.com/halinit/halinit/sm"
)

// direct returns a client that calls a new manager with no driver between them.
func direct(t *testing.T, log *testkit.Buffer) *process {
	m := sm.New(sm.Options{Log: slog.New(slog.NewTextHandler(log, nil))})
	t.Cleanup(m.Close)
	return &process{IServiceManagerProxy: manager12.AsIServiceManager(m.Object()), t: t, ctx: t.Context()}
}

// fill calls take until it fails, and returns how often it did not. It stops well past every limit.
func fill(take func(i string) bool) int {
	n := 0
	for n < 1<<17 && take(fmt.Sprint(n)) {
		n++
	}
	return n
}

func TestMalformedRegistrations(t *testing.T) {
	p := direct(t, new(testkit.Buffer))
	testkit.Contains(t, p.whyRefused("", foo10), "instance name is empty")
	testkit.Contains(t, p.whyRefused(strings.Repeat("x", 257), foo10), "limit of 256 bytes")
	testkit.Contains(t, p.whyRefused("x", "IFoo"), `"IFoo" is not PACKAGE@`)
	testkit.Contains(t, p.whyRefused("x", foo10, foo10), "twice")
	testkit.Contains(t, p.whyRefused("x", make([]string, 32)...), "must have 1 to 32")
}

func TestLimitsPerUID(t *testing.T) {
	t.Parallel()
	var log testkit.Buffer
	p := direct(t, &log)
	chain := make([]string, 31)
	for i := range chain {
		chain[i] = fmt.Sprintf("test.foo@1.%d::IFoo", 30-i)
	}
	var first *base.IBaseProxy
	equal(t, fill(func(i string) bool {
		object := p.add(i, chain...)
		if i == "0" {
			first = object
		}
		return object != nil
	}), 65536/32-1) // The manager's own names count for this uid too.
	equal(t, must(p.TryUnregister(p.ctx, chain[0], "0", first)), true)
	equal(t, p.add("room", chain...) != nil, true)

	listener := manager.NewIServiceNotification(newRecorder(t))
	listen := func(i string) bool { return must(p.RegisterForNotifications(p.ctx, bar, i, listener)) }
	equal(t, fill(listen), 16384)
	must(p.UnregisterForNotifications(p.ctx, bar, "0", listener))
	equal(t, listen("room"), true)

	tokens := token.AsITokenManager(p.get(token.ITokenManagerDescriptor, "default").Binder())
	equal(t, fill(func(string) bool { return len(must(tokens.CreateToken(p.ctx, first))) > 0 }), 4096)

	for i := range 1025 {
		testkit.Must(t, p.RegisterPassthroughClient(p.ctx, bar, fmt.Sprint(i)))
	}
	testkit.Contains(t, log.String(), "65536 registered names", "16384 listeners", "4096 tokens", "1024 passthrough clients")
}

// stalled is an object whose every call blocks until the test ends.
type stalled struct{ until context.Context }

func (s *stalled) Transact(context.Context, uint32, *hwbinder.Parcel, *hwbinder.Parcel) error {
	<-s.until.Done()
	return hwbinder.ErrUnknown
}

func TestAStalledListenerIsDroppedAndDelaysNoOne(t *testing.T) {
	t.Parallel()
	d := newDomain(t, sm.Options{})
	slow, quick, r := d.connect(), d.connect(), newRecorder(t)
	stuck := manager.AsIServiceNotification(hwbinder.NewBinder(&stalled{until: t.Context()}))
	must(slow.RegisterForNotifications(slow.ctx, foo10, "", stuck))
	must(quick.RegisterForNotifications(quick.ctx, foo10, "", manager.NewIServiceNotification(r)))
	for sent := 0; !strings.Contains(d.log.String(), "dropped a process that does not take its notices"); sent++ {
		if sent == 100_000 {
			t.Fatal("the manager queues notices without bound")
		}
		quick.add("x", foo10)
		r.expect(foo10 + "/x false")
	}
	equal(t, must(slow.UnregisterForNotifications(slow.ctx, "", "", stuck)), false)
}

func TestCallersWhoStallInAddHoldFewHandlersAndNotForLong(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log testkit.Buffer
		p := direct(t, &log)
		object := base.AsIBase(hwbinder.NewBinder(timesOut{}))
		results := make(chan bool, registry.Handlers)
		for range registry.Handlers {
			go func() { results <- must(p.Add(p.ctx, "x", object)) }()
		}
		synctest.Wait()
		equal(t, len(results), registry.Handlers-12)
		equal(t, p.add("x", foo10) != nil, true)
		time.Sleep(5 * time.Second)
		synctest.Wait()
		equal(t, len(results), registry.Handlers)
		testkit.Contains(t, log.String(), "limit of 12 calls to add", "did not answer interfaceChain")
	})
}

// timesOut is an object whose calls last as long as their caller waits.
type timesOut struct{}

func (timesOut) Transact(ctx context.Context, _ uint32, _, _ *hwbinder.Parcel) error {
	<-ctx.Done()
	return ctx.Err()
}

func TestRepeatedMissesLogOneLineAndACount(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		var log testkit.Buffer
		p := direct(t, &log)
		lines := func() int { return strings.Count(log.String(), "\n") }
		for range 100 {
			p.get(foo10, "x")
		}
		equal(t, lines(), 1)
		time.Sleep(time.Hour)
		equal(t, lines(), 2)
		testkit.Contains(t, log.String(), "repeats=99")

		for i := range 10_000 {
			p.get(foo10, fmt.Sprint(i))
		}
		equal(t, lines(), 2+256+1)
	})
}
