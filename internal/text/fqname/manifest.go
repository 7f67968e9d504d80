package fqname

import "strings"

// AnyMinor returns the name that all minor versions of n share: that of the first.
func (n Name) AnyMinor() Name {
	n.Version.Minor = 0
	return n
}

// IsHIDL reports whether n belongs to HIDL itself, and so needs no entry in a manifest.
func (n Name) IsHIDL() bool { return strings.HasPrefix(n.Package, "android.hidl.") }
