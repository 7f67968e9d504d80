package hwbinder

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"

	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/binder/tap"
	"github.com/halinit/halinit/internal/sys/rundir"
)

// Options adjusts [Open]. The zero value suits most programs.
type Options struct {
	// MaxHandlers bounds the incoming calls that run at once. The default is 16.
	MaxHandlers int
	// Logger hears of handlers that panic. The default is [slog.Default].
	Logger *slog.Logger
	// RuntimeDir is halinit's runtime folder. The default is $HALINIT_RUNTIME_DIR,
	// else the first of the usual places where a halinit runs.
	RuntimeDir string
}

// Conn is a connection to a running halinit's binder domain. A process needs only
// one, and references that came by one cannot be sent by another.
type Conn struct {
	driver driver.Driver
	tap    *tap.Tap
}

// Open connects by whichever driver the running halinit uses. From then on, the
// objects that are sent by the connection are served in the background.
func Open(ctx context.Context, options Options) (*Conn, error) {
	dir := rundir.Dir(options.RuntimeDir)
	if dir == "" {
		var err error
		if dir, err = rundir.Find(); err != nil {
			return nil, err
		}
	}
	transport, err := dir.Transport()
	if err != nil {
		return nil, err
	}
	observer := tap.Open(dir, os.Getpid())
	config := driver.Config{MaxHandlers: options.MaxHandlers, Logger: options.Logger, Observer: observer}.WithDefaults()
	d, err := openDriver(ctx, dir, transport, config)
	if err != nil {
		return nil, fmt.Errorf("cannot open hwbinder: %w", err)
	}
	return &Conn{d, observer}, nil
}

// ContextObject returns a reference to handle 0, the service manager.
func (c *Conn) ContextObject() (*Binder, error) {
	object, err := c.driver.ContextObject()
	if err != nil {
		return nil, err
	}
	return adopt(object), nil
}

// Done is closed once the connection has been closed, or has lost halinit.
func (c *Conn) Done() <-chan struct{} { return c.driver.Done() }

// Close ends the connection. To other processes that is as if this one had died.
// Calls under way fail with [ErrDeadObject], and handlers' contexts are cancelled.
func (c *Conn) Close() error { return errors.Join(c.driver.Close(), c.tap.Close()) }
