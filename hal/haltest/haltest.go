// Package haltest gives a Go test a service manager of its own. It needs no root and
// no running halinit, and parallel tests do not meet:
//
//	func TestLamp(t *testing.T) {
//		ctx := haltest.New(t)
//		lamp.RegisterILamp(ctx, "default", &lampService{})
//		light, err := lamp.GetILamp(ctx, "default")
//		...
//	}
//
// The test's HALs and clients are one process to the manager. Their arguments and
// results are encoded as always, but a oneway call has run when it returns, and a
// lazy HAL never goes idle.
package haltest

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/halinit/halinit/hal/internal/link"
	"github.com/halinit/halinit/internal/manager/solo"
	"github.com/halinit/halinit/internal/sys/rundir"
	"github.com/halinit/halinit/internal/text/fqname"
	"github.com/halinit/halinit/sm"
)

// New starts a manager that lasts until the test ends, and returns the context that
// leads to it. Package hal, and so the generated Get and Register functions, use that
// manager whenever they are given the context, or one made from it.
//
// Anything may be registered. Getting a HAL that has not been fails at once, unless it
// is among the expected ones, such as "com.example.lamp@1.0::ILamp/default". Those are
// waited for, which suits a server that starts on another goroutine or in a child process.
func New(tb testing.TB, expected ...string) context.Context {
	tb.Helper()
	for _, name := range expected {
		if _, err := fqname.ParseInstance(name); err != nil {
			tb.Fatalf("haltest: %v", err)
		}
	}
	manager := sm.New(sm.Options{IdleTime: func() time.Duration { return 24 * time.Hour }})
	manager.Configure(nil, []sm.Service{{Name: tb.Name(), Interfaces: expected, Active: true}})
	dir, stop, err := solo.Serve(manager)
	if err != nil {
		tb.Fatalf("haltest: cannot start a service manager: %v", err)
	}
	l, err := link.Dial(context.Background(), string(dir))
	if err != nil {
		tb.Fatalf("haltest: %v", errors.Join(err, stop()))
	}
	tb.Cleanup(func() {
		if err := errors.Join(l.Conn.Close(), stop()); err != nil {
			tb.Errorf("haltest: cannot stop the service manager: %v", err)
		}
	})
	return link.WithPrivate(tb.Context(), l)
}

// Env returns the NAME=VALUE that leads a child process, such as a client under test
// or "halinit mock", to the manager of a context from [New]. It panics for any other.
func Env(ctx context.Context) string {
	l := link.Private(ctx)
	if l == nil {
		panic("haltest: the context does not come from New")
	}
	return rundir.EnvVar + "=" + l.RuntimeDir
}
