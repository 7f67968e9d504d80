package hal_test

import (
	"context"
	"errors"
	"log"
	"log/slog"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	freg "github.com/halinit/halinit/examples/hals/freg/android.hardware.freg/v1_0"
	"github.com/halinit/halinit/hal"
	"github.com/halinit/halinit/hal/internal/link"
	"github.com/halinit/halinit/hwbinder"
	base "github.com/halinit/halinit/interfaces/base/v1_0"
	manager12 "github.com/halinit/halinit/interfaces/manager/v1_2"
	"github.com/halinit/halinit/internal/manager/solo"
	"github.com/halinit/halinit/internal/sys/rundir"
	"github.com/halinit/halinit/internal/testkit"
	"github.com/halinit/halinit/sm"
)

// TestMain serves the examples, and gives every test a domain to come back to.
func TestMain(m *testing.M) {
	dir, stop, err := solo.Serve(sm.New(sm.Options{}))
	if err != nil {
		log.Fatal(err)
	}
	if err := os.Setenv(rundir.EnvVar, string(dir)); err != nil {
		log.Fatal(err)
	}
	m.Run()
	if err := stop(); err != nil {
		log.Fatal(err)
	}
}

// domain moves this process to a manager of its own, until stop or the test's end.
func domain(tb testing.TB, options sm.Options, lines ...string) (stop func() error) {
	options.IdleTime = func() time.Duration { return time.Millisecond }
	m := sm.New(options)
	m.Configure(nil, []sm.Service{{Name: "s", Interfaces: lines}})
	dir, stopServing, err := solo.Serve(m)
	testkit.Must(tb, err)
	tb.Setenv(rundir.EnvVar, string(dir))
	l, err := link.Open(tb.Context())
	testkit.Must(tb, err)
	stop = sync.OnceValue(func() error {
		err := stopServing()
		<-l.Conn.Done()
		return err
	})
	tb.Cleanup(func() { testkit.Must(tb, stop()) })
	return stop
}

// outsider returns the manager as another process sees it.
func outsider(t *testing.T) *manager12.IServiceManagerProxy {
	conn, err := hwbinder.Open(t.Context(), hwbinder.Options{})
	testkit.Must(t, err)
	t.Cleanup(func() { conn.Close() })
	object, err := conn.ContextObject()
	testkit.Must(t, err)
	return manager12.AsIServiceManager(object)
}

func serve(ctx context.Context) <-chan error {
	done := make(chan error, 1)
	go func() { done <- hal.Serve(ctx) }()
	return done
}

func TestGetWaitsForTheStart(t *testing.T) {
	domain(t, sm.Options{Start: func(ctx context.Context, _ string) error {
		return freg.RegisterIFreg(ctx, "late", register(5))
	}}, freg.IFregDescriptor+"/late")
	testkit.Must(t, freg.RegisterIFreg(t.Context(), "early", register(4)))
	if got, err := hal.Instances(t.Context(), freg.IFregDescriptor); err != nil || !slices.Equal(got, []string{"early", "late"}) {
		t.Errorf("Instances = %q, %v", got, err)
	}
	device, err := freg.GetIFreg(t.Context(), "late")
	testkit.Must(t, err)
	if value, err := device.GetReg1(t.Context()); value != 5 {
		t.Errorf("read %d, %v", value, err)
	}
}

func TestRefusals(t *testing.T) {
	domain(t, sm.Options{
		MayFind:     func(uint32, string, string) error { return errors.New("no one may find") },
		MayRegister: func(uint32, string, string) error { return errors.New("no one may register") },
	})
	_, getErr := freg.GetIFreg(t.Context(), "x")
	for text, err := range map[string]error{
		"cannot get " + freg.IFregDescriptor + "/x: no one may find":          getErr,
		"cannot register " + freg.IFregDescriptor + "/x: no one may register": freg.RegisterIFreg(t.Context(), "x", register(1)),
	} {
		if !errors.Is(err, hal.ErrDenied) {
			t.Fatalf("got %v, want ErrDenied", err)
		}
		testkit.Contains(t, err.Error(), text)
	}
}

