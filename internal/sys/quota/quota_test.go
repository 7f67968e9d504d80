package quota

import (
	"math"
	"testing"
	"testing/fstest"
)

func treeOf(cgroups string, files map[string]string) fstest.MapFS {
	root := fstest.MapFS{"proc/self/cgroup": {Data: []byte(cgroups)}}
	for file, text := range files {
		root["sys/fs/cgroup/"+file] = &fstest.MapFile{Data: []byte(text)}
	}
	return root
}

func TestMemory(t *testing.T) {
	for want, root := range map[float64]fstest.MapFS{
		math.Inf(1): treeOf("0::/\n", map[string]string{"memory.max": "max\n"}),
		4096:        treeOf("0::/pod/hal\n", map[string]string{"pod/hal/memory.max": "8192\n", "pod/memory.high": "4096\n"}),
		8192:        treeOf("4:memory:/hal\n", map[string]string{"memory/hal/memory.limit_in_bytes": "8192\n"}),
	} {
		if got := Memory(root); got != want {
			t.Errorf("got %v, want %v", got, want)
		}
	}
}

func TestCPUs(t *testing.T) {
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
		if got := CPUs(treeOf(test.cgroups, test.files)); got != test.want {
			t.Errorf("%s: got %v, want %v", name, got, test.want)
		}
	}
}
