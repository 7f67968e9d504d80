package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/halinit/halinit/bench/internal/harness"
)

// cost is what one run of a command took, from before its fork until it was reaped.
type cost struct{ elapsed, cpu time.Duration }

// command is a program to run to its end, with additions to the environment.
type command struct{ env, argv []string }

func wholeProcesses(r *harness.Run) error {
	in, err := r.Boot("")
	if err != nil {
		return err
	}
	// A real runtime folder is in memory.
	dir, err := os.MkdirTemp("/dev/shm", "bench")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	getprop := filepath.Join(r.Dir, "getprop")
	tool, missing := harness.Tool("tini", "tini")
	if err := errors.Join(missing, os.Symlink(r.Program("halinit"), getprop)); err != nil {
		return err
	}
	results, err := takeTurns(r, 100*r.Rounds,
		command{nil, []string{r.Program("empty")}},
		command{in.Env, []string{getprop, "sys.boot_completed"}},
		command{[]string{"HALINIT_RUNTIME_DIR=" + dir, "HALINIT_STATE_DIR=" + dir}, []string{r.Program("halinit"), "--", "true"}},
		command{nil, []string{tool, "-s", "--", "true"}},
		command{nil, []string{r.Program("halinit"), "version"}},
		command{nil, []string{r.Program("gotini"), "/bin/true"}},
	)
	if err != nil {
		return err
	}
	elapsed := func(i int) harness.Figure {
		return harness.Time(harness.Median(results[i], func(c cost) time.Duration { return c.elapsed }))
	}
	cpu := func(i int) harness.Figure {
		return harness.Time(harness.Median(results[i], func(c cost) time.Duration { return c.cpu }))
	}
	const empty = "an empty Go program"
	r.Compare("`getprop NAME`, the whole process", elapsed(1), empty, elapsed(0), harness.AtMost(1.5))
	r.Compare("… CPU time", cpu(1), empty, cpu(0), harness.Target{})
	r.Compare("`halinit -- true`", elapsed(2), empty, elapsed(0), harness.AtMost(3))
	r.Compare("…", elapsed(2), tini.name, elapsed(3), harness.Target{})
	r.Compare("… CPU time", cpu(2), empty, cpu(0), harness.Target{})
	r.Compare("`halinit version`, which only initialises", elapsed(4), empty, elapsed(0), harness.Target{})
	r.Compare("Not halinit: a Go program that only catches signals and runs `true`", elapsed(5), empty, elapsed(0), harness.Target{})
	return nil
}

// takeTurns runs the commands one after the other, that many times, and returns the costs of each.
func takeTurns(r *harness.Run, times int, commands ...command) ([][]cost, error) {
	null, err := os.OpenFile(os.DevNull, os.O_RDWR, 0)
	if err != nil {
		return nil, err
	}
	defer null.Close()
	results := make([][]cost, len(commands))
	for range times {
		for i, c := range commands {
			result, err := c.run(null.Fd())
			if err = errors.Join(err, r.Err()); err != nil {
				return nil, fmt.Errorf("%q: %w", c.argv, err)
			}
			results[i] = append(results[i], result)
		}
	}
	return results, nil
}

// run does without os/exec, whose own work would flatter every ratio.
func (c command) run(stdio uintptr) (cost, error) {
	attr := &syscall.ProcAttr{Env: append([]string{"PATH=/usr/bin:/bin"}, c.env...), Files: []uintptr{stdio, stdio, stdio}}
	var status syscall.WaitStatus
	var usage syscall.Rusage
	began := time.Now()
	pid, err := syscall.ForkExec(c.argv[0], c.argv, attr)
	if err == nil {
		_, err = syscall.Wait4(pid, &status, 0, &usage)
	}
	if err == nil && status != 0 {
		err = fmt.Errorf("ended with wait status %#x", status)
	}
	return cost{time.Since(began), time.Duration(usage.Utime.Nano() + usage.Stime.Nano())}, err
}
