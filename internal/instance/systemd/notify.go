// Package systemd lets halinit run as a systemd unit: it reports how the boot and
// the services fare, and feeds the watchdog.
package systemd

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"

	"github.com/halinit/halinit/internal/boot/status"
)

// Unit is halinit's side of sd_notify. A nil Unit does nothing.
//
// Sending can block, so changes are only noted, and [Unit.Run] sends the latest.
type Unit struct {
	log     *slog.Logger
	changed chan struct{}
	failing bool // only Run uses it

	mu      sync.Mutex
	stage   status.Stage
	booted  bool
	running map[string]bool
}

// Detect returns the unit that halinit runs as, or nil if nothing listens for its notices.
func Detect(log *slog.Logger) *Unit {
	if os.Getenv("NOTIFY_SOCKET") == "" {
		return nil
	}
	return &Unit{log: log, changed: make(chan struct{}, 1), stage: status.Booting, running: map[string]bool{}}
}

// StageChanged notes how far the instance has come.
func (u *Unit) StageChanged(stage status.Stage) {
	u.note(func() { u.stage, u.booted = stage, u.booted || stage == status.Booted })
}

// ServiceChanged notes a service's state.
func (u *Unit) ServiceChanged(service status.Service) {
	u.note(func() {
		if service.State == status.Running {
			u.running[service.Name] = true
		} else {
			delete(u.running, service.Name)
		}
	})
}

func (u *Unit) note(change func()) {
	if u == nil {
		return
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	change()
	select {
	case u.changed <- struct{}{}:
	default:
	}
}

// Run keeps systemd informed until ctx ends. It pings the watchdog only after
// probe succeeds, so that a stuck supervisor is noticed.
func (u *Unit) Run(ctx context.Context, probe func(context.Context) error) {
	if u == nil {
		return
	}
	var watchdog <-chan time.Time
	if timeout, err := daemon.SdWatchdogEnabled(false); err != nil {
		u.log.Warn("cannot use systemd's watchdog", "error", err)
	} else if timeout > 0 {
		watchdog = time.Tick(timeout / 2)
	}
	for ctx.Err() == nil {
		select {
		case <-watchdog:
			if probe(ctx) == nil {
				u.send(daemon.SdNotifyWatchdog)
			}
		case <-u.changed:
			u.send(u.state())
		case <-ctx.Done():
		}
	}
	if len(u.changed) > 0 {
		u.send(u.state())
	}
}

// state says all that holds so far; systemd does not mind hearing it again.
func (u *Unit) state() string {
	u.mu.Lock()
	defer u.mu.Unlock()
	state := fmt.Sprintf("STATUS=%s; services running: %d", u.stage, len(u.running))
	if u.booted {
		state += "\n" + daemon.SdNotifyReady
	}
	if u.stage == status.ShuttingDown {
		state += "\n" + daemon.SdNotifyStopping
	}
	return state
}

func (u *Unit) send(state string) {
	_, err := daemon.SdNotify(false, state)
	if err != nil && !u.failing {
		u.log.Warn("cannot notify systemd", "error", err)
	}
	u.failing = err != nil
}
