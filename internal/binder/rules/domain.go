// Package rules is what a binder device does, as a state machine that makes no
// system call. A program is no more to it than a [Caller].
//
//	Domain ── Process ─┬─ Thread ── a stack of Calls, and work for it alone
//	                   ├─ Node      an object that the process serves
//	                   ├─ ref       its handle for another's Node
//	                   └─ buffer    a delivered parcel, in its mapping
//
// Nothing here waits, and nothing is safe for concurrent use. A read that would
// block says so, and [Hooks.Stir] tells when to try it again.
package rules

import (
	"maps"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/binder/abi"
)

// Limits on what one process can make the domain remember. The kernel has none,
// since it is not one process's memory that runs out there.
const (
	maxThreads = 1 << 16
	maxNodes   = 1 << 16
	maxHandles = 1 << 19
	maxUnread  = 1 << 17 // for a thread, or death notices for a process
	maxDepth   = 1 << 12 // of a thread's nested calls
)

// Caller is the program that is making an ioctl.
type Caller interface {
	// Read fills p from its memory.
	Read(p []byte, address uint64) error
	// TakeFD returns a descriptor of the domain's for one of the program's.
	TakeFD(number int32) (int, error)
	// GiveFD copies a descriptor of the domain's into the program. After
	// [unix.EINTR] it is tried again in the next read.
	GiveFD(fd int) (int32, error)
	// CloseFD closes one that GiveFD returned.
	CloseFD(number int32)
	// Gone reports whether the program has ended in the middle of its ioctl.
	Gone() bool
}

// Hooks is how a domain reaches its host. They must not call back into it.
type Hooks struct {
	// Stir says that a read by one of the process's threads may no longer block.
	Stir func(*Process)
	// Close closes a descriptor that came in a parcel.
	Close func(fd int)
}

// Domain is one device: the processes that have it open, and their objects.
type Domain struct {
	hooks   Hooks
	manager *Node
	// managerUID is who first had the role. It is theirs for good.
	managerUID *uint32
	// heldFDs counts the descriptors in unread parcels, by their receiver's uid.
	heldFDs map[uint32]int
	maxFDs  int
}

// NewDomain returns a domain with no context manager. It holds at most maxFDs
// descriptors for the processes of one uid, and half of that for one process.
func NewDomain(hooks Hooks, maxFDs int) *Domain {
	return &Domain{hooks: hooks, heldFDs: map[uint32]int{}, maxFDs: maxFDs}
}

// SetManager makes an object from outside handle 0.
func (d *Domain) SetManager(n *Node) { d.manager = n }

// Identity is how a sender appears to the receiver.
type Identity struct {
	PID int
	UID uint32
}

// Process is one open of the device.
type Process struct {
	domain   *Domain
	identity Identity
	envoy    Envoy // nil if nothing lies outside the domain
	dead     bool

	threads map[int]*Thread
	todo    queue // for any thread that is free
	waiting int   // threads that are blocked in a read, and free
	busy    int   // threads that are not blocked in a read, and have something of their own to read
	// The process starts a looper when asked: one at a time, and maxLoopers in all.
	maxLoopers, spawned uint32
	spawning            bool

	nodes   map[uint64]*Node
	handles handles
	deaths  int      // notices asked for, and not yet both cleared and confirmed
	obits   []*death // read, and not yet acknowledged

	mapping
	heldFDs int
}

// Open adds a process. It can be sent nothing until [Process.Map].
func (d *Domain) Open(identity Identity, envoy Envoy) *Process {
	return &Process{
		domain: d, identity: identity, envoy: envoy,
		threads: map[int]*Thread{}, nodes: map[uint64]*Node{},
	}
}

// Close is the last close of the device, or the death of the process.
func (p *Process) Close() {
	p.dead = true
	if m := p.domain.manager; m != nil && m.owner == p {
		p.domain.manager = nil
	}
	// Others hear of it in the order in which the kernel would tell them.
	for _, id := range slices.Sorted(maps.Keys(p.threads)) {
		p.threads[id].Exit()
	}
	for _, pointer := range slices.Sorted(maps.Keys(p.nodes)) {
		p.discard(&p.nodes[pointer].oneways)
		p.nodes[pointer].Die()
	}
	for _, r := range p.handles.table {
		if r != nil {
			r.remove()
		}
	}
	p.discard(&p.todo)
	p.nodes, p.mapping = nil, mapping{}
}

