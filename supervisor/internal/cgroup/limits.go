package cgroup

import (
	"errors"
	"math"
	"strconv"
)

const (
	cpuPeriod   = 100_000 // microseconds, the kernel's default
	minCPUQuota = 1000    // microseconds, the least that the kernel takes

	v1SoftLimit = "/memory.soft_limit_in_bytes"
)

// Limits are a service's limits. Zero and nil mean none.
type Limits struct {
	Memory     int64 // bytes
	SoftMemory int64 // bytes
	Swappiness *uint64
	Pids       int64
	Cores      float64
}

// setting is one limit, and the file that takes it in each version.
type setting struct {
	option     string // as an rc file spells it
	controller controller
	v1, v2     string
	value      uint64
}

func (l Limits) settings() []setting {
	var all []setting
	if l.Memory > 0 {
		all = append(all, setting{"memcg.limit_in_bytes", memory, "/memory.limit_in_bytes", "/memory.max", uint64(l.Memory)})
	}
	if l.SoftMemory > 0 {
		all = append(all, setting{"memcg.soft_limit_in_bytes", memory, v1SoftLimit, "/memory.low", uint64(l.SoftMemory)})
	}
	if l.Swappiness != nil {
		all = append(all, setting{"memcg.swappiness", memory, "/memory.swappiness", "", *l.Swappiness})
	}
	if l.Pids > 0 {
		all = append(all, setting{"pids.max", pids, "/pids.max", "/pids.max", uint64(l.Pids)})
	}
	if l.Cores > 0 {
		quota := max(uint64(math.Round(l.Cores*cpuPeriod)), minCPUQuota)
		all = append(all, setting{"cpu.max", cpu, "/cpu.cfs_quota_us", "/cpu.max", quota})
	}
	return all
}

func (s setting) applyV1(dir string) error {
	if s.controller == cpu {
		if err := write(dir+"/cpu.cfs_period_us", strconv.Itoa(cpuPeriod)); err != nil {
			return err
		}
	}
	err := write(dir+s.v1, strconv.FormatUint(s.value, 10))
	if err == nil && s.v1 == v1SoftLimit && count(dir+s.v1) > s.value {
		return errors.New("this kernel ignores soft limits in cgroup v1")
	}
	return err
}

func (s setting) applyV2(dir string) error {
	value := strconv.FormatUint(s.value, 10)
	switch {
	case s.v2 == "":
		return errors.New("cgroup v2 has no swappiness")
	case s.controller == cpu:
		value += " " + strconv.Itoa(cpuPeriod)
	}
	return write(dir+s.v2, value)
}
