// Package driver is the seam between package hwbinder and the two things that
// can carry its transactions: the kernel's binder and halinit's userspace driver.
//
// hwbinder supplies the [Local] objects and encodes each [Parcel]. A driver
// supplies the [Remote] objects, moves parcels, and runs the handlers.
package driver

import (
	"context"
	"log/slog"
)

// DefaultHandlers is the size of a handler pool that its user did not choose.
const DefaultHandlers = 16

// Config is what every driver is opened with.
type Config struct {
	// MaxHandlers bounds the incoming calls that run at once. A nested call runs
	// on the goroutine that waits further up its chain, and does not count.
	MaxHandlers int
	// Logger hears of handlers that panic and peers that misbehave.
	Logger *slog.Logger
	// Context, if set, makes this process the context manager, and is the object
	// that every other process reaches as handle 0.
	Context Local
	// Observer sees the calls that the process serves.
	Observer Observer
}

// WithDefaults fills in the fields that were left zero.
func (c Config) WithDefaults() Config {
	if c.MaxHandlers <= 0 {
		c.MaxHandlers = DefaultHandlers
	}
	if c.Logger == nil {
		c.Logger = slog.Default()
	}
	if c.Observer == nil {
		c.Observer = Unobserved{}
	}
	return c
}

// Driver is one process's connection to a binder domain. It serves incoming
// calls from the moment it is opened.
type Driver interface {
	// ContextObject returns a counted reference to handle 0.
	ContextObject() (Object, error)
	// Done is closed once the driver has been closed or has lost its domain.
	Done() <-chan struct{}
	// Close ends the process's part in the domain, as its death would. It cancels
	// the contexts of running handlers, but does not wait for them.
	Close() error
}

// Object is what a parcel can refer to: a [Local] or a [Remote]. Values are
// comparable, and equal exactly when they stand for the same object.
type Object interface {
	// Acquire adds a count to one that the caller already has.
	Acquire()
	// Release gives up a count.
	Release()
}

// Local is an object that this process serves. A driver keeps the value for as
// long as another process holds a reference to it, and puts the same value into a
// parcel when the reference comes home. Only the userspace driver keeps a count on it meanwhile.
type Local interface {
	Object
	// Serve runs one transaction and never panics. reply is empty, or nil for a
	// oneway call. Any result but OK is sent in place of the reply. Serve may
	// exchange the parcels' storage; the driver resets both when it is done.
	Serve(call *Call, request, reply *Parcel) Status
}

// Remote is an object in another process. The process holds a reference to it
// while any count is outstanding. Methods are only called with a count held.
type Remote interface {
	Object
	// Transact sends request and fills the empty reply. A nil reply makes the call
	// oneway. The request stays the caller's, and the driver may rewrite only the
	// addresses and handles in it. A context from which [CallOf] gets a running
	// call of this driver continues that call's chain. Errors match a [Status] or
	// the context's error.
	Transact(ctx context.Context, code uint32, request, reply *Parcel) error
	// Lifetime returns a context that ends when the object dies, or the driver closes.
	Lifetime() context.Context
	// Holders says who else holds the object. Only the context manager may ask.
	Holders() (Holders, error)
	// WatchHolders calls changed, on another goroutine and one call at a time, soon
	// after the answer of Holders may have changed. Only the context manager may
	// ask, and it must keep a count until it calls stop, which does not wait.
	WatchHolders(changed func()) (stop func())
}

// Holders describes the processes that hold a reference to an object, leaving
// out its owner and the context manager.
type Holders struct {
	Count int
	// PIDs is nil under the kernel's driver, which does not tell.
	PIDs []int
}

// Anchor lets halinit's own packages reach the [Object] behind an
// hwbinder.Binder, which embeds it, without making that public.
type Anchor struct{ object Object }

// NewAnchor returns the anchor of object.
func NewAnchor(object Object) Anchor { return Anchor{object} }

func (a *Anchor) anchored() Object { return a.object }

// ObjectOf returns the object behind a *hwbinder.Binder. It adds no count.
func ObjectOf(binder interface{ anchored() Object }) Object { return binder.anchored() }
