// Package locate is the part of package rundir that finds a running instance.
// It stands apart because package quickget needs it, and so does without fmt, strings and x/sys.
package locate

import (
	"errors"
	"io/fs"
	"os"
	"path"
	"slices"
	"strconv"
	"syscall"

	"github.com/halinit/halinit/internal/sys/lockfile"
)

// Names that clients of every release look for.
const (
	// EnvVar names the runtime folder. When it is set, no other place is tried.
	EnvVar = "HALINIT_RUNTIME_DIR"
	// TransportFile is the entry that a live instance holds a lock on.
	TransportFile = "transport"
	// PropertyArea is the entry that holds the properties.
	PropertyArea = "properties"
)

var errStale = errors.New("nothing runs there")

// Miss is a place that would not do, and why.
type Miss struct {
	Dir   string
	Cause error
}

// Misses lists the places that were tried in vain.
type Misses []Miss

func (m Misses) String() (text string) {
	for i, miss := range m {
		if pathErr, ok := errors.AsType[*fs.PathError](miss.Cause); ok {
			miss.Cause = pathErr.Err
		}
		if i > 0 {
			text += ", "
		}
		text += miss.Dir + " (" + miss.Cause.Error() + ")"
	}
	return text
}

// Running returns the folder of the running instance, or "" and what was wrong with each place.
//
// A folder that the caller names in [EnvVar] may belong to anyone. One found by
// searching must belong to root, the caller or PID 1's user, because any user can
// make a folder in /dev/shm.
func Running() (string, Misses) {
	var trusted []uint32
	places := []string{os.Getenv(EnvVar)}
	if places[0] == "" {
		trusted, places = trustedOwners(), nil
		for _, uid := range trusted {
			for _, place := range Defaults(uid) {
				if !slices.Contains(places, place) {
					places = append(places, place)
				}
			}
		}
	}
	var misses Misses
	for _, dir := range places {
		err := vet(dir, trusted)
		if err == nil {
			return dir, nil
		}
		misses = append(misses, Miss{dir, err})
	}
	return "", misses
}

// Defaults lists where an instance that runs as uid keeps its folder.
func Defaults(uid uint32) []string {
	places := []string{"/run/halinit"}
	if xdg := os.Getenv("XDG_RUNTIME_DIR"); path.IsAbs(xdg) {
		places = append(places, path.Join(xdg, "halinit"))
	}
	return append(places, "/dev/shm/halinit-"+decimal(uid))
}

func decimal(uid uint32) string { return strconv.FormatUint(uint64(uid), 10) }

func trustedOwners() []uint32 {
	owners := []uint32{uint32(os.Geteuid()), 0}
	if info, err := os.Stat("/proc/1"); err == nil {
		owners = append(owners, Owner(info))
	}
	return owners
}

// Owner returns the uid that a file belongs to.
func Owner(info fs.FileInfo) uint32 {
	return info.Sys().(*syscall.Stat_t).Uid //nolint:forcetypeassert // Always so on Linux.
}

// vet checks that dir is live and that only its owner can change it. With no
// owners given, any will do.
func vet(dir string, owners []uint32) error {
	stat := os.Lstat
	if owners == nil {
		stat = os.Stat
	}
	info, err := stat(dir)
	switch {
	case err != nil:
		return err
	case !info.IsDir():
		return syscall.ENOTDIR
	case owners != nil && !slices.Contains(owners, Owner(info)):
		return errors.New("not trusted: it belongs to uid " + decimal(Owner(info)))
	case info.Mode()&0o022 != 0:
		return errors.New("not trusted: other users can write to it")
	}
	return CheckLive(dir)
}

// CheckLive returns an error unless an instance runs in dir.
func CheckLive(dir string) error {
	held, err := lockfile.Held(path.Join(dir, TransportFile))
	if !held && (err == nil || errors.Is(err, fs.ErrNotExist)) {
		return errStale
	}
	return err
}
