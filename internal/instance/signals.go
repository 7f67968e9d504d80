package instance

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"github.com/halinit/halinit/internal/text/termtext"
)

const lastSignal = 64

// signals holds what has been caught and not yet relayed. Those that ask for an
// end have their own queue, so that a storm of others cannot crowd them out.
type signals struct {
	ending, other chan os.Signal
	// hangUpEnds is set if losing the terminal should shut the instance down.
	hangUpEnds bool
}

// catchSignals keeps every signal from ending the process from now on. None is
// ignored instead, because children would inherit that.
func catchSignals(hasCommand bool) *signals {
	s := &signals{
		ending:     make(chan os.Signal, lastSignal),
		other:      make(chan os.Signal, lastSignal),
		hangUpEnds: !hasCommand && termtext.IsTerminal(os.Stderr),
	}
	for number := syscall.Signal(1); number <= lastSignal; number++ {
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
	return s
}

func (s *signals) relay(ctx context.Context, to func(os.Signal)) {
	for {
		select {
		case caught := <-s.ending:
			to(caught)
		case caught := <-s.other:
			if caught == syscall.SIGHUP && s.hangUpEnds {
				caught = syscall.SIGTERM
			}
			to(caught)
		case <-ctx.Done():
			return
		}
	}
}
