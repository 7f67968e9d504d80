package properties_test

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"runtime/pprof"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/halinit/halinit/internal/prop/propserver"
	"github.com/halinit/halinit/internal/sys/rundir"
	"github.com/halinit/halinit/internal/testkit"
	"github.com/halinit/halinit/internal/testkit/proptest"
	"github.com/halinit/halinit/properties"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestSetAndGet(t *testing.T) {
	client := proptest.Plain(t).Client
	for name, value := range map[string]string{
		"a":       "",
		"a.b":     strings.Repeat("x", 91),
		"a.b.c":   "中文\n",
		"ro.long": strings.Repeat("y", 65535),
	} {
		if _, ok := client.Lookup(name); ok {
			t.Errorf("%s is set already", name)
		}
		testkit.Must(t, client.Set(t.Context(), name, value))
		if got, ok := client.Lookup(name); !ok || got != value || client.All()[name] != value {
			t.Errorf("%s = %.30q, %v; want %.30q", name, got, ok, value)
		}
	}
}

func TestRefusalsNameThePropertyAndTheRule(t *testing.T) {
	client := proptest.Plain(t).Client
	testkit.Must(t, client.Set(t.Context(), "ro.once", ""))
	for _, c := range []struct {
		name, value string
		kind        error
		says        string
	}{
		{"ro.once", "", properties.ErrReadOnly, "only once"},
		{"a..b", "1", properties.ErrInvalidName, "two dots"},
		{"long", strings.Repeat("x", 92), properties.ErrInvalidValue, "91"},
		{"init.svc.web", "running", properties.ErrPermission, "only halinit"},
		{"next_boot.init.svc.web", "running", properties.ErrInvalidName, "next boot"},
		{"sys.powerctl", "status", properties.ErrInvalidValue, "reboot[,TARGET]"},
		{"next_boot.sys.powerctl", "shutdown", properties.ErrInvalidName, "next boot"},
	} {
		err := client.Set(t.Context(), c.name, c.value)
		if !errors.Is(err, c.kind) {
			t.Fatalf("%s: got %v, want %v", c.name, err, c.kind)
		}
		testkit.Contains(t, err.Error(), "cannot set "+c.name, c.says)
	}
}

func TestOneClientCanSetFromManyGoroutines(t *testing.T) {
	client := proptest.Plain(t).Client
	var setters sync.WaitGroup
	for i := range 1000 {
		setters.Go(func() {
			name := fmt.Sprint("p.", i)
			if err := client.Set(t.Context(), name, name); err != nil || client.Get(name) != name {
				t.Errorf("%s: %v", name, err)
			}
		})
	}
	setters.Wait()
}

func TestSetHonoursItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	s := proptest.Start(t, propserver.StoreOptions{}, propserver.ServerOptions{
		Control: func(serving context.Context, _, _ string) error {
			cancel()
			<-serving.Done()
			return nil
		},
	})
	if err := s.Client.Set(ctx, "ctl.start", "slow"); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

// startWaits starts n waits and returns once they all sleep.
func startWaits(ctx context.Context, t *testing.T, client *properties.Client, n int, name, value string) <-chan error {
	t.Helper()
	results := make(chan error, n)
	for range n {
		go func() { results <- client.Wait(ctx, name, value) }()
	}
	testkit.Eventually(t, "the waits to sleep", func() bool {
		var stacks strings.Builder
		testkit.Must(t, pprof.Lookup("goroutine").WriteTo(&stacks, 2))
		return strings.Count(stacks.String(), "(*Client).changes.func1(")+strings.Count(stacks.String(), "changes.func2(") >= n &&
			strings.Count(stacks.String(), "(*Area).Await(") == 1
	})
	return results
}

func TestWaitsShareOneThreadAndSeeABriefValue(t *testing.T) {
	s := proptest.Plain(t)
	const waits = 200
	results := startWaits(t.Context(), t, s.Client, waits, "state", "running")
	for _, value := range []string{"starting", "running", "stopped"} {
		testkit.Must(t, s.Store.Set("state", value))
	}
	for range waits {
		testkit.Must(t, <-results)
	}
}

