package hwbinder

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"sync"

	"github.com/halinit/halinit/internal/binder/driver"
)

// ErrReleased reports the use of a [Binder] after its release.
var ErrReleased = errors.New("the reference to the object has been released")

type anchor = driver.Anchor

// Binder is one reference to an object, in this process or another. Like an open
// file it has one owner, who releases it; [Binder.Clone] makes another. An object
// in another process counts this one as its client until all are released.
//
// A nil *Binder is the null object, and calls to it fail with [ErrNullPointer].
// The methods are safe for concurrent use.
type Binder struct {
	anchor

	mu       sync.Mutex
	released bool
	cleanup  runtime.Cleanup
	notices  map[*deathNotice]struct{}
}

type deathNotice struct{ stop func() bool }

// ID identifies an object, and can be the key of a map. Two references have
// equal IDs if they lead to the same object, provided neither has been released.
type ID struct{ object driver.Object }

// adopt makes a reference out of a count that the caller has.
func adopt(object driver.Object) *Binder {
	b := &Binder{anchor: driver.NewAnchor(object)}
	if _, remote := object.(driver.Remote); remote {
		b.cleanup = runtime.AddCleanup(b, driver.Object.Release, object)
	}
	return b
}

// acquire returns the object with a count, which outlasts a concurrent Release.
func (b *Binder) acquire() (driver.Object, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.released {
		return nil, ErrReleased
	}
	object := driver.ObjectOf(b)
	object.Acquire()
	return object, nil
}

// ID returns the identity of the object, or the zero ID for nil.
func (b *Binder) ID() ID {
	if b == nil {
		return ID{}
	}
	return ID{driver.ObjectOf(b)}
}

// Handler returns what [NewBinder] was given if the object is in this process,
// even if the reference has been abroad, and otherwise nil.
func (b *Binder) Handler() Handler {
	if object, ok := b.ID().object.(local); ok {
		return object.handler()
	}
	return nil
}

// Clone returns another reference to the object, to be released on its own. The
// clone of a released reference is released, and that of nil is nil.
func (b *Binder) Clone() *Binder {
	if b == nil {
		return nil
	}
	object, err := b.acquire()
	if err != nil {
		return &Binder{anchor: b.anchor, released: true}
	}
	return adopt(object)
}

// Release gives up the reference and cancels its death notices. Calls under way
// go on. It does nothing the second time, for nil, or for an object in this process.
func (b *Binder) Release() {
	remote, ok := b.ID().object.(driver.Remote)
	if !ok {
		return
	}
	b.mu.Lock()
	released, notices := b.released, b.notices
	b.released, b.notices = true, nil
	b.mu.Unlock()
	if released {
		return
	}
	for notice := range notices {
		notice.stop()
	}
	b.cleanup.Stop()
	runtime.KeepAlive(b) // Stop is sure to work only while b is reachable.
	remote.Release()
}

// OnDeath runs f on its own goroutine once the object's process has gone, even if
// it already has. An object in this process never dies. As with
// [context.AfterFunc], stop reports whether it kept f from running.
func (b *Binder) OnDeath(f func()) (stop func() bool) {
	remote, ok := b.ID().object.(driver.Remote)
	if ok {
		b.mu.Lock()
		defer b.mu.Unlock()
	}
	if !ok || b.released {
		return context.AfterFunc(context.Background(), f)
	}
	notice := new(deathNotice)
	forget := func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		delete(b.notices, notice)
	}
	// The function refers to b, so a pending notice keeps b from being collected.
	notice.stop = context.AfterFunc(remote.Lifetime(), func() {
		forget()
		f()
	})
	if b.notices == nil {
		b.notices = map[*deathNotice]struct{}{}
	}
	b.notices[notice] = struct{}{}
	return func() bool {
		forget()
		return notice.stop()
	}
}

// Call runs the method with that code and returns its reply, which starts with
// what [Parcel.ReadOK] reads. The caller releases both parcels.
//
// If ctx ends first, Call returns its error. The method may still run.
func (b *Binder) Call(ctx context.Context, code uint32, request *Parcel) (*Parcel, error) {
	reply := NewParcel()
	if err := b.transact(ctx, code, request, &reply.raw); err != nil {
		reply.Release()
		return nil, err
	}
	return reply, nil
}

// Send queues a oneway call, which runs even if this process then exits. The
// caller releases the request. If the object's process has fallen too far
// behind, Send fails with [ErrFailedTransaction].
func (b *Binder) Send(ctx context.Context, code uint32, request *Parcel) error {
	return b.transact(ctx, code, request, nil)
}

func (b *Binder) transact(ctx context.Context, code uint32, request *Parcel, reply *driver.Parcel) error {
	if b == nil {
		return fmt.Errorf("%w: cannot call a null object", ErrNullPointer)
	}
	if !request.fits(0) {
		return request.err
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	object, err := b.acquire()
	if err != nil {
		return err
	}
	defer object.Release()
	switch object := object.(type) {
	case driver.Remote:
		err = object.Transact(ctx, code, &request.raw, reply)
	case local:
		err = object.transact(ctx, code, &request.raw, reply)
	}
	if status, bare := err.(Status); bare { //nolint:errorlint // Only a bare one needs it.
		// Wrapped, a handler that passes it on is not taken to mean it of its own call.
		return fmt.Errorf("transaction failed: %w", status)
	}
	return err
}
