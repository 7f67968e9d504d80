// Package version names the release.
package version

import (
	"fmt"
	"runtime"
)

// number is also the version of the packages, whose build reads it from "halinit version".
const number = "0.1.0"

// Line is what a program prints when it is asked for its version.
func Line(program string) string {
	return fmt.Sprintf("%s %s (%s, linux/%s)\n", program, number, runtime.Version(), runtime.GOARCH)
}
