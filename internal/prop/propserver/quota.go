package propserver

import (
	"fmt"
	"os"
	"strings"

	"github.com/halinit/halinit/internal/prop/area"
	"github.com/halinit/halinit/internal/prop/saved"
)

// Properties cannot be deleted, so room is charged to whoever first sets a name.
const (
	// maxPropertiesPerUID and maxBytesPerUID bind all but root and halinit's own uid.
	maxPropertiesPerUID = 10_000
	maxBytesPerUID      = 4 << 20
	// maxSavedByUsers is how far those uids together can fill the saved file.
	maxSavedByUsers = saved.MaxSize / 2

	// The last eighth of the area is halinit's own, for init.svc.* and the like.
	ownShare = 8
	// ownBacking is how much of that share has its blocks already, in case the file system fills up.
	ownBacking = 256 << 10
)

const advice = "those that exist can still be changed"

var errSavedFull = fmt.Errorf("the saved properties have reached %d MiB, and only root and halinit's own user may add more; %s",
	maxSavedByUsers>>20, advice)

// setter is who sets a property.
type setter struct {
	internal    bool // halinit itself, or an rc file
	earlierBoot bool // the value was accepted then, so it counts but cannot be refused
	uid         uint32
}

// limited reports whether the limits for one uid apply.
func (by setter) limited() bool { return !by.internal && !by.earlierBoot && !privileged(by.uid) }

func privileged(uid uint32) bool { return uid == 0 || uid == uint32(os.Geteuid()) }

// usage is what one uid has added to the area.
type usage struct {
	properties, bytes int
	warned            bool
}

// reserve makes room for a new property, within the setter's limits. The caller holds the lock.
func (s *Store) reserve(by setter, name, value string) error {
	if by.internal {
		return s.area.Reserve(name, value)
	}
	used := s.usage[by.uid]
	if used == nil {
		used = &usage{}
		s.usage[by.uid] = used
	}
	before := s.area.Used()
	err := s.allow(by, used, footprint(name, value))
	if err == nil {
		err = s.area.Reserve(name, value)
	}
	if err != nil {
		if !used.warned {
			used.warned = true
			s.log.Warn("refusing new properties", "uid", by.uid, "error", err)
		}
		return err
	}
	used.properties++
	used.bytes += s.area.Used() - before
	return nil
}

func (s *Store) allow(by setter, used *usage, size int) error {
	switch room := s.area.Capacity() - s.area.Capacity()/ownShare; {
	case by.limited() && used.properties >= maxPropertiesPerUID:
		return fmt.Errorf("uid %d has reached the limit of %d properties; %s", by.uid, maxPropertiesPerUID, advice)
	case by.limited() && used.bytes+size > maxBytesPerUID:
		return fmt.Errorf("uid %d has reached the limit of %d MiB of properties; %s", by.uid, maxBytesPerUID>>20, advice)
	case s.area.Used()+size > room:
		return fmt.Errorf("%w; %s", area.ErrFull, advice)
	}
	return s.area.Back(size + ownBacking)
}

// footprint estimates the room that a property takes: a record with its name and
// value, and a node for each piece of the name.
func footprint(name, value string) int {
	const record, node = 100, 24
	return record + 2*len(name) + len(value) + node*(strings.Count(name, ".")+1)
}
