// Package systemd lets halinit run as a systemd unit: it reports the boot's
// progress, feeds the watchdog, and writes the log to the journal.
package systemd

import (
	"context"
	"log/slog"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
)

// unitVariables are addressed to halinit, and would mislead its services.
var unitVariables = []string{"NOTIFY_SOCKET", "WATCHDOG_USEC", "WATCHDOG_PID", "JOURNAL_STREAM"}

// WithoutUnitVariables returns the part of environ that services may inherit.
func WithoutUnitVariables(environ []string) []string {
	return slices.DeleteFunc(slices.Clone(environ), func(entry string) bool {
		name, _, _ := strings.Cut(entry, "=")
		return slices.Contains(unitVariables, name)
	})
}

// Unit is halinit's side of sd_notify.
type Unit struct {
	log *slog.Logger
}

// Detect returns the unit that halinit runs as, if something listens for its notices.
func Detect(log *slog.Logger) (unit Unit, ok bool) {
	return Unit{log: log}, os.Getenv("NOTIFY_SOCKET") != ""
}

// Ready reports that the boot has completed.
func (u Unit) Ready() { u.notify(daemon.SdNotifyReady) }

// Stopping reports that the shutdown has begun.
func (u Unit) Stopping() { u.notify(daemon.SdNotifyStopping) }

// Status sets the line that "systemctl status" shows.
func (u Unit) Status(line string) { u.notify("STATUS=" + strings.ReplaceAll(line, "\n", " ")) }

// FeedWatchdog pings the unit's watchdog, if it has one, until ctx ends. A ping
// is sent only after probe succeeds, so that a stuck supervisor is noticed.
func (u Unit) FeedWatchdog(ctx context.Context, probe func(context.Context) error) {
	timeout, err := daemon.SdWatchdogEnabled(false)
	if err != nil {
		u.log.Warn("cannot use systemd's watchdog", "error", err)
	}
	if timeout == 0 {
		return
	}
	ticker := time.NewTicker(timeout / 2)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			if probe(ctx) == nil {
				u.notify(daemon.SdNotifyWatchdog)
			}
		}
	}
}

func (u Unit) notify(state string) {
	if _, err := daemon.SdNotify(false, state); err != nil {
		u.log.Warn("cannot notify systemd", "state", state, "error", err)
	}
}
