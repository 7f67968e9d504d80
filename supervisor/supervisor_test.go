package supervisor

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"go.uber.org/goleak"

	initrc "github.com/halinit/halinit/etc/init"
	"github.com/halinit/halinit/internal/boot/machine"
	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/boot/status"
	"github.com/halinit/halinit/internal/log/servicelog"
	"github.com/halinit/halinit/internal/prop/propserver"
	"github.com/halinit/halinit/internal/testkit"
)

// run starts a supervisor, and returns it with its log and a function that ends it.
// There can be only one at a time.
func run(t *testing.T, rc string, onService func(status.Service)) (*Supervisor, *testkit.Buffer, func()) {
	t.Helper()
	before := goleak.IgnoreCurrent()
	logged, level := new(testkit.Buffer), new(slog.LevelVar)
	logger := slog.New(slog.NewTextHandler(logged, &slog.HandlerOptions{Level: level}))
	config, problems, err := rcload.Load(rcload.Options{Embedded: initrc.Script + rc, Only: true})
	testkit.Must(t, errors.Join(err, problems.Err()))
	store, err := propserver.NewStore(propserver.StoreOptions{Logger: logger})
	testkit.Must(t, err)
	hub, err := servicelog.NewHub(os.Stdout, servicelog.Console, logger)
	testkit.Must(t, err)
	s, err := New(Options{Config: config, Properties: store, RuntimeDir: testkit.TempDir(t), Logs: hub, Logger: logger, Level: level, OnService: onService})
	testkit.Must(t, err)

	ctx, cancel := context.WithCancel(t.Context())
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		if exit, err := s.Run(ctx); exit != 0 || err != nil {
			t.Errorf("Run returned %d, %v", exit, err)
		}
	}()
	stop := func() {
		cancel()
		<-ended
	}
	t.Cleanup(func() {
		stop()
		hub.Close()
		testkit.Must(t, store.Close())
		goleak.VerifyNone(t, before)
	})
	return s, logged, stop
}

func TestAPanicCostsOnlyItsOwnWork(t *testing.T) {
	s, logged, _ := run(t, "service a /bin/sleep 1000\n disabled", func(status.Service) { panic("in the callback") })
	if _, err := s.Reload(t.Context(), nil); !errors.Is(err, errPanic) {
		t.Errorf("a reload of nothing returned %v", err)
	}
	testkit.Must(t, s.Start(t.Context(), "a"))
	testkit.Contains(t, logged.String(), "nil pointer", "in the callback")
}

func TestARequestOutlivesItsCaller(t *testing.T) {
	ctx, giveUp := context.WithCancel(t.Context())
	s, _, stop := run(t, "service a /bin/sleep 1000\n disabled\n interface a@1.0::IA default\n ready interface", func(status.Service) { giveUp() })
	if err := s.Start(ctx, "a"); !errors.Is(err, context.Canceled) {
		t.Errorf("Start returned %v", err)
	}
	s.Registered("a@1.0::IA/default")
	testkit.Eventually(t, "a to be ready", func() bool {
		report, err := s.Status(t.Context())
		return err == nil && report.Services[0].Ready
	})

	stop()
	if err := s.Ping(t.Context()); !errors.Is(err, machine.ErrShuttingDown) {
		t.Errorf("after the end, Ping returned %v", err)
	}
}

func TestLoglevel(t *testing.T) {
	_, logged, _ := run(t, "on init\n loglevel 4\n log hidden\n loglevel 5\n log hidden\n loglevel 6\n log shown", nil)
	testkit.Eventually(t, "the second message", func() bool { return strings.Contains(logged.String(), "shown") })
	if strings.Contains(logged.String(), "hidden") {
		t.Errorf("level 4 let a message through:\n%s", logged)
	}
}

func TestOnlyThoseWhoMayReadLogsGetTheLastLines(t *testing.T) {
	program := filepath.Join(testkit.TempDir(t), "sh")
	testkit.Must(t, os.Symlink("/bin/sh", program))
	s, _, _ := run(t, "service a "+program+" -c \"echo secret; exit 1\"\n disabled\n oneshot\n ready notify\n interface a@1.0::IA default", nil)
	testkit.Contains(t, fmt.Sprint(s.Start(t.Context(), "a")), "status 1", "| secret")

	testkit.Must(t, os.Remove(program))
	if err := s.Control(t.Context(), "interface_start", "a@1.0::IA/default"); err == nil || strings.Contains(err.Error(), "secret") {
		t.Errorf("a lazy start returned %v", err)
	}
}
