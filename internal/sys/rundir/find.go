package rundir

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// ErrNotRunning reports that no live instance was found.
var ErrNotRunning = errors.New("no running halinit")

var errStale = errors.New("nothing runs there")

// Find returns the folder of the running instance, or an error that matches
// [ErrNotRunning] and says what was wrong with each place.
//
// A folder that the caller names in [EnvVar] may belong to anyone. One found by
// searching must belong to root, the caller or PID 1's user, because any user can
// make a folder in /dev/shm.
func Find() (Dir, error) {
	var trusted []uint32
	places := []Dir{Dir(os.Getenv(EnvVar))}
	if places[0] == "" {
		trusted, places = trustedOwners(), nil
		for _, uid := range trusted {
			for _, place := range defaultPlaces(uid) {
				if !slices.Contains(places, place) {
					places = append(places, place)
				}
			}
		}
	}
	var tried []string
	for _, dir := range places {
		err := dir.vet(trusted)
		if err == nil {
			return dir, nil
		}
		tried = append(tried, fmt.Sprintf("%s (%v)", dir, cause(err)))
	}
	return "", fmt.Errorf("%w: looked in %s; start one with \"halinit run\", or set %s to its runtime folder",
		ErrNotRunning, strings.Join(tried, ", "), EnvVar)
}

func trustedOwners() []uint32 {
	owners := []uint32{uint32(os.Geteuid()), 0}
	if info, err := os.Stat("/proc/1"); err == nil {
		owners = append(owners, ownerOf(info))
	}
	return owners
}

// vet checks that d is live and that only its owner can change it. With no
// owners given, any will do.
func (d Dir) vet(owners []uint32) error {
	stat := os.Lstat
	if owners == nil {
		stat = os.Stat
	}
	info, err := stat(string(d))
	switch {
	case err != nil:
		return err
	case !info.IsDir():
		return unix.ENOTDIR
	case owners != nil && !slices.Contains(owners, ownerOf(info)):
		return fmt.Errorf("not trusted: it belongs to uid %d", ownerOf(info))
	case info.Mode()&0o022 != 0:
		return errors.New("not trusted: other users can write to it")
	}
	return d.checkLive()
}

func (d Dir) checkLive() error {
	file, err := os.Open(d.Path(transportFile))
	if errors.Is(err, fs.ErrNotExist) {
		return errStale
	} else if err != nil {
		return err
	}
	defer file.Close()
	probe := unix.Flock_t{Type: unix.F_RDLCK}
	if err := unix.FcntlFlock(file.Fd(), unix.F_OFD_GETLK, &probe); err != nil {
		return err
	}
	if probe.Type == unix.F_UNLCK {
		return errStale
	}
	return nil
}

// Live reports whether an instance still runs in d.
func (d Dir) Live() bool { return d.checkLive() == nil }
