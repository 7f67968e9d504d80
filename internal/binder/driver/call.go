package driver

import (
	"context"
	"log/slog"
	"os"
	"runtime/debug"
	"sync"

	"github.com/halinit/halinit/internal/sys/peer"
)

// Call is one incoming transaction, and the context of its handler. A handler
// may keep it, so a driver makes a new one for each transaction.
type Call struct {
	context.Context // ends when the driver closes

	Code   uint32
	Caller peer.Cred // the kernel's driver reports no GID, and no PID for a oneway call
	Logger *slog.Logger
	// Target is the number of the caller's [Numbered] object, or 0 if the driver has none.
	Target int64
	// Chain is the driver's own record of who waits for this call, by which it
	// routes the calls that the handler makes. The driver must expect to meet it
	// on several goroutines at once, and after the handler has returned.
	Chain Chain

	mu       sync.Mutex
	after    []func()
	finished bool
}

// Self returns this process as a caller.
func Self() peer.Cred {
	return peer.Cred{PID: os.Getpid(), UID: uint32(os.Geteuid()), GID: uint32(os.Getegid())}
}

// Chain is a driver's record of a running call.
type Chain interface {
	// Driver returns the driver that received the call.
	Driver() Driver
}

type callKey struct{}

// Value implements [context.Context].
func (c *Call) Value(key any) any {
	if key == (callKey{}) {
		return c
	}
	return c.Context.Value(key)
}

// CallOf returns the call whose handler ctx descends from, or nil.
func CallOf(ctx context.Context) *Call {
	call, _ := ctx.Value(callKey{}).(*Call)
	return call
}

// AfterReply has f run by Finish, or at once if that is past.
func (c *Call) AfterReply(f func()) {
	c.mu.Lock()
	finished := c.finished
	if !finished {
		c.after = append(c.after, f)
	}
	c.mu.Unlock()
	if finished {
		f()
	}
}

// Finish is called by the driver once the reply is on its way, or the handler of
// a oneway call has returned.
func (c *Call) Finish() {
	c.mu.Lock()
	after := c.after
	c.after, c.finished = nil, true
	c.mu.Unlock()
	for _, f := range after {
		c.runGuarded(f)
	}
}

func (c *Call) runGuarded(f func()) {
	defer func() {
		if cause := recover(); cause != nil {
			c.LogPanic(cause)
		}
	}()
	f()
}

// LogPanic reports a recovered panic, with the stack of the deferred call.
func (c *Call) LogPanic(cause any) {
	c.Logger.Error("a binder call's handler panicked",
		"code", c.Code, "caller", c.Caller.String(), "panic", cause, "stack", string(debug.Stack()))
}