func TestAFailedGetStartsAndLogsOnce(t *testing.T) {
	var log testkit.Buffer
	var starts atomic.Int32
	stop := domain(t, sm.Options{Log: slog.New(slog.NewTextHandler(&log, nil)), Start: func(context.Context, string) error {
		starts.Add(1)
		return errors.New("no such program")
	}}, freg.IFregDescriptor+"/broken")
	for instance, want := range map[string]error{"broken": hal.ErrUnavailable, "unknown": hal.ErrNotDeclared} {
		if _, err := freg.GetIFreg(t.Context(), instance); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", instance, err, want)
		}
	}
	testkit.Must(t, stop()) // That logs the counts of repeats.
	if starts.Load() != 1 || strings.Count(log.String(), "refused to find") != 1 || strings.Contains(log.String(), "repeats") {
		t.Errorf("%d starts, and this log:\n%s", starts.Load(), log.String())
	}
}

func TestLosingHalinitEndsWaiting(t *testing.T) {
	asked := make(chan struct{}, 2)
	stop := domain(t, sm.Options{Start: func(context.Context, string) error {
		asked <- struct{}{}
		return nil
	}}, freg.IFregDescriptor+"/never")
	testkit.Must(t, freg.RegisterIFreg(t.Context(), "x", register(1)))
	served, got := serve(t.Context()), make(chan error)
	go func() {
		_, err := freg.GetIFreg(t.Context(), "never")
		got <- err
	}()
	<-asked
	testkit.Must(t, stop())
	if getErr, serveErr := <-got, <-served; getErr == nil || serveErr == nil {
		t.Errorf("Get: %v; Serve: %v", getErr, serveErr)
	}
}

// The client comes in the very moment when the process has begun to unregister.
func TestALazyProcessRetiresAllItsHALsOrNone(t *testing.T) {
	var onRegisterAccess func(instance string)
	var mu sync.Mutex
	domain(t, sm.Options{MayRegister: func(_ uint32, _, instance string) error {
		mu.Lock()
		defer mu.Unlock()
		if onRegisterAccess != nil {
			onRegisterAccess(instance)
		}
		return nil
	}})
	ctx, client := t.Context(), outsider(t)
	testkit.Must(t, freg.RegisterLazyIFreg(ctx, "a", register(1)))
	testkit.Must(t, freg.RegisterLazyIFreg(ctx, "b", register(2)))

	held, attempts := make(chan *base.IBaseProxy, 1), 0
	mu.Lock()
	onRegisterAccess = func(instance string) {
		if attempts++; attempts == 2 {
			service, _ := client.Get(ctx, freg.IFregDescriptor, instance)
			held <- service
		}
	}
	mu.Unlock()
	served, service := serve(ctx), <-held
	registered := func() int {
		instances, err := client.ListByInterface(ctx, freg.IFregDescriptor)
		testkit.Must(t, err)
		return len(instances)
	}
	testkit.Eventually(t, "the other HAL to be registered again", func() bool { return registered() == 2 })
	testkit.Must(t, service.Ping(ctx))

	service.Release()
	testkit.Must(t, <-served)
	if n := registered(); n != 0 {
		t.Errorf("%d HALs are still registered", n)
	}
}

func TestServeEndsWithItsContext(t *testing.T) {
	domain(t, sm.Options{})
	ctx, cancel := context.WithCancel(t.Context())
	testkit.Must(t, freg.RegisterIFreg(ctx, "x", register(1)))
	served := serve(ctx)
	cancel()
	testkit.Must(t, <-served)
}

func TestTheUserspaceDriverStatesItsLimits(t *testing.T) {
	manager := outsider(t).Binder()
	for want, write := range map[string]func(*hwbinder.Parcel){
		"253 descriptors": func(p *hwbinder.Parcel) {
			p.WriteHandle(&hwbinder.Handle{Files: slices.Repeat([]*os.File{os.Stdin}, 254)})
		},
		"at most 1024 binders": func(p *hwbinder.Parcel) {
			for range 1025 {
				p.WriteBinder(manager)
			}
		},
	} {
		request := hwbinder.NewParcel()
		write(request)
		if _, err := manager.Call(t.Context(), 1, request); !errors.Is(err, hwbinder.ErrFailedTransaction) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
		request.Release()
	}
}
