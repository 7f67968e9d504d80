// Package procfs reads what /proc knows of halinit's descendants. Where /proc is
// missing, or shows another PID namespace, it knows of none.
package procfs

import (
	"bytes"
	"os"
	"strconv"
	"time"

	"golang.org/x/sys/unix"
)

// tick is the unit of times in /proc, on every architecture that halinit runs on.
const tick = 10 * time.Millisecond

// Usage is what processes have used.
type Usage struct {
	CPU    time.Duration
	Memory uint64 // bytes
	Tasks  int    // threads of all processes
}

// Sum returns the usage of those of the processes that still exist. Their memory
// is their resident size, so what they share counts more than once.
func Sum(pids ...int) Usage {
	var sum Usage
	if !ours() {
		return sum
	}
	for _, pid := range pids {
		if s, ok := readStat(pid); ok {
			sum.CPU += s.CPU
			sum.Memory += s.Memory
			sum.Tasks += s.Tasks
		}
	}
	return sum
}

// Children returns this process's children, adopted ones included.
func Children() (pids []int) {
	for pid := range children {
		pids = append(pids, pid)
	}
	return pids
}

func children(yield func(int, stat) bool) {
	if !ours() {
		return
	}
	entries, _ := os.ReadDir("/proc")
	self := os.Getpid()
	for _, entry := range entries {
		if pid, err := strconv.Atoi(entry.Name()); err == nil {
			if s, ok := readStat(pid); ok && s.parent == self && !yield(pid, s) {
				return
			}
		}
	}
}

// Child is a living child of this process.
type Child struct{ PID, Session int }

// ChildrenUnder returns the living children that are no older than age, to within a tick.
func ChildrenUnder(age time.Duration) (young []Child) {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_BOOTTIME, &now) // The clock exists.
	for pid, s := range children {
		if !s.zombie && s.born+tick >= time.Duration(now.Nano())-age {
			young = append(young, Child{pid, s.session})
		}
	}
	return young
}

// Descends reports whether a process is alive, and a descendant of this one.
func Descends(pid int) bool {
	s, ok := readStat(pid)
	if !ok || s.zombie || !ours() {
		return false
	}
	for self := os.Getpid(); ok && s.parent != self; {
		s, ok = readStat(s.parent)
	}
	return ok
}

// Parent returns the parent of a process, or 0.
func Parent(pid int) int {
	if !ours() {
		return 0
	}
	s, _ := readStat(pid)
	return s.parent
}

// Cgroups returns the lines that say which cgroups a process is in.
func Cgroups(pid int) string {
	if !ours() {
		return ""
	}
	data, _ := os.ReadFile("/proc/" + strconv.Itoa(pid) + "/cgroup")
	return string(data)
}

// ours reports whether the numbers in /proc mean what they mean to kill and wait.
func ours() bool {
	self, err := os.Readlink("/proc/self")
	return err == nil && self == strconv.Itoa(os.Getpid())
}

type stat struct {
	Usage
	parent, session int
	born            time.Duration // since the machine booted
	zombie          bool
}

func readStat(pid int) (stat, bool) {
	data, _ := os.ReadFile("/proc/" + strconv.Itoa(pid) + "/stat")
	return parseStat(data)
}

func parseStat(data []byte) (stat, bool) {
	// The second field is a name that the process chooses, brackets and spaces included.
	fields := bytes.Fields(data[bytes.LastIndexByte(data, ')')+1:])
	const firstField, lastNeeded = 3, 24 // as proc(5) numbers them
	if len(fields) <= lastNeeded-firstField {
		return stat{}, false
	}
	field := func(number int) int {
		value, _ := strconv.Atoi(string(fields[number-firstField]))
		return max(value, 0)
	}
	return stat{
		zombie:  string(fields[0]) == "Z",
		parent:  field(4),
		session: field(6),
		born:    time.Duration(field(22)) * tick,
		Usage: Usage{
			CPU:    time.Duration(field(14)+field(15)+field(16)+field(17)) * tick,
			Tasks:  field(20),
			Memory: uint64(field(24)) * uint64(os.Getpagesize()),
		},
	}, true
}
