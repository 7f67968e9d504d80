package main

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/bench/internal/harness"
	"github.com/halinit/halinit/bench/internal/load"
)

func callBenchmarks() []benchmark {
	return []benchmark{
		{"calls/back-to-back", backToBack},
		{"calls/pauses", besideEcho("With 1 ms pauses", workload{flags: []string{"-pause", "1ms"}}, 0.53)},
		{"calls/one-cpu", oneCPU},
		{"calls/16-clients", crowd},
		{"calls/64KiB", largeVec},
		{"calls/oneway", oneway},
		{"calls/allocations", allocations},
		{"calls/emulated", emulated},
		{"drivers", drivers},
	}
}

func p50(rounds []calls) harness.Figure {
	return harness.Time(harness.Median(rounds, func(c calls) time.Duration { return c.p50 }))
}

func p99(rounds []calls) harness.Figure {
	return harness.Time(harness.Median(rounds, func(c calls) time.Duration { return c.p99 }))
}

func cpu(rounds []calls) harness.Figure {
	return harness.Time(harness.Median(rounds, func(c calls) time.Duration { return c.cpu }))
}

func rate(rounds []calls) harness.Figure {
	return harness.Rate(harness.Median(rounds, func(c calls) float64 { return c.rate }))
}

func serverPSS(rounds []calls) harness.Figure {
	return harness.Bytes(harness.Median(rounds, func(c calls) int64 { return c.serverPSS }))
}

// compareLatency adds the row with the target, and those that show what it cost.
func compareLatency(r *harness.Run, work string, ours []calls, against peer, theirs []calls, target harness.Target) {
	r.Compare(work+", p50", p50(ours), against.name, p50(theirs), target)
	r.Compare("… p99", p99(ours), against.name, p99(theirs), harness.Target{})
	r.Compare("… CPU per call", cpu(ours), against.name, cpu(theirs), harness.Target{})
}

func backToBack(r *harness.Run) error {
	var w workload
	results, err := harness.SideBySide(r, halinit.measure(w), theEcho.measure(w), gRPC.measure(w), dBus.measure(w))
	if err != nil {
		return err
	}
	for i, against := range []peer{theEcho, gRPC, dBus} {
		compareLatency(r, "64-byte call, back to back", results[0], against, results[1+i], harness.AtMost(0.1))
	}
	return nil
}

func besideEcho(work string, w workload, ratio float64) func(*harness.Run) error {
	return func(r *harness.Run) error {
		results, err := harness.SideBySide(r, halinit.measure(w), theEcho.measure(w))
		if err == nil {
			compareLatency(r, work, results[0], theEcho, results[1], harness.AtMost(ratio))
		}
		return err
	}
}

func crowd(r *harness.Run) error {
	w := workload{clients: 16, flags: []string{"-for", "1s"}}
	results, err := harness.SideBySide(r, halinit.measure(w), theEcho.measure(w))
	if err != nil {
		return err
	}
	ours, echo := results[0], results[1]
	r.Compare("16 client processes, p50", p50(ours), theEcho.name, p50(echo), harness.AtMost(1))
	r.Compare("… p99", p99(ours), theEcho.name, p99(echo), harness.AtMost(1))
	compareRates(r, "… calls by all", ours, echo, 1) // A low median can hide clients that starve.
	return nil
}

// onOneCPU is a workload whose processes are all pinned to the same CPU.
func onOneCPU() (workload, error) {
	taskset, err := harness.Tool("taskset", "util-linux")
	if err != nil {
		return workload{}, err
	}
	var allowed unix.CPUSet
	if err := unix.SchedGetaffinity(0, &allowed); err != nil {
		return workload{}, err
	}
	first := 0
	for !allowed.IsSet(first) {
		first++
	}
	return workload{wrapper: []string{taskset, "-c", strconv.Itoa(first)}}, nil
}

func oneCPU(r *harness.Run) error {
	w, err := onOneCPU()
	if err != nil {
		return err
	}
	return besideEcho("Pinned to one CPU", w, 0.71)(r)
}

// largeVec also shows the memory that the rate costs.
func largeVec(r *harness.Run) error {
	w := workload{flags: []string{"-size", "65536", "-for", "2s"}}
	results, err := harness.SideBySide(r, halinit.measure(w), theEcho.measure(w))
	if err != nil {
		return err
	}
	ours, echo := results[0], results[1]
	compareRates(r, "64 KiB `vec<uint8_t>` each way", ours, echo, 2)
	r.Compare("… p50", p50(ours), theEcho.name, p50(echo), harness.Target{})
	r.Compare("… the server's PSS meanwhile", serverPSS(ours), theEcho.name, serverPSS(echo), harness.Target{})
	return nil
}

func oneway(r *harness.Run) error {
	results, err := harness.SideBySide(r, halinit.measure(workload{role: "post"}), theEcho.measure(workload{}))
	if err == nil {
		compareRates(r, "64-byte oneway calls, handled", results[0], results[1], 10)
	}
	return err
}

func compareRates(r *harness.Run, work string, ours, echo []calls, factor float64) {
	r.Compare(work, rate(ours), theEcho.name, rate(echo), harness.AtLeast(factor))
	r.Compare("… CPU per call", cpu(ours), theEcho.name, cpu(echo), harness.Target{})
}

func allocations(r *harness.Run) error {
	in, err := r.Boot("")
	if err != nil {
		return err
	}
	if _, err := r.StartReady(in.Env, r.Program("halpeer"), "serve"); err != nil {
		return err
	}
	allocs, err := runClient[load.Allocs](r, in.Env, r.Program("halpeer"), "allocations")
	if err != nil {
		return err
	}
	hundredths := func(n float64) harness.Figure { return harness.Count(math.Round(100*n) / 100) }
	r.Report("Allocations for a scalar call, client", hundredths(allocs.Client), harness.AtMost(2))
	r.Report("… server", hundredths(allocs.Server), harness.AtMost(2))
	return nil
}

// inVM is set where the kernel's binder is the benchmark's to take over.
const inVM = "HALINIT_BENCH_VM"

// drivers runs itself in the VM, whose kernel has a binder.
func drivers(r *harness.Run) error {
	if os.Getenv(inVM) == "" {
		programs := filepath.Dir(r.Program("bench"))
		if _, err := binderPeer(r); err != nil { // The VM has no compiler.
			return err
		}
		rows, err := runClient[[]harness.Row](r, nil, filepath.Join(programs, "..", "..", "tools", "binder-vm"), programs,
			"env", inVM+"=1", "./bench", "-json", "-run", "^drivers$", "-rounds", fmt.Sprint(r.Rounds))
		r.Rows = append(r.Rows, rows...)
		return err
	}
	kernel := halinitWith("kernel driver", "--transport", "kernel")
	w := workload{flags: []string{"-for", "2s"}}
	results, err := harness.SideBySide(r, halinit.measure(w), kernel.measure(w), inC("").measure(w), inC("", "--transport", "kernel").measure(w),
		inC(halinit.program).measure(w), inC(halinit.program, "--transport", "kernel").measure(w))
	if err != nil {
		return err
	}
	compareLatency(r, "64-byte call in the emulated VM", results[0], kernel, results[1], harness.Below(1))
	r.Compare("… C to C on the emulated device, p50", p50(results[2]), kernel.name, p50(results[3]), harness.Target{})
	r.Compare("… C to Go on the emulated device, p50", p50(results[4]), kernel.name, p50(results[5]), harness.Target{})
	return nil
}
