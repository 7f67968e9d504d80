package kernel

import (
	"context"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"testing"
	"time"

	freg "github.com/halinit/halinit/examples/hals/freg/android.hardware.freg/v1_0"
	"github.com/halinit/halinit/internal/sys/rundir"
	"github.com/halinit/halinit/internal/testkit"
)

const (
	fregName  = "android.hardware.freg@1.0::IFreg/default"
	fregState = "init.svc.vendor.freg-1-0"
)

// bootExamples boots the example tree on a device, or with none on the userspace driver.
func bootExamples(t *testing.T, device string, idle time.Duration, extra testkit.Files) (in *testkit.Instance, root string) {
	t.Helper()
	root = testkit.ExampleRoot(t)
	extra.Write(t, root)
	args := []string{"--prop", fmt.Sprint("ro.halinit.lazy_idle_ms=", idle.Milliseconds())}
	if device != "" {
		args = append(args, transport("kernel", device)...)
	}
	in = testkit.Boot(t, testkit.Setup{Root: root, Args: args})
	checkDriver(t, in, device)
	testkit.Eventually(t, "the HALs that start at boot to register", func() bool {
		return !strings.Contains(in.Do("lshal"), " starting ")
	})
	return in, root
}

func TestExamplesDoTheSameOnBothDrivers(t *testing.T) {
	runClients := func(device string) map[string]testkit.Result {
		in, root := bootExamples(t, device, time.Minute, nil)
		defer in.Stop()
		clients, err := filepath.Glob(filepath.Join(root, "system/bin/*_test"))
		testkit.Must(t, err)
		results := map[string]testkit.Result{}
		for _, client := range clients {
			results[filepath.Base(client)] = testkit.Run(t, in.Command(client))
		}
		return results
	}
	onKernel, onUser := runClients(freeDevice(t)), runClients("")
	testkit.Contains(t, onKernel["freg_test"].Stdout, "val = 97")
	for client, want := range onUser {
		if got := onKernel[client]; got != want || got.Status != 0 {
			t.Errorf("%s on the kernel's driver: %+v\non the userspace driver: %+v", client, got, want)
		}
	}
}

// useFreg gets freg and calls it. It returns the reference, and the server's pid.
func useFreg(t *testing.T) (*freg.IFregProxy, int32) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), testkit.Patience)
	defer cancel()
	device, err := freg.GetIFreg(ctx, "default")
	testkit.Must(t, err)
	if value, err := device.GetReg1(ctx); err != nil || value != 97 {
		t.Fatalf("getReg1 returned %d, %v", value, err)
	}
	info, err := device.GetDebugInfo(ctx)
	testkit.Must(t, err)
	return device, info.Pid
}

func TestLazyHALRunsOnlyWhileItIsHeld(t *testing.T) {
	const idle = 20 * time.Millisecond
	in, root := bootExamples(t, freeDevice(t), idle, nil)
	t.Setenv(rundir.EnvVar, string(in.Runtime))
	if state := in.Do("getprop", fregState); state == "running" {
		t.Fatal("freg runs before its first client")
	}
	for range 2 {
		testkit.Contains(t, testkit.Run(t, in.Command(filepath.Join(root, "system/bin/freg_test"))).Stdout, "val = 97")
		in.WaitProp(fregState, "stopped")
	}

	held, pid := useFreg(t)
	if result := in.Try("waitprop", "--timeout", "2s", fregState, "stopped"); result.Status != 1 {
		t.Errorf("freg stopped while it had a client: %+v", result)
	}
	again, samePID := useFreg(t)
	if samePID != pid {
		t.Errorf("freg's pid changed from %d to %d while it had a client", pid, samePID)
	}
	held.Release()
	again.Release()
	in.WaitProp(fregState, "stopped")
}

// The pauses straddle the idle time and the kernel driver's poll.
func TestGetRacesTheIdleExit(t *testing.T) {
	in, _ := bootExamples(t, freeDevice(t), time.Millisecond, nil)
	t.Setenv(rundir.EnvVar, string(in.Runtime))
	random := rand.New(rand.NewPCG(1, 2))
	servers := map[int32]bool{}
	for range 60 {
		device, pid := useFreg(t)
		device.Release()
		servers[pid] = true
		time.Sleep(time.Duration(random.Int64N(int64(500 * time.Millisecond))))
	}
	t.Logf("%d processes served", len(servers))
	if len(servers) < 2 {
		t.Error("freg never exited, so the race was not run")
	}
}
