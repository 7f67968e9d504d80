package main

import (
	"fmt"
	"strings"
	"time"

	"github.com/halinit/halinit/bench/internal/harness"
)

// settleTime is how long after a boot memory is measured.
const settleTime = 2 * time.Second

func bootBenchmarks() []benchmark {
	return []benchmark{
		{"boot/peers", bootAgainstPeers},
		{"boot/loop", bootAgainstLoop},
		{"memory/100", memoryOfMany},
		{"memory/5", memoryOfFew},
		{"restart", restart},
		{"whole-process", wholeProcesses},
		{"scale/rc-lines", tenfoldLines},
		{"scale/check", tenfoldFiles},
	}
}

// slowRounds is the most rounds for work that takes many seconds.
const slowRounds = 3

// footprint is how long a boot took, and the supervisor's PSS after it.
type footprint struct {
	elapsed time.Duration
	memory
}

func bootTime(results []footprint) harness.Figure {
	return harness.Time(harness.Median(results, func(f footprint) time.Duration { return f.elapsed }))
}

func bootMemory(results []footprint) harness.Figure {
	return harness.Bytes(harness.Median(results, func(f footprint) int64 { return f.pss }))
}

func bootAnonymous(results []footprint) harness.Figure {
	return harness.Bytes(harness.Median(results, func(f footprint) int64 { return f.anonymous }))
}

func (s supervisor) boot(size int) func(*harness.Run) (footprint, error) {
	return func(r *harness.Run) (result footprint, err error) {
		err = withFleet(r, s, size, func(f *fleet) (err error) {
			time.Sleep(settleTime)
			result.elapsed = f.startup
			result.memory, err = memoryOf(f.ownProcesses()...)
			return err
		})
		return result, err
	}
}

// bootAgainstPeers has one round, since the peers are slow and the margins wide.
func bootAgainstPeers(r *harness.Run) error {
	r.Rounds = 1
	results, err := harness.SideBySide(r, halinitInit.boot(1000), s6.boot(1000), runit.boot(1000), supervisord.boot(1000), halinitInit.boot(100))
	if err != nil {
		return err
	}
	ours, ofS6, ofRunit, ofSupervisord, ours100 := results[0], results[1], results[2], results[3], results[4]
	r.Compare("Boot of 1000 services", bootTime(ours), s6.name, bootTime(ofS6), harness.AtMost(0.7))
	r.Compare("…", bootTime(ours), runit.name, bootTime(ofRunit), harness.Target{})
	r.Compare("…", bootTime(ours), supervisord.name, bootTime(ofSupervisord), harness.Target{})
	memory := func(work, peer string, theirs []footprint, target harness.Target) {
		r.Compare(work, bootMemory(ours), peer, bootMemory(theirs), target)
		r.Compare("… anonymous", bootAnonymous(ours), peer, bootAnonymous(theirs), harness.Target{})
	}
	memory("PSS at 1000 services", runit.name, ofRunit, harness.AtMost(0.25))
	memory("… PSS", s6.name, ofS6, harness.Target{})
	memory("… PSS", supervisord.name, ofSupervisord, harness.Target{})
	memory("… PSS", "100 services", ours100, harness.AtMost(12))
	return nil
}

func bootAgainstLoop(r *harness.Run) error {
	r.Rounds = 2*r.Rounds - 1 // One boot differs from the next by a fifth.
	results, err := harness.SideBySide(r, halinitInit.startup(1000), halinitInit.startup(100), spawnLoop.startup(1000), noOutput.startup(1000))
	if err != nil {
		return err
	}
	median := func(i int) harness.Figure { return harness.Time(medianTime(results[i])) }
	r.Compare("Boot of 1000 services", median(0), "100 services", median(1), harness.AtMost(12))
	r.Compare("…", median(0), spawnLoop.name, median(2), harness.AtMost(1.2))
	r.Compare("… with `output discard`", median(3), spawnLoop.name, median(2), harness.Target{})
	return nil
}

func (s supervisor) startup(size int) func(*harness.Run) (time.Duration, error) {
	return func(r *harness.Run) (elapsed time.Duration, err error) {
		err = withFleet(r, s, size, func(f *fleet) error {
			elapsed = f.startup
			return nil
		})
		return elapsed, err
	}
}

func medianTime(times []time.Duration) time.Duration {
	return harness.Median(times, func(d time.Duration) time.Duration { return d })
}

func tenfoldLines(r *harness.Run) error {
	r.Rounds = min(r.Rounds, slowRounds)
	results, err := harness.SideBySide(r, bootLines(100_000), bootLines(10_000))
	if err != nil {
		return err
	}
	r.Compare("Boot of 100000 rc lines", bootTime(results[0]), "10000", bootTime(results[1]), harness.AtMost(12))
	r.Compare("… PSS", bootMemory(results[0]), "10000", bootMemory(results[1]), harness.AtMost(12))
	r.Compare("… anonymous", bootAnonymous(results[0]), "10000", bootAnonymous(results[1]), harness.AtMost(12))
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
		used, err := memoryOf(in.PID)
		return footprint{elapsed, used}, err
	}
}
