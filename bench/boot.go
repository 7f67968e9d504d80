package main

import (
	"fmt"
	"strings"
	"syscall"
	"time"

	"github.com/halinit/halinit/bench/internal/harness"
)

// settleTime is how long after a boot memory is measured.
const settleTime = 2 * time.Second

func bootBenchmarks() []benchmark {
	return []benchmark{
		{"boot/native", bootAgainstC},
		{"boot/supervisord", bootAgainstSupervisord},
		{"restart", restart},
		{"scale/rc-lines", tenfoldLines},
	}
}

// footprint is how long a boot took, and the supervisor's PSS after it.
type footprint struct {
	elapsed time.Duration
	memory  int64
}

func bootTime(results []footprint) harness.Figure {
	return harness.Time(harness.Median(results, func(f footprint) time.Duration { return f.elapsed }))
}

func bootMemory(results []footprint) harness.Figure {
	return harness.Bytes(harness.Median(results, func(f footprint) int64 { return f.memory }))
}

func (s supervisor) boot(size int) func(*harness.Run) (footprint, error) {
	return func(r *harness.Run) (result footprint, err error) {
		err = withFleet(r, s, size, func(f *fleet) (err error) {
			time.Sleep(settleTime)
			result.elapsed = f.startup
			result.memory, err = harness.PSS(f.ownProcesses()...)
			return err
		})
		return result, err
	}
}

func bootAgainstC(r *harness.Run) error {
	results, err := harness.SideBySide(r,
		halinitInit.boot(1000), s6.boot(1000), runit.boot(1000), spawnLoop.boot(1000), halinitInit.boot(100), s6.boot(100))
	if err != nil {
		return err
	}
	ours, ofS6, ofRunit, ofLoop, ours100, ofS6At100 := results[0], results[1], results[2], results[3], results[4], results[5]
	r.Compare("Boot of 1000 services", bootTime(ours), s6.name, bootTime(ofS6), harness.AtMost(0.7))
	r.Compare("…", bootTime(ours), spawnLoop.name, bootTime(ofLoop), harness.AtMost(1.3))
	r.Compare("…", bootTime(ours), runit.name, bootTime(ofRunit), harness.Target{})
	r.Compare("…", bootTime(ours), "100 services", bootTime(ours100), harness.AtMost(12))
	r.Compare("PSS at 100 services", bootMemory(ours100), s6.name, bootMemory(ofS6At100), harness.Below(1))
	r.Compare("PSS at 1000 services", bootMemory(ours), runit.name, bootMemory(ofRunit), harness.AtMost(0.25))
	r.Compare("…", bootMemory(ours), s6.name, bootMemory(ofS6), harness.Target{})
	r.Compare("…", bootMemory(ours), "100 services", bootMemory(ours100), harness.AtMost(12))
	return nil
}

// bootAgainstSupervisord stands apart because it takes as long as all the others.
func bootAgainstSupervisord(r *harness.Run) error {
	results, err := harness.SideBySide(r, halinitInit.boot(1000), supervisord.boot(1000))
	if err != nil {
		return err
	}
	r.Compare("Boot of 1000 services", bootTime(results[0]), supervisord.name, bootTime(results[1]), harness.Target{})
	r.Compare("… PSS", bootMemory(results[0]), supervisord.name, bootMemory(results[1]), harness.Target{})
	return nil
}

func restart(r *harness.Run) error {
	results, err := harness.SideBySide(r, halinitInit.restart, runit.restart, s6.restart, supervisord.restart)
	if err != nil {
		return err
	}
	median := func(i int) harness.Figure { return harness.Time(medianTime(results[i])) }
	r.Compare("Restart after a crash", median(0), runit.name, median(1), harness.AtMost(1.5))
	r.Compare("…", median(0), s6.name, median(2), harness.Target{})
	r.Compare("…", median(0), supervisord.name, median(3), harness.Target{})
	return nil
}

func medianTime(times []time.Duration) time.Duration {
	return harness.Median(times, func(d time.Duration) time.Duration { return d })
}

// restart kills long-lived services one by one, and times each until its successor runs.
func (s supervisor) restart(r *harness.Run) (time.Duration, error) {
	const size, longestThrottle, sampling = 41, 5 * time.Second, 2 * time.Second
	var times []time.Duration
	err := withFleet(r, s, size, func(f *fleet) error {
		time.Sleep(longestThrottle + time.Second/2)
		for i, end := 0, time.Now().Add(sampling); i < size && time.Now().Before(end); i++ {
			killed := monotonic()
			if err := syscall.Kill(int(f.starts[i].PID), syscall.SIGKILL); err != nil {
				return err
			}
			if err := f.awaitStarts(r, size+i+1); err != nil {
				return err
			}
			times = append(times, f.starts[size+i].At-killed)
		}
		return nil
	})
	if err != nil {
		return 0, err
	}
	return medianTime(times), nil
}

func tenfoldLines(r *harness.Run) error {
	results, err := harness.SideBySide(r, bootLines(100_000), bootLines(10_000))
	if err != nil {
		return err
	}
	r.Compare("Boot of 100000 rc lines", bootTime(results[0]), "10000", bootTime(results[1]), harness.AtMost(12))
	r.Compare("… PSS", bootMemory(results[0]), "10000", bootMemory(results[1]), harness.AtMost(12))
	return nil
}

// tenLines has a service, and commands that all run during the boot.
const tenLines = `service s%[1]d /bin/true
    class c%[1]d
    disabled
on boot
    setprop bench.a%[1]d 1
    trigger e%[1]d
on e%[1]d
    class_start c%[1]d
on property:bench.a%[1]d=1
    setprop bench.b%[1]d ${bench.a%[1]d}
`

func bootLines(lines int) func(*harness.Run) (footprint, error) {
	var rc strings.Builder
	for i := range lines / 10 {
		fmt.Fprintf(&rc, tenLines, i)
	}
	return func(r *harness.Run) (footprint, error) {
		began := time.Now()
		in, err := r.Boot(rc.String())
		if err != nil {
			return footprint{}, err
		}
		elapsed := time.Since(began)
		time.Sleep(settleTime)
		memory, err := harness.PSS(in.PID)
		return footprint{elapsed, memory}, err
	}
}
