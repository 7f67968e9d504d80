package cgroup

import (
	"errors"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/containerd/cgroups/v3/cgroup1"
	v1stats "github.com/containerd/cgroups/v3/cgroup1/stats"
	"github.com/containerd/cgroups/v3/cgroup2"
)

// This file adapts containerd's library, which thinks in mount points and paths
// below them, to plain folders.

// v2Manager treats dir as the mount point, so that the library changes nothing above it.
func v2Manager(dir string) *cgroup2.Manager {
	manager, _ := cgroup2.Load("/", cgroup2.WithMountpoint(dir)) // Only the "/" is checked.
	return manager
}

// toggle turns controllers on or off for the children of dir.
func toggle(dir string, how cgroup2.ControllerToggle, controllers ...string) error {
	child, _ := cgroup2.Load("/child", cgroup2.WithMountpoint(dir)) // The library acts on its parent.
	return child.ToggleControllers(controllers, how)
}

func v2Apply(dir string, s setting) error {
	if s.resources.Memory != nil && s.resources.Memory.Swappiness != nil {
		return errors.New("cgroup v2 has no swappiness")
	}
	return v2Manager(dir).Update(cgroup2.ToResources(&s.resources))
}

// v1Path is dir as seen from "/CONTROLLER", where a v1 controller made for the
// root "/" believes its hierarchy to be.
func v1Path(dir string) string { return filepath.Join("..", dir) }

func v1Apply(dir string, s setting) error {
	switch s.controller {
	case memory:
		if err := cgroup1.NewMemory("/").Update(v1Path(dir), &s.resources); err != nil {
			return err
		}
		return checkSoftLimit(dir, s.resources.Memory.Reservation)
	case pids:
		return cgroup1.NewPids("/").Update(v1Path(dir), &s.resources)
	default:
		return cgroup1.NewCpu("/").Update(v1Path(dir), &s.resources)
	}
}

// checkSoftLimit notices a kernel that takes the limit and drops it, as new ones do.
func checkSoftLimit(dir string, limit *int64) error {
	if limit == nil {
		return nil
	}
	text, err := os.ReadFile(dir + "/memory.soft_limit_in_bytes")
	if kept, _ := strconv.ParseInt(strings.TrimSpace(string(text)), 10, 64); kept > *limit {
		return errors.New("this kernel ignores soft limits in cgroup v1")
	}
	return err
}

func v2Memory(dir string) uint64 {
	m, _ := v2Manager(dir).StatFiltered(cgroup2.StatMemory)
	return m.GetMemory().GetUsage()
}

func v1Memory(dir string) uint64 {
	var m v1stats.Metrics
	// What cannot be read stays zero.
	_ = cgroup1.NewMemory("/", cgroup1.IgnoreModules("memsw", "kmem", "kmem.tcp")).Stat(v1Path(dir), &m)
	return m.GetMemory().GetUsage().GetUsage()
}

func v2Pids(dir string) (current, limit uint64) {
	m, _ := v2Manager(dir).StatFiltered(cgroup2.StatPids)
	return m.GetPids().GetCurrent(), m.GetPids().GetLimit()
}

func v1Pids(dir string) (current, limit uint64) {
	var m v1stats.Metrics
	_ = cgroup1.NewPids("/").Stat(v1Path(dir), &m) // The root cgroup has no such files.
	return m.GetPids().GetCurrent(), m.GetPids().GetLimit()
}

func v2CPU(dir string) time.Duration {
	m, _ := v2Manager(dir).StatFiltered(cgroup2.StatCPU)
	return time.Duration(m.GetCPU().GetUsageUsec()) * time.Microsecond
}

// members lists the processes in and below dir, from the file that both versions have.
func members(dir string) []int {
	listed, _ := v2Manager(dir).Procs(true)
	var visible []int
	for _, pid := range listed {
		if pid != 0 { // as one from another PID namespace shows
			visible = append(visible, int(pid))
		}
	}
	return visible
}
