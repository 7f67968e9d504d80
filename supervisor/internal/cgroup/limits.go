package cgroup

import (
	"math"

	"github.com/opencontainers/runtime-spec/specs-go"
)

const (
	cpuPeriod   = 100_000 // microseconds, the kernel's default
	minCPUQuota = 1000    // microseconds, the least that the kernel takes
)

// Limits are a service's limits. Zero and nil mean none.
type Limits struct {
	Memory     int64 // bytes
	SoftMemory int64 // bytes
	Swappiness *uint64
	Pids       int64
	Cores      float64
}

// setting is one limit, in the form that the library takes for either version.
type setting struct {
	option     string // as an rc file spells it
	controller controller
	resources  specs.LinuxResources
}

func (l Limits) settings() []setting {
	var all []setting
	addMemory := func(option string, limit specs.LinuxMemory) {
		all = append(all, setting{option, memory, specs.LinuxResources{Memory: &limit}})
	}
	if l.Memory > 0 {
		addMemory("memcg.limit_in_bytes", specs.LinuxMemory{Limit: new(l.Memory)})
	}
	if l.SoftMemory > 0 {
		addMemory("memcg.soft_limit_in_bytes", specs.LinuxMemory{Reservation: new(l.SoftMemory)})
	}
	if l.Swappiness != nil {
		addMemory("memcg.swappiness", specs.LinuxMemory{Swappiness: l.Swappiness})
	}
	if l.Pids > 0 {
		all = append(all, setting{"pids.max", pids, specs.LinuxResources{Pids: &specs.LinuxPids{Limit: new(l.Pids)}}})
	}
	if l.Cores > 0 {
		quota := max(int64(math.Round(l.Cores*cpuPeriod)), minCPUQuota)
		limit := specs.LinuxCPU{Quota: &quota, Period: new(uint64(cpuPeriod))}
		all = append(all, setting{"cpu.max", cpu, specs.LinuxResources{CPU: &limit}})
	}
	return all
}
