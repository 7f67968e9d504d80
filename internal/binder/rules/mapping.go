package rules

import "slices"

const (
	// MaxMapping is the most of a mapping that is used.
	MaxMapping = 4 << 20
	// onewayOverhead is what a oneway call costs beyond its bytes, as in Linux 6.1.
	onewayOverhead = 104
)

// mapping is the memory in which a process receives parcels. The process can
// only read it, and nothing here reads it back.
type mapping struct {
	memory     []byte
	address    uint64             // of memory, in the process
	gaps       []extent           // in order, and never adjacent
	onewayRoom uint64             // oneway calls may take half
	buffers    map[uint64]*buffer // that the process has been told of, by address
}

type extent struct{ start, size uint64 }

func (e extent) end() uint64 { return e.start + e.size }

// Map says where the process has mapped the device. memory is another view of those bytes.
func (p *Process) Map(memory []byte, address uint64) {
	size := uint64(len(memory))
	p.mapping = mapping{memory: memory, address: address, gaps: []extent{{0, size}}, onewayRoom: size / 2, buffers: map[uint64]*buffer{}}
}

// allocate takes the first gap that fits, so that few pages are ever touched.
func (m *mapping) allocate(size uint64, oneway bool) (extent, bool) {
	i := slices.IndexFunc(m.gaps, func(gap extent) bool { return gap.size >= size })
	if i < 0 || oneway && m.onewayRoom < size+onewayOverhead {
		return extent{}, false
	}
	if oneway {
		m.onewayRoom -= size + onewayOverhead
	}
	gap := m.gaps[i]
	if m.gaps[i] = (extent{gap.start + size, gap.size - size}); gap.size == size {
		m.gaps = slices.Delete(m.gaps, i, i+1)
	}
	return extent{gap.start, size}, true
}

func (m *mapping) deallocate(e extent, oneway bool) {
	if oneway {
		m.onewayRoom += e.size + onewayOverhead
	}
	i, _ := slices.BinarySearchFunc(m.gaps, e, func(a, b extent) int { return int(a.start) - int(b.start) })
	from, to := i, i
	if i < len(m.gaps) && m.gaps[i].start == e.end() {
		e.size += m.gaps[i].size
		to++
	}
	if i > 0 && m.gaps[i-1].end() == e.start {
		e = extent{m.gaps[i-1].start, m.gaps[i-1].size + e.size}
		from--
	}
	m.gaps = slices.Replace(m.gaps, from, to, e)
}
