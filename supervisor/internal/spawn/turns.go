package spawn

import (
	"errors"
	"fmt"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// Starts take turns, which keeps them in order. Any step that names a file can
// block for ever, on a dead mount or a lease, so a start that overstays its turn
// goes on by itself while the next one begins.
const (
	turn = 250 * time.Millisecond
	// shortTurn applies while a start is overdue: what holds one up often holds up many.
	shortTurn = 20 * time.Millisecond
	// stuckAfter is how much longer it takes for a start to be reported, and to be given up if asked.
	stuckAfter = 750 * time.Millisecond
)

// ErrGivenUp is the result of a start that was stuck when it was cancelled.
var ErrGivenUp = errors.New("gave up waiting")

// turns is what a Spawner knows of the starts that have overstayed.
type turns struct {
	overdue atomic.Int32
	// blocked maps what given-up starts still wait for to the end of that wait. Each
	// holds a thread, so a later start waits on the channel and not in the kernel.
	blocked sync.Map
}

// progress is how far one start has come. It is shared with whoever watches it.
type progress struct {
	mu       sync.Mutex
	awaited  string
	answered chan struct{} // closed with the call of OnStart
}

// inTurn does a part of a launch, and returns when that is done or has had its turn.
func (l *launch) inTurn(part func()) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		defer func() {
			if cause := recover(); cause != nil {
				l.spawner.Log.Error("internal error in a start", "panic", fmt.Sprint(cause), "stack", string(debug.Stack()))
				l.answer(nil, errors.New("internal error; halinit's log has the details"))
			}
		}()
		part()
	}()
	patience := turn
	if l.spawner.turns.overdue.Load() > 0 {
		patience = shortTurn
	}
	if !within(patience, done) {
		l.spawner.turns.overdue.Add(1)
		go l.watch(done)
	}
}

func within(patience time.Duration, done <-chan struct{}) bool {
	timer := time.NewTimer(patience)
	defer timer.Stop()
	select {
	case <-done:
		return true
	case <-timer.C:
		return false
	}
}

// watch says what an overdue part waits for, and gives up on it when asked to.
func (l *launch) watch(done <-chan struct{}) {
	defer l.spawner.turns.overdue.Add(-1)
	if within(stuckAfter, done) {
		return
	}
	for told := ""; ; {
		told = l.tellWait(told)
		select {
		case <-done:
			return
		case <-time.After(stuckAfter):
			continue
		case <-l.Cancel:
		case <-l.spawner.closing:
		}
		l.giveUp(told, done)
		return
	}
}

// giveUp answers for a launch that is stuck on something until done.
func (l *launch) giveUp(on string, done <-chan struct{}) {
	if !l.answer(nil, fmt.Errorf("%w for %s", ErrGivenUp, on)) {
		return
	}
	l.process.Signal(unix.SIGKILL)
	if _, taken := l.spawner.turns.blocked.LoadOrStore(on, done); !taken {
		go func() {
			<-done
			l.spawner.turns.blocked.Delete(on)
		}()
	}
}

// tellWait reports what the launch waits for, unless that has been told, and returns it.
func (l *launch) tellWait(told string) string {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.awaited != told && l.OnWait != nil && !l.isAnswered() {
		l.OnWait(l.awaited)
	}
	return l.awaited
}

// waitsFor names the next step, in words that follow "waiting for".
func (l *launch) waitsFor(what string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.awaited = what
}

// mayBlock comes before a step that can hold a thread. It fails if the launch has been given up.
func (l *launch) mayBlock(what string) error {
	l.waitsFor(what)
	entry, _ := l.spawner.turns.blocked.Load(what)
	if earlier, ok := entry.(<-chan struct{}); ok {
		select {
		case <-earlier:
		case <-l.answered:
		}
	}
	if l.isAnswered() {
		return ErrGivenUp
	}
	return nil
}

// answer calls OnStart, and reports whether it was the first to.
func (l *launch) answer(p *Process, err error) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.isAnswered() {
		return false
	}
	close(l.answered)
	l.OnStart(p, err)
	return true
}

func (l *launch) isAnswered() bool {
	select {
	case <-l.answered:
		return true
	default:
		return false
	}
}
