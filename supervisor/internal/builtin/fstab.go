package builtin

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/keyword"
)

// deviceWait is how long an fstab's "wait" flag waits, as on Android.
const deviceWait = 20 * time.Second

// fstabEntry is one line of an Android fstab: device, mount point, type, mount
// flags and options, and flags for the mounting program.
type fstabEntry struct {
	mountRequest
	line    int
	manager map[string]string
}

func (e fstabEntry) hasAny(flags ...string) bool {
	return slices.ContainsFunc(flags, func(flag string) bool { _, ok := e.manager[flag]; return ok })
}

// mountable leaves out what is no file system, or is another program's to mount.
func (e fstabEntry) mountable() bool {
	return !slices.Contains([]string{"swap", "emmc", "mtd"}, e.fsType) &&
		!e.hasAny("voldmanaged", "recoveryonly", "first_stage_mount", "noauto")
}

// parseFstab returns the good lines, and the numbers of the others.
func parseFstab(text string) (entries []fstabEntry, bad []int) {
	for number, fields := range records(text) {
		if fields = withoutTail(fields); !wellFormed(fields) {
			bad = append(bad, number)
			continue
		}
		e := fstabEntry{line: number, manager: map[string]string{}}
		e.device, e.target, e.fsType = fields[0], fields[1], fields[2]
		var options []string
		for word := range strings.SplitSeq(fields[3], ",") {
			if flag, known := keyword.MountFlag(word); known {
				e.flags |= flag
			} else if word == "noauto" || word == "nofail" { // where other Linux systems put them
				e.manager[word] = ""
			} else {
				options = append(options, word)
			}
		}
		e.options = strings.Join(options, ",")
		if len(fields) > 4 {
			for word := range strings.SplitSeq(fields[4], ",") {
				name, value, _ := strings.Cut(word, "=")
				e.manager[name] = value
			}
		}
		entries = append(entries, e)
	}
	return entries, bad
}

// withoutTail drops a comment, and the two numbers that end a line on other Linux systems.
func withoutTail(fields []string) []string {
	if i := slices.IndexFunc(fields, func(field string) bool { return field[0] == '#' }); i >= 0 {
		fields = fields[:i]
	}
	for len(fields) > 4 && strings.Trim(fields[len(fields)-1], "0123456789") == "" {
		fields = fields[:len(fields)-1]
	}
	return fields
}

// wellFormed also catches a space in a list, which would move flags to the wrong field.
func wellFormed(fields []string) bool {
	return len(fields) == 4 || len(fields) == 5 && !strings.HasSuffix(fields[3], ",") && !strings.HasPrefix(fields[4], ",")
}

// fstab is a file's entries, and what has gone wrong with them.
type fstab struct {
	path    string
	entries []fstabEntry
	errs    []error
}

func (f *fstab) fail(line int, err error) {
	if err != nil && len(f.errs) < maxLineErrors {
		f.errs = append(f.errs, fmt.Errorf("%s:%d: %w", f.path, line, err))
	}
}

// readFstab reads the file that args name, or else the device's own.
func (r *Runner) readFstab(ctx context.Context, args []string) (*fstab, error) {
	f := new(fstab)
	if len(args) > 0 && !strings.HasPrefix(args[0], "--") {
		f.path = args[0]
	} else if f.path = r.defaultFstab(); f.path == "" {
		return nil, errors.New("no fstab is named, and none for ro.hardware is in /odm/etc, /vendor/etc or /")
	}
	text, err := r.readText(ctx, f.path)
	if err != nil {
		return nil, err
	}
	var bad []int
	f.entries, bad = parseFstab(text)
	for _, line := range bad {
		f.fail(line, errors.New("expected a device, a mount point, a type and one or two lists of flags, joined by commas without spaces"))
	}
	for i, e := range f.entries {
		if e.hasAny("slotselect") {
			f.entries[i].device += r.Getprop("ro.boot.slot_suffix")
		}
	}
	return f, nil
}

func (r *Runner) defaultFstab() string {
	for _, property := range []string{"ro.boot.fstab_suffix", "ro.hardware", "ro.hardware.platform"} {
		for _, prefix := range []string{"/odm/etc/fstab.", "/vendor/etc/fstab.", "/fstab."} {
			suffix := r.Getprop(property)
			if _, err := r.Root.Stat(prefix + suffix); suffix != "" && err == nil {
				return prefix + suffix
			}
		}
	}
	return ""
}

func (r *Runner) awaitDevice(ctx context.Context, e fstabEntry) error {
	if !e.hasAny("wait") {
		return nil
	}
	return r.waitFor(ctx, e.device, deviceWait)
}

func (r *Runner) mountAll(ctx context.Context, args []string) error {
	f, err := r.readFstab(ctx, args)
	if err != nil {
		return err
	}
	early, late := slices.Contains(args, "--early"), slices.Contains(args, "--late")
	entries := slices.DeleteFunc(f.entries, func(e fstabEntry) bool {
		return !e.mountable() || e.target == "/" || early && e.hasAny("latemount") || late && !e.hasAny("latemount")
	})
	// Lines in a row for one mount point are alternatives: the first that works is taken.
	var mounted string
	for i, e := range entries {
		if e.target == mounted {
			continue
		}
		if err = r.awaitDevice(ctx, e); err == nil {
			err = r.mountOne(ctx, e.mountRequest)
		}
		if err == nil {
			mounted = e.target
		} else if last := i+1 == len(entries) || entries[i+1].target != e.target; last && !e.hasAny("nofail") {
			f.fail(e.line, err)
		}
	}
	return joinErrors(f.errs)
}

func (r *Runner) umountAll(ctx context.Context, args []string) error {
	f, err := r.readFstab(ctx, args)
	if err != nil {
		return err
	}
	for _, e := range slices.Backward(f.entries) {
		if !e.mountable() || e.target == "/" {
			continue
		}
		// These two mean that nothing is mounted there.
		if err := r.umount(ctx, []string{e.target}); !errors.Is(err, unix.EINVAL) && !errors.Is(err, unix.ENOENT) {
			f.fail(e.line, err)
		}
	}
	return joinErrors(f.errs)
}
