package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/halinit/halinit/bench/internal/harness"
	"github.com/halinit/halinit/bench/internal/load"
)

func instanceBenchmarks() []benchmark {
	return []benchmark{
		{"property-read", propertyRead},
		{"first-call", firstCall},
		{"idle", idle},
		{"scale/hals", tenfold("HALs registered, listed and got", "register-many", 1000)},
		{"scale/properties", tenfold("properties set and read", "set-properties", 9000)},
	}
}

func propertyRead(r *harness.Run) error {
	in, err := r.Boot("")
	if err != nil {
		return err
	}
	read := func(r *harness.Run) (calls, error) {
		result, err := runClient[load.Result](r, in.Env, r.Program("halpeer"), "read-property", "-size", "2000000")
		return calls{rate: float64(result.Calls) / result.Elapsed.Seconds()}, err
	}
	results, err := harness.SideBySide(r, read, theEcho.measure(workload{}))
	if err != nil {
		return err
	}
	r.Compare("Property read", harness.Nanoseconds(1e9/rate(results[0]).Value), theEcho.name, p50(results[1]), harness.AtMost(0.01))
	traced, err := traceReads(r, in)
	if err != nil {
		return err
	}
	r.Report("… system calls in 10,000 reads", harness.Count(float64(traced)), harness.AtMost(0))
	return nil
}

// traceReads counts what the reading thread calls between its two marks.
func traceReads(r *harness.Run, in *harness.Instance) (int, error) {
	strace, err := harness.Tool("strace", "strace")
	if err != nil {
		return 0, err
	}
	file := filepath.Join(r.Dir, "trace")
	_, err = runClient[load.Result](r, in.Env, strace, "-I1", "-o", file, r.Program("halpeer"), "read-property", "-size", "10000")
	if err != nil {
		return 0, err
	}
	trace, err := os.ReadFile(file)
	parts := strings.Split(string(trace), "\ngetppid(")
	if len(parts) != 3 {
		return 0, errors.Join(err, errors.New("the trace lacks its marks"))
	}
	return strings.Count(parts[1], "\n"), nil
}

const lazyService = `service lazy %s serve-lazy
    interface bench.echo@1.0::IEcho default
    disabled
    oneshot
`

func firstCall(r *harness.Run) error {
	in, err := r.Boot(fmt.Sprintf(lazyService, r.Program("halpeer")), "--prop", "ro.halinit.lazy_idle_ms=20")
	if err != nil {
		return err
	}
	starts, err := runClient[load.Starts](r, in.Env, r.Program("halpeer"), "first-call",
		"-size", strconv.Itoa(10*r.Rounds), "-pause", "20ms")
	if err != nil {
		return err
	}
	median := func(times []time.Duration) harness.Figure {
		return harness.Time(harness.Median(times, func(d time.Duration) time.Duration { return d }))
	}
	r.Compare("First call to a stopped lazy HAL", median(starts.FirstCall),
		"its start to registered", median(starts.Registration), harness.AtMost(1.5))
	return nil
}

// idle watches halinit and a HAL whose clients have made calls and stayed.
func idle(r *harness.Run) error {
	const settle, watch = 3 * time.Second, 10 * time.Second
	s, err := halinit.start(r, workload{clients: 16, flags: []string{"-for", "100ms"}})
	if err != nil {
		return err
	}
	if _, err := s.run(); err != nil {
		return err
	}
	time.Sleep(settle)
	cpuBefore, err1 := harness.CPUTime(s.servers...)
	sleepsBefore, err2 := harness.Sleeps(s.servers...)
	time.Sleep(watch)
	cpuAfter, err3 := harness.CPUTime(s.servers...)
	sleepsAfter, err4 := harness.Sleeps(s.servers...)
	if err := errors.Join(err1, err2, err3, err4); err != nil {
		return err
	}
	r.Report("Idle for 10 s with 16 clients: wake-ups of halinit and the HAL",
		harness.Count(float64(sleepsAfter-sleepsBefore)), harness.AtMost(0))
	r.Report("… CPU time", harness.Time(cpuAfter-cpuBefore), harness.Target{})
	return nil
}

// growth is what some work took, and what it added to halinit's PSS.
type growth struct {
	elapsed time.Duration
	memory  int64
}

// tenfold compares a client's work at two sizes.
func tenfold(work, role string, size int) func(*harness.Run) error {
	return func(r *harness.Run) error {
		r.Rounds = min(r.Rounds, slowRounds)
		results, err := harness.SideBySide(r, measureGrowth(role, 10*size), measureGrowth(role, size))
		if err != nil {
			return err
		}
		elapsed := func(i int) harness.Figure {
			return harness.Time(harness.Median(results[i], func(g growth) time.Duration { return g.elapsed }))
		}
		memory := func(i int) harness.Figure {
			return harness.Bytes(harness.Median(results[i], func(g growth) int64 { return g.memory }))
		}
		smaller := strconv.Itoa(size)
		r.Compare(fmt.Sprintf("%d %s", 10*size, work), elapsed(0), smaller, elapsed(1), harness.AtMost(12))
		r.Compare("… growth of halinit's PSS", memory(0), smaller, memory(1), harness.AtMost(12))
		return nil
	}
}

func measureGrowth(role string, size int) func(*harness.Run) (growth, error) {
	return func(r *harness.Run) (growth, error) {
		in, err := r.Boot("")
		if err != nil {
			return growth{}, err
		}
		client, err := r.StartReady(in.Env, r.Program("halpeer"), role, "-size", strconv.Itoa(size))
		if err != nil {
			return growth{}, err
		}
		before, err := harness.PSS(in.PID)
		if err != nil {
			return growth{}, err
		}
		result, err := session{clients: []*harness.Process{client}}.run()
		if err != nil {
			return growth{}, err
		}
		after, err := harness.PSS(in.PID)
		return growth{result.Elapsed, after - before}, err
	}
}
