package rules

import "github.com/halinit/halinit/internal/binder/abi"

// strength is that of a count: a weak one keeps an object's identity, a strong one the object.
type strength bool

const (
	weakly   strength = false
	strongly strength = true
)

// Node is an object. It outlives its owner while anyone has a handle for it.
//
// The owner keeps one count of each strength on behalf of all others, and is told
// when to take and drop them. Each BR_INCREFS and BR_ACQUIRE is itself a count
// until it is acknowledged, so that its undoing cannot overtake it on another thread.
type Node struct {
	owner           *Process // nil for an object from outside
	pointer, cookie uint64
	flags           uint32
	dead            bool

	refs map[*ref]struct{}
	// strong counts the strong refs, and like weak, the buffers and notices that bring it home.
	strong, weak           int
	newStrong              bool // a handle has become strong since the last review
	toldStrong, toldWeak   bool
	awaitStrong, awaitWeak bool
	queued                 *queue // where it waits to be told

	// A oneway call is under way until its buffer is freed, and the next ones wait here.
	inOneway bool
	oneways  queue
}

// node returns p's object at that pointer, or nil if there are too many. A new one
// must be reviewed.
func (p *Process) node(object abi.FlatObject) *Node {
	n := p.nodes[object.Pointer]
	if n == nil && len(p.nodes) < maxNodes {
		n = &Node{owner: p, pointer: object.Pointer, cookie: object.Cookie, flags: object.Flags}
		p.nodes[n.pointer] = n
	}
	return n
}

func (n *Node) add(s strength, delta int) {
	if s == strongly {
		n.strong += delta
	} else {
		n.weak += delta
	}
}

func (n *Node) wanted() (strong, weak bool) {
	return n.strong > 0, n.strong > 0 || n.weak > 0 || len(n.refs) > 0
}

// Review has the owner told if its counts should change, and forgets an object
// that nothing refers to. Counts to take are told to the sender, if that is the
// owner's thread: it must hear of them before it lets go of its parcel.
func (n *Node) Review(sender *Thread) {
	p := n.owner
	if p == nil || p.dead {
		return
	}
	strong, weak := n.wanted()
	gained := strong && !n.toldStrong && n.newStrong || weak && !n.toldWeak && n.queued == nil
	n.newStrong = false
	switch {
	case !weak && !n.toldWeak:
		n.dequeue()
		if p.nodes[n.pointer] == n {
			delete(p.nodes, n.pointer)
		}
	case gained && sender != nil && sender.process == p:
		n.dequeue()
		n.queued = &sender.todo
		sender.todo.push(n)
	case n.queued == nil && (strong != n.toldStrong || weak != n.toldWeak):
		n.queued = &p.todo
		p.post(n)
	}
}

// loosen is Review after a handle or a weak count has gone. Once none is left the
// kernel takes a place in the owner's queue, and sees what to tell when that comes up.
func (n *Node) loosen() {
	n.Review(nil)
	if p := n.owner; p != nil && !p.dead && n.toldWeak && n.queued == nil && n.weak == 0 && len(n.refs) == 0 {
		n.queued = &p.todo
		p.post(n)
	}
}

func (n *Node) dequeue() {
	if n.queued != nil {
		n.queued.remove(n)
		n.queued = nil
	}
}

func (n *Node) tell(_ *Thread, _ Caller, out abi.Stream) (abi.Stream, bool, error) {
	n.queued = nil
	strong, weak := n.wanted()
	if weak && !n.toldWeak {
		out, n.awaitWeak = out.Pointers(abi.BRIncRefs, n.pointer, n.cookie), true
		n.weak++
	}
	if strong && !n.toldStrong {
		out, n.awaitStrong = out.Pointers(abi.BRAcquire, n.pointer, n.cookie), true
		n.strong++
	}
	if !strong && n.toldStrong {
		out = out.Pointers(abi.BRRelease, n.pointer, n.cookie)
	}
	if !weak && n.toldWeak {
		out = out.Pointers(abi.BRDecRefs, n.pointer, n.cookie)
	}
	n.toldStrong, n.toldWeak = strong, weak
	n.Review(nil)
	return out, false, nil
}

// acknowledge is BC_INCREFS_DONE and BC_ACQUIRE_DONE.
func (p *Process) acknowledge(s strength, pointer, cookie uint64) {
	n := p.nodes[pointer]
	if n == nil || n.cookie != cookie {
		return
	}
	awaited := &n.awaitWeak
	if s == strongly {
		awaited = &n.awaitStrong
	}
	if *awaited {
		*awaited = false
		n.add(s, -1)
	}
	n.loosen()
}

// Die tells those who asked that the object is gone.
func (n *Node) Die() {
	if n.dead {
		return
	}
	n.dead = true
	for r := range n.refs {
		if r.death != nil {
			r.death.announce()
		}
	}
}
