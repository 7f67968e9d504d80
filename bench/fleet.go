package main

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/bench/internal/harness"
)

// fleet is a supervisor and its services.
type fleet struct {
	size    int
	program string
	dir     string
	env     []string

	leader  int           // the supervisor's first process
	startup time.Duration // from its exec until the last service ran
	starts  []serviceStart
}

// serviceStart is what a service records first of all.
type serviceStart struct {
	PID int64
	At  time.Duration
}

func monotonic() time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now) // The clock exists.
	return time.Duration(now.Nano())
}

// withFleet boots that many services, calls use, and waits until they are gone.
func withFleet(r *harness.Run, s supervisor, size int, use func(*fleet) error) (err error) {
	f := &fleet{size: size}
	if f.program, err = compile(r, "service"); err != nil {
		return err
	}
	if f.dir, err = os.MkdirTemp("/dev/shm", "bench"); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(f.dir)) }()
	argv, err := s.prepare(r, f)
	if err = errors.Join(err, os.WriteFile(f.dir+"/starts", nil, 0o644)); err != nil {
		return err
	}
	f.env = []string{"BENCH_STARTS=" + f.dir + "/starts", "HALINIT_RUNTIME_DIR=" + f.dir + "/run", "HALINIT_STATE_DIR=" + f.dir + "/state"}

	began := monotonic()
	process, err := r.Start(f.env, argv...)
	if err != nil {
		return err
	}
	f.leader = process.PID
	defer func() { err = errors.Join(err, f.stop(s.stop)) }()
	if err := f.awaitStarts(r, size); err != nil {
		return fmt.Errorf("%s: %w", s.name, err)
	}
	for _, start := range f.starts {
		f.startup = max(f.startup, start.At-began)
	}
	return use(f)
}

// await looks seldom, so as to take little from what is measured. The times come from the services.
func await(what string, done func() bool) error {
	for deadline := time.Now().Add(harness.Patience); time.Now().Before(deadline); {
		if time.Sleep(25 * time.Millisecond); done() {
			return nil
		}
	}
	return fmt.Errorf("timed out waiting for %s", what)
}

func (f *fleet) awaitStarts(r *harness.Run, count int) error {
	f.starts = make([]serviceStart, count)
	return errors.Join(await("the services to start", func() bool {
		data, _ := os.ReadFile(f.dir + "/starts")
		_, tooFew := binary.Decode(data, binary.NativeEndian, f.starts)
		return tooFew == nil || r.Err() != nil
	}), r.Err())
}

func (f *fleet) stop(signal syscall.Signal) error {
	others := descendants(f.leader)
	if err := syscall.Kill(f.leader, signal); err != nil {
		return err
	}
	err := await("the services to end", func() bool {
		others = slices.DeleteFunc(others, func(pid int) bool { return syscall.Kill(pid, 0) != nil })
		return len(others) == 0
	})
	time.Sleep(time.Second) // The kernel frees processes and cgroups later, which must not slow the next in line.
	return err
}

// ownProcesses returns those of the supervisor, without the services.
func (f *fleet) ownProcesses() []int {
	return slices.DeleteFunc(append(descendants(f.leader), f.leader), func(pid int) bool {
		return slices.ContainsFunc(f.starts, func(s serviceStart) bool { return s.PID == int64(pid) })
	})
}

func descendants(ancestor int) []int {
	children := map[int][]int{}
	files, _ := filepath.Glob("/proc/[0-9]*/status")
	for _, file := range files {
		text, _ := os.ReadFile(file)
		_, rest, _ := strings.Cut(string(text), "\nPPid:\t")
		number, _, _ := strings.Cut(rest, "\n")
		parent, _ := strconv.Atoi(number)
		pid, _ := strconv.Atoi(filepath.Base(filepath.Dir(file)))
		children[parent] = append(children[parent], pid)
	}
	found := children[ancestor]
	for i := 0; i < len(found); i++ {
		found = append(found, children[found[i]]...)
	}
	return found
}
