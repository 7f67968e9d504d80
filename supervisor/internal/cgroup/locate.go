package cgroup

import (
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// controller names a kind of limit, and in v1 the hierarchy that enforces it.
type controller string

const (
	unified controller = "" // the v2 hierarchy, as /proc/self/cgroup spells it
	memory  controller = "memory"
	pids    controller = "pids"
	cpu     controller = "cpu"
	freezer controller = "freezer"
)

// locateHomes returns the folder of this process's cgroup in each hierarchy that is mounted.
func locateHomes() map[controller]string {
	homes := map[controller]string{}
	for c, candidates := range parseHomes(read("/proc/self/cgroup"), read("/proc/self/mountinfo")) {
		magic := int64(unix.CGROUP_SUPER_MAGIC)
		if c == unified {
			magic = unix.CGROUP2_SUPER_MAGIC
		}
		for _, dir := range candidates {
			// A later mount may hide an earlier one.
			if fs := new(unix.Statfs_t); unix.Statfs(dir, fs) == nil && fs.Type == magic {
				homes[c] = dir
			}
		}
	}
	return homes
}

// parseHomes joins /proc/self/cgroup with /proc/self/mountinfo.
func parseHomes(memberships, mounts string) map[controller][]string {
	paths := map[controller]string{}
	for line := range strings.Lines(memberships) {
		if fields := strings.SplitN(strings.TrimSuffix(line, "\n"), ":", 3); len(fields) == 3 {
			for name := range strings.SplitSeq(fields[1], ",") {
				paths[controller(name)] = fields[2]
			}
		}
	}
	homes := map[controller][]string{}
	for line := range strings.Lines(mounts) {
		before, after, _ := strings.Cut(line, " - ")
		mount, super := strings.Fields(before), strings.Fields(after)
		if len(mount) < 5 || len(super) < 3 {
			continue
		}
		for _, c := range []controller{unified, memory, pids, cpu, freezer} {
			carries := super[0] == "cgroup2"
			if c != unified {
				carries = super[0] == "cgroup" && slices.Contains(strings.Split(super[2], ","), string(c))
			}
			if !carries {
				continue
			}
			if below, ok := beneath(unescape(mount[3]), paths[c]); ok {
				homes[c] = append(homes[c], filepath.Join(unescape(mount[4]), below))
			}
		}
	}
	return homes
}

// unescape reads a path as mountinfo spells it.
func unescape(path string) string {
	if !strings.Contains(path, `\`) {
		return path
	}
	return strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`).Replace(path)
}

// beneath returns path relative to top. Paths outside this process's cgroup
// namespace start with "/..", and cannot be compared.
func beneath(top, path string) (string, bool) {
	if !filepath.IsAbs(path) || top != filepath.Clean(top) || path != filepath.Clean(path) {
		return "", false
	}
	below, err := filepath.Rel(top, path)
	return below, err == nil && filepath.IsLocal(below)
}
