package check

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"

	"github.com/halinit/halinit/internal/prop/propfile"
	"github.com/halinit/halinit/internal/text/diag"
)

// firstStrictLevel is the vendor API level from which Android's init refuses the lines of judgeByLevel.
const firstStrictLevel = 30

// judgeByLevel weighs an error of the loader that Android makes only for a newer vendor partition.
func (c *checker) judgeByLevel(d *diag.Diagnostic) {
	isEvent := strings.HasPrefix(d.Message, "invalid event name") // For the other two, the loader knows the level.
	if !isEvent && !strings.Contains(d.Message, "both critical and oneshot") && !strings.Contains(d.Message, "write ${name} for a property") {
		return
	}
	switch level := propfile.VendorLevel(c.Root, c.Property); {
	case level == 0 && c.android:
		d.Message += fmt.Sprintf("; Android takes it below vendor API level %d, which --prop ro.vendor.api_level=N tells", firstStrictLevel)
	case level > 0 && level < firstStrictLevel && isEvent:
		d.Severity = diag.Warning
		d.Message += fmt.Sprintf("; Android takes it below vendor API level %d, but halinit skips it", firstStrictLevel)
	}
}

// sdk returns the API level of the root's Android, or 0.
func (c *checker) sdk() int {
	level, _ := strconv.Atoi(cmp.Or(c.Property("ro.build.version.sdk"), c.Property("ro.vendor.build.version.sdk"))) // Unset gives 0.
	return level
}

// isForOlderAndroid reports whether a finding is about a manifest's format, which nothing shows to be too new for the device.
func (c *checker) isForOlderAndroid(d diag.Diagnostic) bool {
	const android14 = 34
	return strings.HasPrefix(d.Message, "Android 14.0 and earlier") && (c.sdk() == 0 || c.sdk() >= android14)
}

// launchLevel returns ro.vendor.api_level as Android's init works it out, or 0. Unlike
// the level that the vendor partition was built for, it does not rise with an update.
func (c *checker) launchLevel() int {
	number := func(name string) int {
		n, _ := strconv.Atoi(c.Property(name)) // Unset gives 0.
		return n
	}
	level := cmp.Or(number("ro.product.first_api_level"), number("ro.build.version.sdk"))
	if first := number("ro.board.first_api_level"); first > 0 {
		board := cmp.Or(number("ro.board.api_level"), first)
		level = min(cmp.Or(level, board), board)
	}
	return cmp.Or(number("ro.vendor.api_level"), level)
}
