// Package properties reads, sets and waits for the system properties of a running halinit.
//
// A property is a string with a dotted name, shared by every process in the
// container. Reads come straight from shared memory, with no lock and no system
// call. Sets go to halinit, which applies Android's rules:
//
//   - A name consists of letters, digits and _ - @ : . and has no dot first, last or doubled.
//   - A value is UTF-8 of at most 91 bytes. There is no deleting, only the empty value.
//   - ro.* properties can be set once, and may be longer.
//   - persist.* properties are on disk by the time the set returns.
//   - ctl.start, ctl.stop and the other ctl.* names act on a service and are not stored.
package properties

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"syscall"
	"time"

	"github.com/halinit/halinit/internal/prop/area"
	"github.com/halinit/halinit/internal/prop/lifeline"
	"github.com/halinit/halinit/internal/prop/setproto"
	"github.com/halinit/halinit/internal/sys/rundir"
	"github.com/halinit/halinit/internal/text/proprule"
)

// Errors to test for with [errors.Is].
var (
	// ErrNotRunning means that no halinit was found, or that it has ended.
	ErrNotRunning = rundir.ErrNotRunning
	// ErrInvalidName means that a name breaks the rules.
	ErrInvalidName = proprule.ErrInvalidName
	// ErrInvalidValue means that a value breaks the rules, or is not of the property's type.
	ErrInvalidValue = proprule.ErrInvalidValue
	// ErrReadOnly means that an ro.* property is already set.
	ErrReadOnly = proprule.ErrReadOnly
	// ErrPermission means that the caller may not set the property.
	ErrPermission = proprule.ErrPermission
)

var errEnded = fmt.Errorf("%w: it has exited", ErrNotRunning)

// concurrentSets keeps one client well within halinit's limit on connections.
const concurrentSets = 32

// Client is a view of one instance's properties. It is safe for concurrent use.
// It does not follow a restart of halinit: after [ErrNotRunning], open a new one.
type Client struct {
	dir  rundir.Dir
	area *area.Area
	line *lifeline.Line
	bell bell
	sets chan struct{} // a token for each set under way

	life context.Context // ends with halinit, or at Close
	end  context.CancelCauseFunc
}

// Open connects to the halinit whose runtime folder $HALINIT_RUNTIME_DIR names,
// or else to the one in the usual places.
func Open() (*Client, error) {
	dir, err := rundir.Find()
	if err != nil {
		return nil, err
	}
	return OpenDir(string(dir))
}

// OpenDir connects to the halinit with that runtime folder.
func OpenDir(runtimeDir string) (*Client, error) {
	c := &Client{dir: rundir.Dir(runtimeDir), sets: make(chan struct{}, concurrentSets)}
	// The line comes first, so that it can never belong to a later instance than the area.
	var err error
	if c.line, err = lifeline.Open(c.dir); err == nil {
		if c.area, err = area.Open(c.dir.Path(rundir.PropertyArea)); err != nil {
			c.line.Close()
		}
	}
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w: looked in %s", ErrNotRunning, runtimeDir)
	} else if err != nil {
		return nil, fmt.Errorf("cannot read properties: %w", err)
	}
	c.bell.area = c.area
	c.life, c.end = context.WithCancelCause(context.Background())
	go func() {
		c.line.Wait()
		c.end(errEnded)
	}()
	return c, nil
}

// Close ends the client's waits and watches with an error that matches [fs.ErrClosed].
func (c *Client) Close() error {
	c.end(fmt.Errorf("the property client is closed: %w", fs.ErrClosed))
	return c.line.Close()
}

// Get returns the value of a property, or "" if it is not set.
func (c *Client) Get(name string) string {
	value, _ := c.area.Lookup(name)
	return value
}

// Lookup is like [Client.Get], but tells an empty property from one that was never set.
func (c *Client) Lookup(name string) (value string, ok bool) { return c.area.Lookup(name) }

// All returns a copy of every property.
func (c *Client) All() map[string]string { return c.area.All() }

// Set sets a property, and returns once every process can read the new value.
// If ctx ends first, the set may still take effect.
func (c *Client) Set(ctx context.Context, name, value string) error {
	err := proprule.Check(name, value)
	if err == nil {
		err = c.send(ctx, name, value)
	}
	if err != nil {
		return proprule.SetError(name, err)
	}
	return nil
}

func (c *Client) send(ctx context.Context, name, value string) error {
	select {
	case c.sets <- struct{}{}:
		defer func() { <-c.sets }()
	case <-ctx.Done():
		return ctx.Err()
	}
	conn, err := c.dial(ctx)
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()

	// A refusal can arrive before the request has left, so the reply counts for more than the write.
	_, _ = conn.Write(setproto.AppendRequest(nil, name, value))
	switch err := setproto.ReadReply(conn); {
	case err == nil, errors.As(err, new(*setproto.Error)):
		return err
	case ctx.Err() != nil:
		return ctx.Err()
	}
	return fmt.Errorf("%w: it went away before it answered", ErrNotRunning)
}

// dial waits its turn while the socket's backlog is full, which a non-blocking connect does not.
func (c *Client) dial(ctx context.Context) (*net.UnixConn, error) {
	for pause := time.Millisecond; ; pause = min(2*pause, 100*time.Millisecond) {
		if err := context.Cause(c.life); err != nil {
			return nil, err
		}
		conn, err := c.dir.Dial(ctx, "unix", rundir.PropertySocket)
		if errors.Is(err, syscall.ECONNREFUSED) || errors.Is(err, fs.ErrNotExist) {
			return nil, errEnded
		}
		if !errors.Is(err, syscall.EAGAIN) {
			return conn, err
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}
