package kernel

import (
	"sync"

	"github.com/halinit/halinit/internal/binder/driver"
)

// managerID is the pointer that the kernel gives the context manager's node.
const managerID = 0

// node is a local object that the kernel knows of, by an id in place of a pointer.
type node struct {
	id     uint64
	object driver.Local
	// count is the kernel's acquisitions less its releases, plus the transactions
	// that carry the object and that the kernel has yet to acknowledge. Different
	// threads hear of these, so it is a sum and not a state.
	count int
}

// nodes keeps local objects alive for other processes. Ids are never reused.
type nodes struct {
	mu       sync.Mutex
	byID     map[uint64]*node
	byObject map[driver.Local]*node
	lastID   uint64
}

func (n *nodes) setManager(object driver.Local) {
	manager := &node{id: managerID, object: object, count: 1}
	n.byID[managerID], n.byObject[object] = manager, manager
}

// export returns the id of an object, with a count for the caller.
func (n *nodes) export(object driver.Local) uint64 {
	n.mu.Lock()
	defer n.mu.Unlock()
	known := n.byObject[object]
	if known == nil {
		n.lastID++
		known = &node{id: n.lastID, object: object}
		n.byID[known.id], n.byObject[object] = known, known
	}
	known.count++
	return known.id
}

// add changes a node's count, and forgets the node when none is left.
func (n *nodes) add(id uint64, delta int) {
	n.mu.Lock()
	defer n.mu.Unlock()
	known := n.byID[id]
	if known == nil {
		return
	}
	if known.count += delta; known.count == 0 {
		delete(n.byID, id)
		delete(n.byObject, known.object)
	}
}

// find returns the object with that id, or nil.
func (n *nodes) find(id uint64) driver.Local {
	n.mu.Lock()
	defer n.mu.Unlock()
	if known := n.byID[id]; known != nil {
		return known.object
	}
	return nil
}

func (n *nodes) clear() {
	n.mu.Lock()
	defer n.mu.Unlock()
	clear(n.byID)
	clear(n.byObject)
}
