package propserver

import (
	"fmt"
	"os"
	"strings"

	"github.com/halinit/halinit/internal/prop/area"
)

// Properties cannot be deleted, so room is charged to whoever first sets a name.
const (
	// maxPropertiesPerUID and maxBytesPerUID bind all but root and halinit's own uid.
	maxPropertiesPerUID = 10_000
	maxBytesPerUID      = 4 << 20

	// The last eighth of the area is halinit's own, for init.svc.* and the like.
	ownShare = 8
	// ownBacking is how much of that share has its blocks already, in case the file system fills up.
	ownBacking = 256 << 10
)

// setter is who sets a property.
type setter struct {
	internal bool // halinit itself, or an rc file
	uid      uint32
}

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
	err := s.allow(by.uid, used, footprint(name, value))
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

func (s *Store) allow(uid uint32, used *usage, size int) error {
	const advice = "those that exist can still be changed"
	switch room := s.area.Capacity() - s.area.Capacity()/ownShare; {
	case !privileged(uid) && used.properties >= maxPropertiesPerUID:
		return fmt.Errorf("uid %d has reached the limit of %d properties; %s", uid, maxPropertiesPerUID, advice)
	case !privileged(uid) && used.bytes+size > maxBytesPerUID:
		return fmt.Errorf("uid %d has reached the limit of %d MiB of properties; %s", uid, maxBytesPerUID>>20, advice)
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
