// Package procfs reads what /proc knows of halinit's descendants. Where /proc is
// missing, or shows another PID namespace, it knows of none.
package procfs

import (
	"bytes"
	"os"
	"strconv"
	"time"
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
func Children() []int {
	if !ours() {
		return nil
	}
	entries, _ := os.ReadDir("/proc")
	self := os.Getpid()
	var children []int
	for _, entry := range entries {
		if pid, err := strconv.Atoi(entry.Name()); err == nil {
			if s, ok := readStat(pid); ok && s.parent == self {
				children = append(children, pid)
			}
		}
	}
	return children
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
	parent int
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
		parent: field(4),
		Usage: Usage{
			CPU:    time.Duration(field(14)+field(15)+field(16)+field(17)) * tick,
			Tasks:  field(20),
			Memory: uint64(field(24)) * uint64(os.Getpagesize()),
		},
	}, true
}
