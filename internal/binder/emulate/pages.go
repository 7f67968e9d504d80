package emulate

import "github.com/halinit/halinit/internal/binder/trap"

// pageSize is the smallest that any machine has, so such a page is readable whole or not at all.
const pageSize = 4096

// pages holds the last few pages that were read from a program. The parts of a small
// call mostly share them, and a read costs the same for a page as for a byte.
type pages struct {
	from    *trap.Program
	fetched int
	slots   [4]struct {
		start uint64
		bytes [pageSize]byte
	}
}

// forget must come between the program's having run and the next read.
func (p *pages) forget() { p.from = nil }

func (p *pages) read(from *trap.Program, b []byte, address uint64) error {
	start, at := address&^(pageSize-1), address%pageSize
	if len(b) == 0 || at+uint64(len(b)) > pageSize {
		return from.Read(b, address)
	}
	if p.from != from {
		p.from, p.fetched = from, 0
	}
	for i := range min(p.fetched, len(p.slots)) {
		if slot := &p.slots[i]; slot.start == start {
			copy(b, slot.bytes[at:])
			return nil
		}
	}
	slot := &p.slots[p.fetched%len(p.slots)]
	if err := from.Read(slot.bytes[:], start); err != nil {
		p.forget()
		return err
	}
	slot.start = start
	p.fetched++
	copy(b, slot.bytes[at:])
	return nil
}
