package rules

import "golang.org/x/sys/unix"

// ref is a process's handle for a node, and its counts on that.
type ref struct {
	process      *Process
	node         *Node
	handle       uint32
	strong, weak int
	death        *death
}

// handles gives out the lowest free number, and 0 only for the context manager.
type handles struct {
	table  []*ref
	full   int // no number from 1 up to this one is free
	byNode map[*Node]*ref
}

// find returns nil for a number that is not in use. A weak handle cannot be used as a strong one.
func (h *handles) find(handle uint32, s strength) *ref {
	if uint64(handle) >= uint64(len(h.table)) {
		return nil
	}
	if r := h.table[handle]; r != nil && (s == weakly || r.strong > 0) {
		return r
	}
	return nil
}

// ref returns p's handle for n. A new one must be given a count.
func (p *Process) ref(n *Node) *ref {
	h := &p.handles
	if r := h.byNode[n]; r != nil {
		return r
	}
	if h.byNode == nil {
		h.table, h.byNode = []*ref{nil}, map[*Node]*ref{}
	}
	handle := 0
	if n != p.domain.manager || h.table[0] != nil {
		for handle = h.full + 1; handle < len(h.table) && h.table[handle] != nil; {
			handle++
		}
		if h.full = handle; handle == len(h.table) {
			h.table = append(h.table, nil)
		}
	}
	r := &ref{process: p, node: n, handle: uint32(handle)}
	if n.refs == nil {
		n.refs = map[*ref]struct{}{}
	}
	h.table[handle], h.byNode[n], n.refs[r] = r, r, struct{}{}
	return r
}

// acquire adds a count. giver stands for whoever sent the object.
func (r *ref) acquire(s strength, giver Envoy) {
	if s == weakly {
		r.weak++
		return
	}
	if r.strong++; r.strong == 1 {
		r.node.strong++
		r.node.newStrong = true
		if envoy := r.process.envoy; envoy != nil {
			envoy.Hold(r.node, giver)
		}
	}
}

// release drops a count, if there is one.
func (r *ref) release(s strength) {
	switch {
	case s == weakly && r.weak > 0:
		r.weak--
	case s == strongly && r.strong == 1:
		r.weaken()
	case s == strongly && r.strong > 0:
		r.strong--
	}
	if r.strong == 0 && r.weak == 0 {
		r.remove()
	} else {
		r.node.Review(nil)
	}
}

func (r *ref) weaken() {
	r.strong = 0
	r.node.strong--
	if envoy := r.process.envoy; envoy != nil {
		envoy.Drop(r.node)
	}
}

func (r *ref) remove() {
	if r.strong > 0 {
		r.weaken()
	}
	if r.death != nil {
		r.death.forget()
	}
	h := &r.process.handles
	h.table[r.handle] = nil
	if r.handle > 0 {
		h.full = min(h.full, int(r.handle)-1)
	}
	delete(h.byNode, r.node)
	delete(r.node.refs, r)
	r.node.loosen()
}

// acquire is BC_INCREFS and BC_ACQUIRE. Handle 0 is there for the taking.
func (p *Process) acquire(s strength, handle uint32) error {
	if m := p.domain.manager; handle == 0 && m != nil {
		if m.owner == p {
			return unix.EINVAL
		}
		p.ref(m).acquire(s, p.envoy)
	} else if r := p.handles.find(handle, s); r != nil {
		r.acquire(s, p.envoy)
	}
	return nil
}

// release is BC_DECREFS and BC_RELEASE.
func (p *Process) release(s strength, handle uint32) {
	if r := p.handles.find(handle, s); r != nil {
		r.release(s)
	}
}
