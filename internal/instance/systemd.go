package instance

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

// systemdUnit is halinit's side of sd_notify: it reports how the boot and the services
// fare, and feeds the watchdog. A nil one does nothing.
//
// Sending can block, so changes are only noted, and run sends the latest.
type systemdUnit struct {
	log     *slog.Logger
	changed chan struct{}
	failing bool // only run uses it

	mu      sync.Mutex
	stage   status.Stage
	booted  bool
	running map[string]bool
}

// detectSystemd returns the unit that halinit runs as, or nil if nothing listens for its notices.
func detectSystemd(log *slog.Logger) *systemdUnit {
	if os.Getenv("NOTIFY_SOCKET") == "" {
		return nil
	}
	return &systemdUnit{log: log, changed: make(chan struct{}, 1), stage: status.Booting, running: map[string]bool{}}
}

// stageChanged notes how far the instance has come.
func (u *systemdUnit) stageChanged(stage status.Stage) {
	u.note(func() { u.stage, u.booted = stage, u.booted || stage == status.Booted })
}

// serviceChanged notes a service's state.
func (u *systemdUnit) serviceChanged(service status.Service) {
	u.note(func() {
		if service.State == status.Running {
			u.running[service.Name] = true
		} else {
			delete(u.running, service.Name)
		}
	})
}

func (u *systemdUnit) note(change func()) {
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

// run keeps systemd informed until ctx ends. It pings the watchdog only after
// probe succeeds, so that a stuck supervisor is noticed.
func (u *systemdUnit) run(ctx context.Context, probe func(context.Context) error) {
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
func (u *systemdUnit) state() string {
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

func (u *systemdUnit) send(state string) {
	_, err := daemon.SdNotify(false, state)
	if err != nil && !u.failing {
		u.log.Warn("cannot notify systemd", "error", err)
	}
	u.failing = err != nil
}
