package shm

import (
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/binder/headroom"
	"github.com/halinit/halinit/internal/sys/quota"
)

const (
	// baseSpin is about what it costs to wake a sleeping peer. Were it shorter,
	// two ends that had once slept would never again catch each other awake.
	baseSpin = 50 * time.Microsecond
	// Each spin that pays off saves a sleep, and earns spinWage towards a longer one,
	// up to maxSavings. That carries a busy lane over its peer's garbage collections.
	spinWage, maxSavings = 25 * time.Microsecond, time.Millisecond
	maxSpin              = baseSpin + maxSavings
	// yieldAfter is when a spinner starts to offer its CPU, in case the peer is
	// waiting for that very one. A peer that has just been woken is offered it at once.
	yieldAfter = 2 * time.Microsecond
	// maxMisses caps the back-off, at one spin in 2^maxMisses waits.
	maxMisses = 8
	// warmUp is the waits that a lane sleeps through when it is new, or has lost its
	// seat. Most lanes to the service manager never see more.
	warmUp = 16
)

// SpinBudget bounds how many of a process's goroutines spin at once.
type SpinBudget struct {
	limit    func() int32
	spinning atomic.Int32
	seatings atomic.Uint64
}

// NewSpinBudget allows one spinner for every two CPUs that the process may use,
// since each needs its peer running too. With less than two that is none.
func NewSpinBudget() *SpinBudget {
	return &SpinBudget{limit: sync.OnceValue(func() int32 {
		cpus := min(float64(runtime.NumCPU()), float64(runtime.GOMAXPROCS(0)), quota.CPUs(os.DirFS("/")))
		return int32(cpus / 2)
	})}
}

// spinner spins for as long as that has been paying off. Each miss doubles the
// number of waits that go straight to sleep, and each hit halves it.
type spinner struct {
	budget  *SpinBudget
	savings time.Duration
	misses  uint8
	skip    uint16
	seat    uint64 // the budget's seatings when it got one
	crowded bool   // other lanes took that seat between the last two calls
	woke    bool   // the last frame came with a bell
}

func newSpinner(budget *SpinBudget) spinner { return spinner{budget: budget, skip: warmUp} }

// takeSeat is for each call that is served. There is a seat for each spinner that
// the budget allows, and a lane without one takes the oldest. So with more busy
// clients than that nobody spins: a pair that did would keep the CPUs from the rest.
func (s *spinner) takeSeat() {
	since := s.budget.seatings.Load() - s.seat
	lost := since >= uint64(s.budget.limit())
	s.crowded = s.seat != 0 && lost && since > 0
	if s.seat == 0 || lost {
		s.seat = s.budget.seatings.Add(1)
		s.sitOut()
	}
}

// sitOut has the next waits go straight to sleep.
func (s *spinner) sitOut() { s.skip = max(s.skip, warmUp) }

// await reports whether word changed from old within a spin that is no longer than limit.
func (s *spinner) await(word *atomic.Uint32, old uint32, limit time.Duration) bool {
	if s.skip > 0 {
		s.skip--
		return false
	}
	defer s.budget.spinning.Add(-1)
	if s.budget.spinning.Add(1) > s.budget.limit() {
		return false
	}
	headroom.Heap.Prepare()
	spent, hit := s.spin(word, old, min(baseSpin+s.savings, limit))
	s.learn(spent, hit)
	return hit
}

func (s *spinner) learn(spent time.Duration, hit bool) {
	if !hit {
		s.savings, s.skip, s.misses = 0, 1<<s.misses-1, min(s.misses+1, maxMisses)
		return
	}
	s.savings = min(s.savings+spinWage-max(spent-baseSpin, 0), maxSavings)
	s.misses -= min(s.misses, 1)
}

func (s *spinner) spin(word *atomic.Uint32, old uint32, limit time.Duration) (spent time.Duration, hit bool) {
	for start := time.Now(); spent <= limit; spent = time.Since(start) {
		for range 128 {
			if word.Load() != old {
				return spent, true
			}
		}
		if s.woke || spent > yieldAfter {
			_, _, _ = unix.RawSyscall(unix.SYS_SCHED_YIELD, 0, 0, 0) // It cannot fail.
		}
	}
	return spent, false
}
