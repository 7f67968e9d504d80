// Package quota reads what this process's cgroups allow it, in v1 or v2.
package quota

import (
	"io/fs"
	"math"
	"path"
	"slices"
	"strconv"
	"strings"
)

// CPUs returns the CPUs' worth of time that is allowed, or infinity. GOMAXPROCS
// follows the quota too, but never goes below 2.
func CPUs(root fs.FS) float64 {
	return tightest(root, "cpu", func(dir string) float64 {
		text := readText(root, dir+"/cpu.max")
		if text == "" {
			text = readText(root, dir+"/cpu.cfs_quota_us") + readText(root, dir+"/cpu.cfs_period_us")
		}
		if fields := strings.Fields(text); len(fields) == 2 && limit(fields[1]) < math.Inf(1) {
			return limit(fields[0]) / limit(fields[1])
		}
		return math.Inf(1)
	})
}

// Memory returns the bytes that can be used without being throttled or killed, or infinity.
func Memory(root fs.FS) float64 {
	return tightest(root, "memory", func(dir string) float64 {
		read := func(name string) float64 { return limit(readText(root, dir+"/memory."+name)) }
		return min(read("max"), read("high"), read("limit_in_bytes"))
	})
}

// tightest returns the least of a controller's limits on the way up from the process's group.
func tightest(root fs.FS, controller string, limitOf func(dir string) float64) float64 {
	least := math.Inf(1)
	for line := range strings.Lines(readText(root, "proc/self/cgroup")) {
		fields := strings.SplitN(strings.TrimSpace(line), ":", 3)
		if len(fields) != 3 {
			continue
		}
		controllers, group := fields[1], path.Clean("/"+fields[2])
		if controllers != "" && !slices.Contains(strings.Split(controllers, ","), controller) {
			continue
		}
		// In a container, the mount may start at an ancestor.
		for ; ; group = path.Dir(group) {
			least = min(least, limitOf(path.Join("sys/fs/cgroup", controllers, group)))
			if group == "/" {
				break
			}
		}
	}
	return least
}

// limit reads a number. No limit is "max" in v2, and may be -1 in v1.
func limit(text string) float64 {
	if n, _ := strconv.ParseFloat(strings.TrimSpace(text), 64); n > 0 {
		return n
	}
	return math.Inf(1)
}

func readText(root fs.FS, name string) string {
	text, _ := fs.ReadFile(root, name) // What cannot be read sets no limit.
	return string(text)
}
