package instance

import (
	"context"
	"log/slog"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/halinit/halinit/internal/sys/sigaction"
	"github.com/halinit/halinit/internal/text/termtext"
	"github.com/halinit/halinit/supervisor"
)

const (
	// firstRealTime is the first real-time signal that Go lets a program catch.
	firstRealTime, lastSignal = 35, 64
	// threadSignal serves only calls such as syscall.Setuid, which halinit never makes.
	threadSignal = 33

	// Real-time signals queue up, and a thread that begins to handle them runs nothing
	// else until the queue is empty. So more than floodSize in short order make
	// halinit deaf to them for floodPause.
	floodSize  = 32
	floodPause = time.Second
)

// signals holds what has been caught and not yet relayed. Those that ask for an
// end have their own queue, so that a storm of others cannot crowd them out.
type signals struct {
	ending, other chan os.Signal
	// hangUpEnds is set if losing the terminal should shut the instance down.
	hangUpEnds bool
	caught     sigaction.Action // the Go runtime's handler
}

// catchSignals keeps every signal from ending the process from now on.
func catchSignals(hasCommand bool) *signals {
	s := &signals{
		ending:     make(chan os.Signal, lastSignal),
		other:      make(chan os.Signal, lastSignal),
		hangUpEnds: !hasCommand && termtext.IsTerminal(os.Stderr),
	}
	// Each takes a round trip to another thread, and only a command has a use for the real-time ones.
	for number := syscall.Signal(1); number < firstRealTime || hasCommand && number <= lastSignal; number++ {
		switch number {
		case syscall.SIGCHLD, syscall.SIGURG, syscall.SIGPROF, syscall.SIGTTIN, syscall.SIGTTOU:
			// These concern the reaper, the Go runtime and the terminal.
		case syscall.SIGPIPE:
			signal.Notify(make(chan os.Signal, 1), number)
		case syscall.SIGTERM, syscall.SIGINT, syscall.SIGQUIT, syscall.SIGPWR:
			signal.Notify(s.ending, number)
		default:
			signal.Notify(s.other, number)
		}
	}
	s.caught = sigaction.Of(firstRealTime)
	sigaction.Ignore.Apply(threadSignal)
	if !hasCommand {
		setRealTime(sigaction.Ignore) // There is nobody to pass them on to.
	}
	return s
}

func setRealTime(action sigaction.Action) {
	for number := syscall.Signal(firstRealTime); number <= lastSignal; number++ {
		action.Apply(number)
	}
}

func (s *signals) relay(ctx context.Context, to *supervisor.Supervisor, log *slog.Logger) {
	var flood floodGate
	for {
		select {
		case caught := <-s.ending:
			to.Signal(caught)
		case caught := <-s.other:
			switch number, _ := caught.(syscall.Signal); {
			case number == syscall.SIGHUP && s.hangUpEnds:
				to.HangUp()
			case number < firstRealTime || flood.admits(log):
				to.Signal(caught)
			}
		case <-flood.reopen:
			flood.reopen = nil
			setRealTime(s.caught)
		case <-ctx.Done():
			return
		}
	}
}

// floodGate counts real-time signals.
type floodGate struct {
	since  time.Time
	count  int
	reopen <-chan time.Time // nil while it is open
	warned bool
}

// admits reports whether one more may be passed on.
func (g *floodGate) admits(log *slog.Logger) bool {
	if g.reopen != nil {
		return false
	}
	// The count outlasts a pause, so a flood that goes on is stopped at its first signal.
	if time.Since(g.since) > 2*floodPause {
		g.since, g.count = time.Now(), 0
	}
	if g.count++; g.count > floodSize {
		setRealTime(sigaction.Ignore)
		g.since, g.reopen = time.Now(), time.After(floodPause)
		if !g.warned {
			g.warned = true
			log.Warn("real-time signals come in a flood, so most are dropped and not passed on to the command")
		}
	}
	return true
}
