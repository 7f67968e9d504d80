package rules

import (
	"slices"

	"github.com/halinit/halinit/internal/binder/abi"
)

// work is something for a thread to read.
type work interface {
	// tell appends it to what t is reading, and says whether that ends the read.
	// After an error, nothing has been appended and the work is still to be told.
	tell(t *Thread, c Caller, out abi.Stream) (_ abi.Stream, last bool, _ error)
}

type queue struct {
	items []work
	head  int
}

func (q *queue) len() int    { return len(q.items) - q.head }
func (q *queue) empty() bool { return q.len() == 0 }
func (q *queue) first() work { return q.items[q.head] }

func (q *queue) push(w work) {
	if q.head > 0 && q.head >= len(q.items)/2 && len(q.items) == cap(q.items) {
		q.items, q.head = slices.Delete(q.items, 0, q.head), 0
	}
	q.items = append(q.items, w)
}

func (q *queue) pop() work {
	w := q.first()
	q.items[q.head] = nil
	if q.head++; q.empty() {
		q.items, q.head = q.items[:0], 0
	}
	return w
}

// unpop puts back what was just popped.
func (q *queue) unpop(w work) { q.items = slices.Insert(q.items, q.head, w) }

func (q *queue) remove(w work) {
	at := q.head + slices.Index(q.items[q.head:], w)
	q.items = slices.Delete(q.items, at, at+1)
}

// word is a command with no argument.
type word abi.Command

func (w word) tell(_ *Thread, _ Caller, out abi.Stream) (abi.Stream, bool, error) {
	return out.Word(abi.Command(w)), false, nil
}

// rebuff is the answer to a transaction that has failed. Until the thread has read
// it, nothing more that the thread writes is looked at.
type rebuff abi.Command

func (r rebuff) tell(t *Thread, _ Caller, out abi.Stream) (abi.Stream, bool, error) {
	t.rebuffed = false
	return out.Word(abi.Command(r)), false, nil
}
