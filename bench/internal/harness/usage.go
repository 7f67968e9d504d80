package harness

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// CPUTime returns the time that the processes have spent on a CPU, together.
func CPUTime(pids ...int) (time.Duration, error) {
	var total time.Duration
	for _, pid := range pids {
		// This is the clock that clock_getcpuclockid(3) names.
		const schedulerClock = 2
		var spent unix.Timespec
		if err := unix.ClockGettime(int32(^pid<<3|schedulerClock), &spent); err != nil {
			return 0, fmt.Errorf("cannot read the CPU clock of pid %d: %w", pid, err)
		}
		total += time.Duration(spent.Nano())
	}
	return total, nil
}

// PSS returns the processes' proportional set size in bytes, together.
func PSS(pids ...int) (int64, error) {
	kib, err := sumField("Pss:", "smaps_rollup", pids)
	return kib << 10, err
}

// AnonymousPSS returns the part of [PSS] that no file backs, and that the kernel
// therefore cannot take back.
func AnonymousPSS(pids ...int) (int64, error) {
	kib, err := sumField("Pss_Anon:", "smaps_rollup", pids)
	return kib << 10, err
}

// Sleeps returns how often the processes' threads have gone to sleep, together.
func Sleeps(pids ...int) (int64, error) {
	return sumField("voluntary_ctxt_switches:", "task/*/status", pids)
}

func sumField(name, pattern string, pids []int) (total int64, err error) {
	for _, pid := range pids {
		files, _ := filepath.Glob(fmt.Sprintf("/proc/%d/%s", pid, pattern))
		if len(files) == 0 {
			return 0, fmt.Errorf("pid %d has gone", pid)
		}
		for _, file := range files {
			text, err := os.ReadFile(file)
			if err != nil {
				return 0, err
			}
			_, rest, _ := strings.Cut(string(text), "\n"+name)
			number, _, _ := strings.Cut(strings.TrimSpace(rest), "\n")
			value, err := strconv.ParseInt(strings.TrimSuffix(number, " kB"), 10, 64)
			if err != nil {
				return 0, fmt.Errorf("%s: %s %w", file, name, err)
			}
			total += value
		}
	}
	return total, nil
}
