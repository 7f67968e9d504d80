package shm

import (
	"io/fs"
	"math"
	"path"
	"slices"
	"strconv"
	"strings"
)

// cpuQuota returns the CPUs' worth of time that this process's cgroups allow, or
// infinity. GOMAXPROCS follows the quota too, but never goes below 2.
func cpuQuota(root fs.FS) float64 {
	quota := math.Inf(1)
	for line := range strings.Lines(readText(root, "proc/self/cgroup")) {
		fields := strings.SplitN(strings.TrimSpace(line), ":", 3)
		if len(fields) != 3 {
			continue
		}
		controllers, group := fields[1], path.Clean("/"+fields[2])
		if controllers != "" && !slices.Contains(strings.Split(controllers, ","), "cpu") {
			continue
		}
		// Any ancestor's quota binds. In a container, the mount may start at one.
		for ; ; group = path.Dir(group) {
			quota = min(quota, groupQuota(root, path.Join("sys/fs/cgroup", controllers, group)))
			if group == "/" {
				break
			}
		}
	}
	return quota
}

func groupQuota(root fs.FS, dir string) float64 {
	text := readText(root, dir+"/cpu.max")
	if text == "" {
		text = readText(root, dir+"/cpu.cfs_quota_us") + readText(root, dir+"/cpu.cfs_period_us")
	}
	if fields := strings.Fields(text); len(fields) == 2 {
		// No limit is "max" in v2 and -1 in v1.
		allowed, _ := strconv.ParseFloat(fields[0], 64)
		period, _ := strconv.ParseFloat(fields[1], 64)
		if allowed > 0 && period > 0 {
			return allowed / period
		}
	}
	return math.Inf(1)
}

func readText(root fs.FS, name string) string {
	text, _ := fs.ReadFile(root, name) // What cannot be read sets no limit.
	return string(text)
}
