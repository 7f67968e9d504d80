package cgroup

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

var layouts = []struct {
	name, memberships, mounts string
	want                      map[controller][]string
}{
	{
		"v2 under systemd", "0::/system.slice/a:b.service\n",
		"35 24 0:30 / /sys/fs/cgroup rw,nosuid shared:9 - cgroup2 cgroup2 rw,nsdelegate\n",
		map[controller][]string{unified: {"/sys/fs/cgroup/system.slice/a:b.service"}},
	},
	{
		"v1 in a container, with controllers that share a mount", "3:cpu,cpuacct:/docker/1\n2:cpuset:/\n1:memory:/docker/1/in\n0::/\n",
		"40 39 0:31 /docker/1 /sys/fs/cgroup/cpu,cpuacct ro - cgroup cgroup rw,cpu,cpuacct\n" +
			"41 39 0:32 / /sys/fs/cgroup/cpuset ro - cgroup cgroup rw,cpuset\n" +
			`42 39 0:33 /docker/1 /my\040groups ro - cgroup cgroup rw,memory` + "\n",
		map[controller][]string{cpu: {"/sys/fs/cgroup/cpu,cpuacct"}, memory: {"/my groups/in"}},
	},
	{
		"a mount of another branch", "0::/ab\n",
		"35 24 0:30 /a /sys/fs/cgroup rw - cgroup2 none rw\n", map[controller][]string{},
	},
	{
		"a mount from outside the cgroup namespace", "0::/\n",
		"35 24 0:30 /../.. /sys/fs/cgroup rw - cgroup2 none rw\n", map[controller][]string{},
	},
	{
		"a process outside its cgroup namespace", "0::/../other\n",
		"35 24 0:30 / /sys/fs/cgroup rw - cgroup2 none rw\n", map[controller][]string{},
	},
}

func TestParseHomes(t *testing.T) {
	for _, layout := range layouts {
		if diff := cmp.Diff(layout.want, parseHomes(layout.memberships, layout.mounts)); diff != "" {
			t.Errorf("%s:\n%s", layout.name, diff)
		}
	}
}

// FuzzParseHomes checks that no home lies outside its mount.
func FuzzParseHomes(f *testing.F) {
	for _, layout := range layouts {
		f.Add(layout.memberships, layout.mounts)
	}
	f.Fuzz(func(t *testing.T, memberships, mounts string) {
		parseHomes(memberships, mounts)
		for _, dir := range parseHomes(memberships, "1 0 0:1 / /cg rw - cgroup2 none rw")[unified] {
			if !strings.HasPrefix(filepath.Clean(dir)+"/", "/cg/") {
				t.Errorf("home %q", dir)
			}
		}
	})
}
