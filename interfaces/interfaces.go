// Package interfaces holds the HIDL packages that every other one builds on:
// android.hidl.base, manager, token and safe_union. The Go code for each is in a
// package below this one, such as manager/v1_2.
//
// The .hal files declare what Android's do, in other words. They therefore
// report the hashes of Android's files, which current.txt lists, and not their own.
package interfaces

import (
	"embed"
	"io/fs"
)

//go:generate go run ../cmd/halgen -L go android.hidl.base@1.0 android.hidl.manager@1.0 android.hidl.manager@1.1 android.hidl.manager@1.2 android.hidl.safe_union@1.0 android.hidl.token@1.0

//go:embed current.txt */*/*.hal
var sources embed.FS

// Sources returns the .hal files, laid out as a root for the prefix android.hidl.
func Sources() fs.FS { return sources }
