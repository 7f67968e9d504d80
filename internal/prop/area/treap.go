package area

import "hash/maphash"

// Android adds each node as a leaf, so names that arrive in order turn a level
// into a list: quadratic to fill, and linear to read. Here each level is a treap,
// which is balanced whatever the order, and is still an ordinary search tree to
// Android's libc.
//
// Readers take no lock, so a node that they can reach must never lose a
// descendant. An insertion therefore copies the nodes whose subtrees it divides,
// two on average, and publishes the result with a single store. A reader on the
// old nodes still finds all that was there when it set out.

// addNodes adds the nodes that name lacks. Nothing is visible unless it succeeds.
func (w *Writer) addNodes(name string) error {
	parent, rest := w.descend(name)
	if rest == "" {
		return nil
	}
	var top, last offset
	for more := true; more; {
		var piece string
		piece, rest, more = cutPiece(rest)
		node, err := w.newNode(piece)
		if err != nil {
			return err
		}
		if top == 0 {
			top = node
		} else {
			w.word(last + nodeChildren).Store(node)
		}
		last = node
	}
	return w.insert(parent+nodeChildren, top)
}

// insert puts node into the treap that the word at link points to.
func (w *Writer) insert(link, node offset) error {
	piece, priority := w.piece(node), w.priority(node)
	for above := w.load(link); above != 0 && w.priority(above) > priority; above = w.load(link) {
		link = above + nodeRight
		if compare(piece, w.piece(above)) < 0 {
			link = above + nodeLeft
		}
	}
	// What hung from link is dealt out to the two sides of the new node.
	smaller, larger := node+nodeLeft, node+nodeRight
	for old := w.load(link); old != 0; {
		twin, err := w.copyNode(old)
		if err != nil {
			return err
		}
		side, onward := &smaller, twin+nodeRight
		if compare(piece, w.piece(twin)) < 0 {
			side, onward = &larger, twin+nodeLeft
		}
		w.word(*side).Store(twin)
		*side, old = onward, w.word(onward).Swap(0)
	}
	w.word(link).Store(node)
	return nil
}

// priority comes from a secret seed, so that no choice of names can unbalance a level.
func (w *Writer) priority(node offset) uint64 { return maphash.String(w.seed, w.piece(node)) }

func (w *Writer) newNode(piece string) (offset, error) {
	node, err := w.allocate(nodeName, piece)
	if err == nil {
		w.word(node + nodeNameLength).Store(uint32(len(piece)))
	}
	return node, err
}

func (w *Writer) copyNode(node offset) (offset, error) {
	twin, err := w.allocate(nodeName, w.piece(node))
	if err == nil {
		copy(w.data[twin:][:nodeName], w.data[node:])
	}
	return twin, err
}
