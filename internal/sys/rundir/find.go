package rundir

import (
	"errors"
	"fmt"

	"github.com/halinit/halinit/internal/sys/rundir/locate"
)

// ErrNotRunning reports that no live instance was found.
var ErrNotRunning = errors.New("no running halinit")

// Find returns the folder that [locate.Running] does, or an error that matches
// [ErrNotRunning] and says what was wrong with each place.
func Find() (Dir, error) {
	dir, misses := locate.Running()
	if dir == "" {
		return "", fmt.Errorf("%w: looked in %s; start one with \"halinit run\", or set %s to its runtime folder",
			ErrNotRunning, misses, EnvVar)
	}
	return Dir(dir), nil
}

// Live reports whether an instance still runs in d.
func (d Dir) Live() bool { return locate.CheckLive(string(d)) == nil }
