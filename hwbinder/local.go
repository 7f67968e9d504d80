package hwbinder

import (
	"context"
	"errors"
	"log/slog"
	"reflect"

	"github.com/halinit/halinit/internal/binder/driver"
)

// Handler is the code behind an object. halgen writes one for each interface.
type Handler interface {
	// Transact runs the method with that code, IBase's included. It writes
	// [Parcel.WriteOK] and the results to reply, which is nil for a oneway call.
	// It neither releases the parcels nor keeps them.
	//
	// An error replaces the reply. A bare [Status], or the request's own error,
	// fails the transaction; any other is sent as an [Exception].
	Transact(ctx context.Context, code uint32, request, reply *Parcel) error
}

// NewBinder returns a reference to an object in this process. Equal handlers are
// the same object; one that cannot be compared is a new object each time. Mind that
// in Go, values of an empty struct are equal, and pointers to them may be. The
// object lives while anyone, in any process, refers to it.
func NewBinder(h Handler) *Binder {
	if !reflect.ValueOf(h).Comparable() {
		h = &boxed{h}
	}
	return adopt(local{h})
}

// boxed gives an identity to a handler that has none.
type boxed struct{ Handler }

// Caller is the process that made a call, as the kernel reports it.
type Caller struct {
	UID uint32
	// PID is in halinit's PID namespace under the userspace driver. It is 0 for a
	// process outside that, and for a oneway call under the kernel's driver.
	PID int
}

// CallerOf returns who made the call that ctx belongs to. Outside a handler that
// is this process, as it is on Android.
func CallerOf(ctx context.Context) Caller {
	if call := driver.CallOf(ctx); call != nil {
		return Caller{UID: call.Caller.UID, PID: call.Caller.PID}
	}
	self := driver.Self()
	return Caller{UID: self.UID, PID: self.PID}
}

// AfterReply has f run once the call that ctx belongs to has been answered. It
// is how a handler lets go of a handle or binder that it made only to return.
// Outside a handler it does nothing, since the caller then gets the thing itself.
func AfterReply(ctx context.Context, f func()) {
	if call := driver.CallOf(ctx); call != nil {
		call.AfterReply(f)
	}
}

// local is a Handler as the drivers see it.
type local struct{ h Handler }

func (local) Acquire() {}
func (local) Release() {}

func (l local) handler() Handler {
	if box, ok := l.h.(*boxed); ok {
		return box.Handler
	}
	return l.h
}

// Describe implements [driver.Describer].
func (l local) Describe() driver.Description {
	if describer, ok := l.handler().(driver.Describer); ok {
		return describer.Describe()
	}
	return driver.Description{}
}

// Serve implements [driver.Local].
func (l local) Serve(call *driver.Call, request, reply *driver.Parcel) (status Status) {
	in := NewParcel()
	in.raw, *request = *request, in.raw
	var out *Parcel
	if reply != nil {
		out = NewParcel()
	}
	defer func() {
		if cause := recover(); cause != nil {
			call.LogPanic(cause)
			status = ErrUnknown
		}
		in.Release()
		if out != nil {
			out.raw, *reply = *reply, out.raw
			out.Release()
		}
	}()

	err := l.h.Transact(call, call.Code, in, out)
	if err == nil && out != nil && !out.fits(0) {
		err = out.err
	}
	if err == nil {
		return driver.OK
	}
	return answerError(call, err, in, out)
}

// answerError returns the status for a handler's error, or writes it to out.
func answerError(call *driver.Call, err error, in, out *Parcel) Status {
	_, bare := err.(Status) //nolint:errorlint // A wrapped one tells of some other call.
	status, isStatus := errors.AsType[Status](err)
	badRequest := isStatus && (bare || errors.Is(err, in.err))
	switch {
	case out == nil:
		level := slog.LevelWarn // The log is the only place where the error can go.
		if badRequest {
			level = slog.LevelDebug // Any client could fill it with these.
		}
		call.Logger.Log(call, level, "a oneway call failed", "code", call.Code, "caller", call.Caller.String(), "error", err)
		return ErrUnknown
	case isStatus && out.err != nil:
		call.Logger.Error("cannot send a binder call's results", "code", call.Code, "error", out.err)
		return status
	case badRequest && status != ErrDeadObject && status != driver.OK:
		return status
	}
	out.reset()
	out.writeException(err)
	return driver.OK
}

// transact calls the object from its own process. As on Android, even a oneway
// call has run by the time that it returns.
func (l local) transact(ctx context.Context, code uint32, request, reply *driver.Parcel) error {
	call := &driver.Call{Context: ctx, Code: code, Caller: driver.Self(), Logger: slog.Default()}
	if outer := driver.CallOf(ctx); outer != nil {
		call.Logger, call.Chain = outer.Logger, outer.Chain
	}
	defer call.Finish()

	copied := NewParcel()
	defer copied.Release()
	if err := copied.raw.CopyFrom(request); err != nil {
		return err
	}
	if status := l.Serve(call, &copied.raw, reply); status != driver.OK && reply != nil {
		return status
	}
	return nil
}
