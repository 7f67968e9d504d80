// Package original knows the limit on open files that the process was started with.
//
// Package syscall raises the soft limit as it initialises, and tells nobody the old one.
// Go initialises this package before it, since its path sorts first and it imports nothing.
package original

var softFiles, hardFiles = fileLimit()

// FileLimit returns the limit.
func FileLimit() (soft, hard uint64) { return softFiles, hardFiles }

func fileLimit() (soft, hard uint64)
