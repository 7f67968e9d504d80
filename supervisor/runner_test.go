package supervisor_test

import (
	"context"
	"errors"
	"log/slog"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/halinit/halinit/internal/testkit"
	"github.com/halinit/halinit/rcparse"
	"github.com/halinit/halinit/supervisor"
)

// Only one supervisor can run in a process, so these tests are not parallel.

func configOf(t *testing.T, rc string) supervisor.Config {
	t.Helper()
	file, _ := rcparse.Parse("test.rc", []byte(rc))
	return supervisor.Config{Files: []*rcparse.File{file}, Logger: slog.New(slog.NewTextHandler(t.Output(), nil))}
}

func TestARunnerFromStartToEnd(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(8))
	config := configOf(t, `
service a sh -c "umask; exec sleep 1000"
    disabled
    umask 077
on property:over=1
    stop a`)
	var runner *supervisor.Runner
	var states []supervisor.State
	config.OnChange = func(s supervisor.Service) {
		states = append(states, s.State)
		if s.State == supervisor.Stopped {
			testkit.Must(t, runner.SetProperty("sys.powerctl", "shutdown"))
		}
	}
	runner, err := supervisor.NewRunner(config)
	testkit.Must(t, err)
	ended := make(chan error)
	go func() {
		_, err := runner.Run(t.Context())
		ended <- err
	}()

	testkit.Must(t, runner.Start(t.Context(), "a"))
	services, err := runner.Status(t.Context())
	if err != nil || len(services) != 1 || services[0].PID == 0 || !services[0].Ready {
		t.Errorf("Status returned %+v, %v", services, err)
	}
	if err := runner.Start(t.Context(), "b"); !errors.Is(err, supervisor.ErrUnknownService) {
		t.Errorf("starting what is not there: %v", err)
	}
	if procs := runtime.GOMAXPROCS(0); procs != 8 {
		t.Errorf("GOMAXPROCS has become %d", procs)
	}

	second, err := supervisor.NewRunner(supervisor.Config{})
	testkit.Must(t, err)
	if _, err := second.Run(t.Context()); err == nil || !strings.Contains(err.Error(), "already") {
		t.Errorf("a second runner returned %v", err)
	}

	var lines []string
	testkit.Must(t, runner.Follow(t.Context(), "a", func(line supervisor.Line) error {
		lines = append(lines, line.Text)
		testkit.Eventually(t, "the boot", func() bool { return runner.Property("sys.boot_completed") == "1" })
		return runner.SetProperty("over", "1")
	}))
	testkit.Must(t, <-ended)
	want := []supervisor.State{supervisor.Starting, supervisor.Running, supervisor.Stopping, supervisor.Stopped}
	if !slices.Equal(slices.Compact(states), want) || !slices.Equal(lines, []string{"0077"}) {
		t.Errorf("the states were %q, and the lines %q", states, lines)
	}

	if _, err := runner.Run(t.Context()); err == nil {
		t.Error("it ran twice")
	}
	if err := runner.Stop(t.Context(), "a"); !errors.Is(err, supervisor.ErrShuttingDown) {
		t.Errorf("after the end, Stop returned %v", err)
	}
	testkit.Must(t, exec.CommandContext(t.Context(), "true").Run())
}

func TestARunnerEndsWithItsContextOrItsService(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	for _, c := range []struct {
		ctx  context.Context
		args []string
		want int
	}{{ctx, []string{"sleep", "1000"}, 0}, {t.Context(), []string{"sh", "-c", "exit 7"}, 7}} {
		config := configOf(t, "")
		config.Files[0] = &rcparse.File{Services: []rcparse.Service{
			{Name: "a", Args: c.args, Options: []rcparse.Line{{Keyword: "on_failure", Args: []string{"shutdown"}}}},
		}}
		runner, err := supervisor.NewRunner(config)
		testkit.Must(t, err)
		if status, err := runner.Run(c.ctx); status != c.want {
			t.Errorf("%q: Run returned %d, %v", c.args, status, err)
		}
	}
}

func TestABadConfigIsAnError(t *testing.T) {
	built := func(service rcparse.Service) supervisor.Config {
		return supervisor.Config{Files: []*rcparse.File{{Services: []rcparse.Service{service}}}}
	}
	for says, config := range map[string]supervisor.Config{
		"is nil":      {Files: []*rcparse.File{nil}},
		"bad name":    {Properties: map[string]string{"bad name": "1"}},
		"test.rc:2":   configOf(t, "service a /bin/true\n usr web"),
		"test.rc:3":   configOf(t, "service a /bin/true\n\n after b"),
		"user takes":  built(rcparse.Service{Name: "a", Args: []string{"true"}, Options: []rcparse.Line{{Keyword: "user"}}}),
		"<Files[0]>:": built(rcparse.Service{Name: "a"}),
	} {
		if _, err := supervisor.NewRunner(config); err == nil || !strings.Contains(err.Error(), says) {
			t.Errorf("want an error with %s, got %v", says, err)
		}
	}
	if _, err := supervisor.New(supervisor.Options{}); err == nil {
		t.Error("New took no options")
	}
}

func TestMisuseIsAnError(t *testing.T) {
	ctx, ignore := t.Context(), func(supervisor.Line) error { return nil }
	for _, unmade := range []*supervisor.Runner{nil, {}} {
		_, runErr := unmade.Run(ctx)
		_, statusErr := unmade.Status(ctx)
		for _, err := range []error{runErr, statusErr, unmade.Start(ctx, "a"), unmade.Follow(ctx, "a", ignore), unmade.SetProperty("a", unmade.Property("a"))} {
			if err == nil || !strings.Contains(err.Error(), "NewRunner") {
				t.Errorf("got %v, want to be sent to NewRunner", err)
			}
		}
	}
	runner, err := supervisor.NewRunner(supervisor.Config{})
	testkit.Must(t, err)
	var none context.Context
	if _, err := runner.Run(none); err == nil || runner.Follow(ctx, "", nil) == nil {
		t.Error("a nil context or function is taken")
	}
}
