package main

import (
	"syscall"
	"time"

	"github.com/halinit/halinit/bench/internal/harness"
)

func restart(r *harness.Run) error {
	const longestThrottle, restTime, slowKills = 5 * time.Second, 2 * time.Second, 3
	kills, restedKills := 20*r.Rounds, 2*r.Rounds-1
	supervisors := []supervisor{s6, supervisord, halinitInit, runit}
	if ownCgroup() != "" {
		supervisors = append(supervisors, goLoop)
	}
	return withFleets(r, supervisors, kills+restedKills, func(fleets []*fleet) error {
		time.Sleep(longestThrottle + time.Second/2)
		quick, err := killInTurn(r, fleets[2:], kills, 0)
		if err != nil {
			return err
		}
		rested, err := killInTurn(r, fleets[2:4], restedKills, restTime)
		if err != nil {
			return err
		}
		slow, err := killInTurn(r, fleets[:2], slowKills, 0) // These two wait for a second by the clock.
		if err != nil {
			return err
		}
		r.Compare("Restart after a crash", quick[0], runit.name, quick[1], harness.Below(1))
		r.Compare("…", quick[0], s6.name, slow[0], harness.Target{})
		r.Compare("…", quick[0], supervisord.name, slow[1], harness.Target{})
		r.Compare("… after a rest", rested[0], runit.name, rested[1], harness.Target{})
		if len(quick) > 2 {
			r.Compare("Not halinit: a restart by "+goLoop.name, quick[2], runit.name, quick[1], harness.Target{})
		}
		return nil
	})
}

// withFleets is withFleet for several supervisors at once.
func withFleets(r *harness.Run, supervisors []supervisor, size int, use func([]*fleet) error) error {
	if len(supervisors) == 0 {
		return use(nil)
	}
	return harness.Do(r, r.Rounds, r.Table, func(r *harness.Run) error {
		return withFleet(r, supervisors[0], size, func(first *fleet) error {
			return withFleets(r, supervisors[1:], size, func(others []*fleet) error {
				return use(append([]*fleet{first}, others...))
			})
		})
	})
}

// killInTurn kills that many services of each fleet, and returns each fleet's median time to restart one.
func killInTurn(r *harness.Run, fleets []*fleet, kills int, pause time.Duration) (medians []harness.Figure, _ error) {
	times := make([][]time.Duration, len(fleets))
	for range kills {
		for i, f := range fleets {
			time.Sleep(pause / time.Duration(len(fleets)))
			elapsed, err := f.killOldest(r)
			if err != nil {
				return nil, err
			}
			times[i] = append(times[i], elapsed)
		}
	}
	for _, each := range times {
		medians = append(medians, harness.Time(medianTime(each)))
	}
	return medians, nil
}

// killOldest returns the time until the service's successor runs.
func (f *fleet) killOldest(r *harness.Run) (time.Duration, error) {
	count, killed := len(f.starts), monotonic()
	if err := syscall.Kill(int(f.starts[count-f.size].PID), syscall.SIGKILL); err != nil {
		return 0, err
	}
	if err := f.awaitStarts(r, count+1); err != nil {
		return 0, err
	}
	return f.starts[count].At - killed, nil
}
