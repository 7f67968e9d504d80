package propfile

import (
	"strconv"
	"strings"

	"github.com/halinit/halinit/internal/sys/rootfs"
)

// VendorLevel returns the API level that a root's vendor partition was built for,
// by which Android's init chooses between old and new rules. It is 0 if nothing tells.
//
// Android goes by the version of the vendor's SELinux policy. A tree of sources has
// no such file, so the properties that a build derives from the same number count too.
func VendorLevel(root rootfs.Root, property func(name string) string) int {
	policy, _, _ := newLoader(root).read("/vendor/etc/selinux/plat_sepolicy_vers.txt") // Without it there are the others.
	for _, version := range []string{
		property("ro.vendor.api_level"), policy,
		property("ro.board.api_level"), property("ro.vndk.version"), property("ro.vendor.build.version.sdk"),
		property("ro.board.first_api_level"), property("ro.product.first_api_level"), property("ro.build.version.sdk"),
	} {
		major, _, _ := strings.Cut(strings.TrimSpace(version), ".")
		if level, err := strconv.Atoi(major); err == nil && level > 0 {
			return level
		}
	}
	return 0
}
