package main

import (
	"syscall"
	"time"

	"github.com/halinit/halinit/bench/internal/harness"
)

// restartTimes is how long a restart takes: the first after some idle seconds, and those that follow it.
type restartTimes struct{ first, later time.Duration }

func restart(r *harness.Run) error {
	results, err := harness.SideBySide(r, halinitInit.restart, runit.restart)
	if err != nil {
		return err
	}
	r.Rounds = 1 // These two wait for a second by the clock.
	slow, err := harness.SideBySide(r, s6.restart, supervisord.restart)
	if err != nil {
		return err
	}
	first := func(results []restartTimes) harness.Figure {
		return harness.Time(harness.Median(results, func(t restartTimes) time.Duration { return t.first }))
	}
	later := func(results []restartTimes) harness.Figure {
		return harness.Time(harness.Median(results, func(t restartTimes) time.Duration { return t.later }))
	}
	ours := results[0]
	r.Compare("Restart after a crash", later(ours), runit.name, later(results[1]), harness.Below(1))
	r.Compare("…", later(ours), s6.name, later(slow[0]), harness.Target{})
	r.Compare("…", later(ours), supervisord.name, later(slow[1]), harness.Target{})
	r.Compare("… the first after a rest", first(ours), runit.name, first(results[1]), harness.Target{})
	return nil
}

// restart kills long-lived services one by one, and times each until its successor runs.
func (s supervisor) restart(r *harness.Run) (restartTimes, error) {
	const size, longestThrottle, sampling = 41, 5 * time.Second, 2 * time.Second
	var times []time.Duration
	err := withFleet(r, s, size, func(f *fleet) error {
		time.Sleep(longestThrottle + time.Second/2)
		for i, end := 0, time.Now().Add(sampling); i < 2 || i < size && time.Now().Before(end); i++ {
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
		return restartTimes{}, err
	}
	return restartTimes{times[0], medianTime(times[1:])}, nil
}
