package keyword

import (
	"fmt"
	"maps"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/text/suggest"
)

var mountFlags = map[string]uintptr{
	"bind":        unix.MS_BIND,
	"defaults":    0,
	"lazytime":    unix.MS_LAZYTIME,
	"noatime":     unix.MS_NOATIME,
	"nodev":       unix.MS_NODEV,
	"nodiratime":  unix.MS_NODIRATIME,
	"noexec":      unix.MS_NOEXEC,
	"nosuid":      unix.MS_NOSUID,
	"nosymfollow": unix.MS_NOSYMFOLLOW,
	"private":     unix.MS_PRIVATE,
	"rec":         unix.MS_REC,
	"relatime":    unix.MS_RELATIME,
	"remount":     unix.MS_REMOUNT,
	"ro":          unix.MS_RDONLY,
	"rw":          0,
	"shared":      unix.MS_SHARED,
	"slave":       unix.MS_SLAVE,
	"sync":        unix.MS_SYNCHRONOUS,
	"unbindable":  unix.MS_UNBINDABLE,
}

// MountFlag returns the bit of mount(2) that a word stands for.
func MountFlag(word string) (flag uintptr, known bool) {
	flag, known = mountFlags[word]
	return flag, known
}

// CheckMountFlag judges a word between a mount command's path and its last argument.
func CheckMountFlag(word string) error {
	if _, known := MountFlag(word); known || word == "wait" {
		return nil
	}
	return fmt.Errorf("unknown flag %q; the file system's own options go last, joined by commas%s", word, suggest.Hint(word, maps.Keys(mountFlags)))
}
