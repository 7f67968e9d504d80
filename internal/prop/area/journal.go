package area

import "runtime"

// The journal is a ring of the latest changes, indexed by the area's serial. With
// it a reader learns of each change, however brief, and need not compare every
// property to find what is new.
const (
	// JournalLength is how many changes a reader may fall behind before it misses some.
	JournalLength = 1024

	entryRecord = 0
	entrySerial = 4
	entryValue  = 8
	entrySize   = entryValue + valueSize

	journalSize  = JournalLength*entrySize + 4
	journalMagic = 0x314a4948 // "HIJ1", the file's last word
)

func (a *Area) journalMark() offset  { return offset(len(a.data)) - 4 }
func (a *Area) journalStart() offset { return offset(len(a.data)) - journalSize }

// entry returns the place of the change that followed serial.
func (a *Area) entry(serial uint32) offset { return a.journalStart() + serial%JournalLength*entrySize }

// Change is one successful set.
type Change struct {
	Name, Value string
}

// Cursor is a reader's place in the sequence of changes.
type Cursor struct {
	area   *Area
	serial uint32
	only   string            // the one property to follow, or "" for all
	seen   map[offset]uint32 // the serial of each record as last reported
}

// Follow returns a cursor that reports changes from now on: to the named property, or to all if name is "".
func (a *Area) Follow(name string) *Cursor {
	defer runtime.KeepAlive(a)
	c := &Cursor{area: a, serial: a.Serial(), only: name, seen: map[offset]uint32{}}
	c.eachRecord(func(record offset) { _, c.seen[record] = a.read(record) })
	return c
}

// Serial returns the area's serial as of the last change that the cursor passed.
func (c *Cursor) Serial() uint32 { return c.serial }

// Next returns the changes since the last call, in order. If the journal has been
// overwritten meanwhile, it returns the present value of each property that changed.
func (c *Cursor) Next() []Change {
	a := c.area
	defer runtime.KeepAlive(a)
	var only offset
	end := a.Serial()
	if c.only != "" {
		only = a.find(c.only)
	}
	var changes []Change
	for ; c.serial != end; c.serial++ {
		entry := a.entry(c.serial)
		record, serial := a.load(entry+entryRecord), a.load(entry+entrySerial)
		if c.only != "" && record != only && !c.overtaken() {
			continue
		}
		// Once for the offsets, before they are followed, and again for the value.
		if c.overtaken() {
			return c.catchUp(changes)
		}
		value := a.value(record, serial, entry+entryValue)
		if c.overtaken() {
			return c.catchUp(changes)
		}
		c.seen[record] = serial
		changes = append(changes, Change{a.name(record), value})
	}
	return changes
}

// overtaken reports whether the writer may have begun to reuse the cursor's entry.
func (c *Cursor) overtaken() bool { return c.area.Serial()-c.serial >= JournalLength }

func (c *Cursor) catchUp(changes []Change) []Change {
	c.serial = c.area.Serial()
	c.eachRecord(func(record offset) {
		value, serial := c.area.read(record)
		if last, ok := c.seen[record]; !ok || last != serial {
			c.seen[record] = serial
			changes = append(changes, Change{c.area.name(record), value})
		}
	})
	return changes
}

func (c *Cursor) eachRecord(visit func(record offset)) {
	if c.only == "" {
		c.area.walk(c.area.load(nodeChildren), visit)
	} else if record := c.area.find(c.only); record != 0 {
		visit(record)
	}
}
