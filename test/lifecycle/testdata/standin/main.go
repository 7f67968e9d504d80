// Command standin takes the place of any program in a device's tree. It ignores
// its arguments, and exits at once unless a file PROGRAM.stays lies beside it.
package main

import (
	"os"
	"time"
)

func main() {
	if self, err := os.Executable(); err == nil {
		if _, err := os.Stat(self + ".stays"); err == nil {
			time.Sleep(time.Hour)
		}
	}
}
