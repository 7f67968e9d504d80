package machine

import (
	"container/heap"
	"time"
)

// timer is one pending call. Whoever sets it keeps it, and cancels it when its
// reason is gone: those of a run end with that run, so none can act on the next.
type timer struct {
	at     time.Time
	serial int // orders timers that are due together
	fire   func()
	index  int // in the heap; negative once fired or cancelled
}

// pending reports whether t is set and has yet to fire.
func (t *timer) pending() bool { return t != nil && t.index >= 0 }

// timers holds all pending timers, so that the loop needs one deadline only.
type timers struct {
	heap   timerHeap
	serial int
}

func (ts *timers) add(at time.Time, fire func()) *timer {
	ts.serial++
	t := &timer{at: at, serial: ts.serial, fire: fire}
	heap.Push(&ts.heap, t)
	return t
}

// cancel accepts timers that are nil or have fired.
func (ts *timers) cancel(list ...*timer) {
	for _, t := range list {
		if t.pending() {
			heap.Remove(&ts.heap, t.index)
		}
	}
}

func (ts *timers) next() (time.Time, bool) {
	if len(ts.heap) == 0 {
		return time.Time{}, false
	}
	return ts.heap[0].at, true
}

// fireNext fires the earliest timer if it is due.
func (ts *timers) fireNext(now time.Time) bool {
	if at, ok := ts.next(); !ok || at.After(now) {
		return false
	}
	t := ts.heap[0]
	ts.cancel(t)
	t.fire()
	return true
}

type timerHeap []*timer

func (h timerHeap) Len() int { return len(h) }

func (h timerHeap) Less(i, j int) bool {
	if h[i].at.Equal(h[j].at) {
		return h[i].serial < h[j].serial
	}
	return h[i].at.Before(h[j].at)
}

func (h timerHeap) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].index, h[j].index = i, j
}

func (h *timerHeap) Push(x any) {
	t := x.(*timer) //nolint:forcetypeassert // Only add pushes.
	t.index = len(*h)
	*h = append(*h, t)
}

func (h *timerHeap) Pop() any {
	last := len(*h) - 1
	t := (*h)[last]
	(*h)[last], *h = nil, (*h)[:last]
	t.index = -1
	return t
}
