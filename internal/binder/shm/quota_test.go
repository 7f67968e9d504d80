package shm

import (
	"math"
	"testing"
	"testing/fstest"
)

func TestCPUQuota(t *testing.T) {
	const mount = "sys/fs/cgroup/"
	tests := map[string]struct {
		cgroups string
		files   map[string]string
		want    float64
	}{
		"no cgroups": {"", nil, math.Inf(1)},
		"no limit":   {"0::/\n", map[string]string{"cpu.max": "max 100000\n"}, math.Inf(1)},
		"the tightest ancestor": {"0::/pod/halinit/hal\n", map[string]string{
			"pod/halinit/hal/cpu.max": "400000 100000\n", "pod/cpu.max": "50000 100000\n",
		}, 0.5},
		"v1, mounted at the container's group": {"4:memory:/docker/x\n3:cpu,cpuacct:/docker/x\n0::/\n", map[string]string{
			"cpu,cpuacct/cpu.cfs_quota_us": "150000\n", "cpu,cpuacct/cpu.cfs_period_us": "100000\n",
		}, 1.5},
		"v1 with no limit": {"1:cpu:/\n", map[string]string{
			"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n",
		}, math.Inf(1)},
		"outside the cgroup namespace": {"0::/../other\n", map[string]string{"cpu.max": "100000 100000\n"}, 1},
	}
	for name, test := range tests {
		root := fstest.MapFS{"proc/self/cgroup": {Data: []byte(test.cgroups)}}
		for file, text := range test.files {
			root[mount+file] = &fstest.MapFile{Data: []byte(text)}
		}
		if got := cpuQuota(root); got != test.want {
			t.Errorf("%s: got %v, want %v", name, got, test.want)
		}
	}
}