func TestWaitReturnsAtOnceIfItCanTell(t *testing.T) {
	client := proptest.Plain(t).Client
	testkit.Must(t, client.Wait(t.Context(), "unset", ""))
	testkit.Must(t, client.Wait(t.Context(), "ro.property_service.version", "2"))
	if err := client.Wait(t.Context(), "bad name", "1"); !errors.Is(err, properties.ErrInvalidName) {
		t.Errorf("a name that can never be set: %v", err)
	}
}

func TestWhatEndsAWait(t *testing.T) {
	for want, end := range map[error]func(*proptest.Service, context.CancelFunc){
		context.Canceled:         func(_ *proptest.Service, cancel context.CancelFunc) { cancel() },
		properties.ErrNotRunning: func(s *proptest.Service, _ context.CancelFunc) { s.Stop() },
		fs.ErrClosed:             func(s *proptest.Service, _ context.CancelFunc) { s.Client.Close() },
	} {
		t.Run(want.Error(), func(t *testing.T) {
			s := proptest.Plain(t)
			ctx, cancel := context.WithTimeout(t.Context(), testkit.Patience)
			defer cancel()
			results := startWaits(ctx, t, s.Client, 1, "never", "1")
			end(s, cancel)
			if err := <-results; !errors.Is(err, want) {
				t.Errorf("got %v", err)
			}
		})
	}
}

func TestWaitMissesNoWakeUp(t *testing.T) {
	s := proptest.Plain(t)
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	var players sync.WaitGroup
	for player := range 2 {
		players.Go(func() {
			for turn := player; turn < 2000; turn += 2 {
				if err := errors.Join(s.Client.Wait(ctx, "turn", fmt.Sprint(turn)), s.Store.Set("turn", fmt.Sprint(turn+1))); err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	testkit.Must(t, s.Store.Set("turn", "0"))
	players.Wait()
}

func TestWatchDeliversEverySetAndThenTheEnd(t *testing.T) {
	s := proptest.Plain(t)
	next, stop := iter.Pull2(s.Client.Watch(t.Context()))
	defer stop()
	want := []properties.Change{{Name: "a", Value: "1"}, {Name: "b", Value: "2"}, {Name: "a", Value: "1"}}
	for _, change := range want {
		testkit.Must(t, s.Client.Set(t.Context(), change.Name, change.Value))
	}
	s.Stop()
	for _, change := range want {
		if got, err, _ := next(); got != change || err != nil {
			t.Fatalf("got %v, %v; want %v", got, err, change)
		}
	}
	if _, err, _ := next(); !errors.Is(err, properties.ErrNotRunning) {
		t.Errorf("at the end: %v", err)
	}
	if err := s.Client.Set(t.Context(), "a", "2"); !errors.Is(err, properties.ErrNotRunning) || s.Client.Get("a") != "1" {
		t.Errorf("a set after the end: %v", err)
	}
}

func TestOpenSaysWhereItLooked(t *testing.T) {
	dir := t.TempDir()
	t.Setenv(rundir.EnvVar, dir)
	_, searched := properties.Open()
	_, named := properties.OpenDir(dir)
	for _, err := range []error{searched, named} {
		if !errors.Is(err, properties.ErrNotRunning) || !strings.Contains(err.Error(), dir) {
			t.Errorf("got %v", err)
		}
	}
}

func fill(b *testing.B, store *propserver.Store, count int) (names []string) {
	b.Helper()
	for i := range count {
		names = append(names, fmt.Sprintf("vendor.bench.property_%06d", i))
		testkit.Must(b, store.Set(names[i], "some value"))
	}
	return names
}

func BenchmarkGet(b *testing.B) {
	for _, count := range []int{1000, 100_000} {
		b.Run(fmt.Sprint(count), func(b *testing.B) {
			s := proptest.Plain(b)
			names := fill(b, s.Store, count)
			for i := 0; b.Loop(); i++ {
				s.Client.Get(names[i%count])
			}
		})
	}
}

func BenchmarkAddInOrder(b *testing.B) {
	for _, count := range []int{10_000, 100_000} {
		b.Run(fmt.Sprint(count), func(b *testing.B) {
			for b.Loop() {
				store, err := propserver.NewStore(propserver.StoreOptions{})
				testkit.Must(b, err)
				fill(b, store, count)
			}
		})
	}
}

func BenchmarkSet(b *testing.B) {
	client := proptest.Plain(b).Client
	for b.Loop() {
		testkit.Must(b, client.Set(b.Context(), "a.b", "c"))
	}
}