func (p *Process) hasRoomForFDs(n int) bool {
	d := p.domain
	return n == 0 || p.heldFDs+n <= d.maxFDs/2 && d.heldFDs[p.identity.UID]+n <= d.maxFDs
}

func (p *Process) holdFDs(n int) {
	d, uid := p.domain, p.identity.UID
	p.heldFDs += n
	if d.heldFDs[uid] += n; d.heldFDs[uid] == 0 {
		delete(d.heldFDs, uid)
	}
}

// closeHeld closes a descriptor that was held for p.
func (p *Process) closeHeld(fd int) {
	p.holdFDs(-1)
	p.domain.hooks.Close(fd)
}

func (p *Process) stir() { p.domain.hooks.Stir(p) }

func (p *Process) post(w work) {
	p.todo.push(w)
	p.stir()
}

// discard drops work that nobody will read.
func (p *Process) discard(q *queue) {
	for !q.empty() {
		switch w := q.pop().(type) {
		case *delivery:
			w.abandon(ErrDead)
		case *Node: // The kernel loses the notice with its thread. Here another thread gets it.
			w.queued = nil
			w.Review(nil)
		case *death:
			w.queued = nil
			p.deaths--
		}
	}
}

// Readable is what poll(2) should say. The kernel asks only about the polling
// thread, but a file that stands in for the device has one answer for all.
func (p *Process) Readable() bool { return !p.todo.empty() || p.busy > 0 }

// Flush makes every thread's current or next read return, as any close does.
func (p *Process) Flush() {
	for _, t := range p.threads {
		t.mustReturn = true
	}
	p.stir()
}

// SetMaxThreads is BINDER_SET_MAX_THREADS.
func (p *Process) SetMaxThreads(n uint32) { p.maxLoopers = n }

// BecomeManager is BINDER_SET_CONTEXT_MGR_EXT.
func (p *Process) BecomeManager(object abi.FlatObject) error {
	d := p.domain
	switch {
	case d.manager != nil && d.manager.owner == p: // A signal has made the ioctl start again.
		return nil
	case d.manager != nil:
		return unix.EBUSY
	case d.managerUID != nil && *d.managerUID != p.identity.UID:
		return unix.EPERM
	}
	n := p.node(object)
	if n == nil {
		return unix.ENOMEM
	}
	// The owner is never told of it, and it never goes.
	n.strong++
	n.weak++
	n.toldStrong, n.toldWeak = true, true
	d.manager, d.managerUID = n, new(p.identity.UID)
	return nil
}

// NodeInfo is BINDER_GET_NODE_INFO_FOR_REF.
func (p *Process) NodeInfo(info *abi.NodeInfo) error {
	if info.Reserved != [3]uint32{} { // The counts may be set already, if a signal has made the ioctl start again.
		return unix.EINVAL
	}
	if m := p.domain.manager; m == nil || m.owner != p {
		return unix.EPERM
	}
	r := p.handles.find(info.Handle, strongly)
	if r == nil {
		return unix.EINVAL
	}
	info.Strong, info.Weak = uint32(r.node.strong), uint32(r.node.weak)
	return nil
}

// NextNode is BINDER_GET_NODE_DEBUG_INFO: the process's first object past a pointer.
func (p *Process) NextNode(after uint64) (info abi.NodeDebugInfo) {
	bit := map[bool]uint32{true: 1}
	for pointer, n := range p.nodes {
		if pointer > after && (info.Pointer == 0 || pointer < info.Pointer) {
			info = abi.NodeDebugInfo{Pointer: pointer, Cookie: n.cookie, HasStrong: bit[n.toldStrong], HasWeak: bit[n.toldWeak]}
		}
	}
	return info
}
