package hals

import (
	"context"
	"errors"
	"log"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	freg "github.com/halinit/halinit/examples/hals/freg/android.hardware.freg/v1_0"
	"github.com/halinit/halinit/hal"
	"github.com/halinit/halinit/internal/testkit"
)

// holdVar makes the test binary a client that holds freg until it is killed.
const holdVar = "HALINIT_TEST_HOLD_FREG"

func TestMain(m *testing.M) {
	if os.Getenv(holdVar) == "" {
		os.Exit(m.Run())
	}
	device, err := freg.GetIFreg(context.Background(), "default")
	if err != nil {
		log.Fatal(err)
	}
	defer device.Release()
	time.Sleep(2 * testkit.Patience)
}

// readFreg gets freg, calls it and lets it go. It returns the server's pid.
func readFreg(ctx context.Context) (int, error) {
	ctx, cancel := context.WithTimeout(ctx, testkit.Patience)
	defer cancel()
	device, err := freg.GetIFreg(ctx, "default")
	if err != nil {
		return 0, err
	}
	defer device.Release()
	if value, err := device.GetReg1(ctx); err != nil || value != 97 {
		return 0, errors.Join(err, errors.New("did not read 97"))
	}
	info, err := device.GetDebugInfo(ctx)
	return int(info.Pid), err
}

// The pauses straddle the idle time, so gets land before, during and after the exit.
// A get that had to wait out the restart period would run out of patience.
func TestGetRacesTheIdleExit(t *testing.T) {
	rounds := testkit.Rounds(2000)
	d := boot(t, 1, testkit.Files{fregRC: fregHeader + " user system\n group system\n disabled\n oneshot\n restart_period 600\n"})
	d.join()
	random := rand.New(rand.NewPCG(1, 2))
	servers := map[int]bool{}
	for round := range rounds {
		pid, err := readFreg(t.Context())
		if err != nil {
			t.Fatalf("round %d: %v", round, err)
		}
		servers[pid] = true
		time.Sleep(time.Duration(random.Int64N(int64(3 * time.Millisecond))))
	}
	t.Logf("%d rounds were served by %d processes", rounds, len(servers))
	if len(servers) < rounds/100 {
		t.Errorf("only %d processes served them, so the race was hardly run", len(servers))
	}
}

func TestClientsRaceEachOtherAndTheIdleExit(t *testing.T) {
	t.Parallel()
	d := boot(t, 1, nil)
	var clients sync.WaitGroup
	for range 3 {
		clients.Go(func() {
			for range testkit.Rounds(60) {
				if out, err := d.Command(d.path("system/bin/freg_test")).CombinedOutput(); err != nil {
					t.Errorf("%v: %s", err, out)
				}
			}
		})
	}
	clients.Wait()
}

func TestAGetRightAfterAKillFindsANewServer(t *testing.T) {
	d := boot(t, 600_000, nil)
	d.join()
	for range testkit.Rounds(50) {
		device, err := freg.GetIFreg(t.Context(), "default")
		testkit.Must(t, err)
		info, err := device.GetDebugInfo(t.Context())
		testkit.Must(t, err)
		testkit.Signal(t, int(info.Pid), syscall.SIGKILL)
		testkit.Eventually(t, "freg to die", func() bool { return device.Ping(t.Context()) != nil })
		device.Release()
	}
}

func TestAClientKeepsItsHALUpUntilItDies(t *testing.T) {
	t.Parallel()
	d := boot(t, 1, nil)
	client := d.Command(os.Args[0])
	client.Env = append(slices.Clip(client.Env), holdVar+"=1")
	testkit.Must(t, client.Start())
	testkit.Eventually(t, "lshal to show the client", func() bool {
		return slices.Equal(d.hal(fregName).ClientPIDs, []int32{int32(client.Process.Pid)})
	})
	pid := d.hal(fregName).PID
	d.expectValue("97")
	if h := d.hal(fregName); h.PID != pid {
		t.Errorf("freg exited while it had a client: pid %d, then %+v", pid, h)
	}
	testkit.Must(t, client.Process.Kill())
	_ = client.Wait() // It was killed.
	d.waitState(fregName, "lazy")
}

// A reload tells the manager of a new service a moment before the supervisor.
func TestAWaitingClientGetsAHALThatAReloadAdds(t *testing.T) {
	d := boot(t, 600_000, testkit.Files{fregRC: ""})
	d.join()
	for round := range testkit.Rounds(10) {
		got := make(chan error, 1)
		go func() {
			_, err := readFreg(t.Context())
			got <- err
		}()
		if round == 0 { // Later requests are only counted.
			d.WaitOutput("a client wants a HAL that nothing can start")
		}
		testkit.Files{fregRC: fregHeader + " disabled\n oneshot\n"}.Write(t, d.root)
		d.Do("reload")
		testkit.Must(t, <-got)

		testkit.Must(t, os.Remove(d.path(fregRC)))
		d.Do("reload")
		d.waitState(fregName, "declared")
	}
}

func TestAFailedGetSaysWhy(t *testing.T) {
	for name, test := range map[string]struct {
		changes testkit.Files
		kind    error
		text    string
	}{
		"undeclared":      {testkit.Files{fregXML: "", cXML: ""}, hal.ErrNotDeclared, "no VINTF manifest declares it (read: "},
		"bad manifest":    {testkit.Files{fregXML: "<manifest>"}, hal.ErrNotDeclared, "(skipped for errors: "},
		"crash":           {testkit.Files{fregProgram: "#!/bin/sh\nkill -SEGV $$"}, hal.ErrUnavailable, "vendor.freg-1-0 was killed by SIGSEGV"},
		"quiet exit":      {testkit.Files{fregProgram: "#!/bin/sh\n"}, hal.ErrUnavailable, "exited with status 0, without registering it"},
		"no such program": {testkit.Files{fregProgram: ""}, hal.ErrUnavailable, "could not start: no such program"},
	} {
		t.Run(name, func(t *testing.T) {
			boot(t, 0, test.changes).join()
			_, err := readFreg(t.Context())
			if !errors.Is(err, test.kind) || errors.Is(err, context.DeadlineExceeded) {
				t.Fatalf("got %v, want %v with no wait", err, test.kind)
			}
			testkit.Contains(t, err.Error(), "cannot get "+fregName, test.text, "try: halinit why "+fregName)
		})
	}
}

func TestAServiceThatNeverRegistersIsNamed(t *testing.T) {
	d := boot(t, 0, testkit.Files{fregProgram: "#!/bin/sh\nexec sleep 600"})
	d.join()
	if _, err := freg.TryGetIFreg(t.Context(), "default"); !errors.Is(err, hal.ErrUnavailable) {
		t.Errorf("TryGet: %v", err)
	}
	d.WaitProp("init.svc."+fregService, "running")

	// On a busy machine, a short deadline can pass before the question is even asked.
	testkit.Eventually(t, "an error that names the service", func() bool {
		ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
		defer cancel()
		_, err := freg.GetIFreg(ctx, "default")
		return errors.Is(err, context.DeadlineExceeded) && errors.Is(err, hal.ErrUnavailable) &&
			strings.Contains(err.Error(), "service vendor.freg-1-0 is running (pid ")
	})
}
