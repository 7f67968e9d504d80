package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"time"

	"github.com/halinit/halinit/bench/internal/harness"
)

// memory is what some processes use, in bytes.
type memory struct{ pss, anonymous int64 }

func memoryOf(pids ...int) (memory, error) {
	pss, err1 := harness.PSS(pids...)
	anonymous, err2 := harness.AnonymousPSS(pids...)
	return memory{pss, anonymous}, errors.Join(err1, err2)
}

// usedMemory is a supervisor's memory straight after an operator's commands, and a few seconds later.
type usedMemory struct{ busy, rested memory }

func (s supervisor) use(size int) func(*harness.Run) (usedMemory, error) {
	const startTime, restTime = 1500 * time.Millisecond, 3 * time.Second
	return func(r *harness.Run) (result usedMemory, err error) {
		err = withFleet(r, s, size, func(f *fleet) (err error) {
			if s.routine != nil {
				time.Sleep(startTime) // Until then, supervisord's status fails.
				if err := f.operate(r, s.routine(r, f)); err != nil {
					return err
				}
			}
			if result.busy, err = memoryOf(f.ownProcesses()...); err != nil {
				return err
			}
			time.Sleep(restTime)
			result.rested, err = memoryOf(f.ownProcesses()...)
			return err
		})
		return result, err
	}
}

// operate runs commands that restart one service, and waits for that.
func (f *fleet) operate(r *harness.Run, commands [][]string) error {
	for _, argv := range commands {
		cmd := exec.CommandContext(r, argv[0], argv[1:]...)
		cmd.Env = append(os.Environ(), f.env...)
		if out, err := cmd.CombinedOutput(); err != nil {
			return fmt.Errorf("%s: %w\n%s", cmd, err, out)
		}
	}
	return f.awaitStarts(r, f.size+1)
}

func restedPSS(results []usedMemory) harness.Figure {
	return harness.Bytes(harness.Median(results, func(m usedMemory) int64 { return m.rested.pss }))
}

func restedAnonymous(results []usedMemory) harness.Figure {
	return harness.Bytes(harness.Median(results, func(m usedMemory) int64 { return m.rested.anonymous }))
}

func busyPSS(results []usedMemory) harness.Figure {
	return harness.Bytes(harness.Median(results, func(m usedMemory) int64 { return m.busy.pss }))
}

// Memory varies too little from run to run to need more rounds than this.
const memoryRounds = 1

func memoryOfMany(r *harness.Run) error {
	r.Rounds = memoryRounds
	peers := []supervisor{runit, s6}
	results, err := harness.SideBySide(r, halinitInit.use(100), runit.use(100), s6.use(100))
	if err != nil {
		return err
	}
	ours, work := results[0], "PSS with 100 services, used and rested"
	for i, peer := range peers {
		r.Compare(work, restedPSS(ours), peer.name, restedPSS(results[i+1]), harness.Below(1))
		r.Compare("… anonymous", restedAnonymous(ours), peer.name, restedAnonymous(results[i+1]), harness.Target{})
		work = "… PSS"
	}
	r.Compare("… PSS before the rest", busyPSS(ours), runit.name, busyPSS(results[1]), harness.Target{})
	return nil
}

func memoryOfFew(r *harness.Run) error {
	r.Rounds = memoryRounds
	peers := []string{"tini, with one", runit.name, s6.name, supervisord.name}
	results, err := harness.SideBySide(r, halinitInit.use(5), tini.use(1), runit.use(5), s6.use(5), supervisord.use(5))
	if err != nil {
		return err
	}
	ours := results[0]
	r.Report("PSS with 5 services, used and rested, in MiB", harness.Count(restedPSS(ours).Value/(1<<20)), harness.AtMost(6))
	for i, peer := range peers {
		r.Compare("… PSS", restedPSS(ours), peer, restedPSS(results[i+1]), harness.Target{})
		r.Compare("… anonymous", restedAnonymous(ours), peer, restedAnonymous(results[i+1]), harness.Target{})
	}
	r.Report("… PSS before the rest", busyPSS(ours), harness.Target{})
	return nil
}
