package main

import (
	"context"
	"errors"
	"time"

	echo "github.com/halinit/halinit/bench/echo/bench.echo/v1_0"
	"github.com/halinit/halinit/bench/internal/load"
)

// withHAL gives a client its HAL, and a context that can be cancelled, since a
// real client's can.
func withHAL(client func(context.Context, load.Options, *echo.IEchoProxy) error) func(load.Options) error {
	return func(o load.Options) error {
		ctx, cancel := context.WithCancel(context.Background())
		defer cancel()
		hal, err := echo.GetIEcho(ctx, o.Address)
		if err != nil {
			return err
		}
		defer hal.Release()
		return client(ctx, o, hal)
	}
}

func call(ctx context.Context, o load.Options, hal *echo.IEchoProxy) error {
	return load.Drive(o, func(message []byte) ([]byte, error) { return hal.Echo(ctx, message) })
}

// post stops the clock only when the server has handled every call.
func post(ctx context.Context, o load.Options, hal *echo.IEchoProxy) error {
	const batch = 1000
	load.Ready()
	if err := load.Await(); err != nil {
		return err
	}
	message := make([]byte, o.Size)
	var result load.Result
	start := time.Now()
	for ; time.Since(start) < o.Duration; result.Calls += batch {
		for range batch {
			if err := hal.Post(ctx, message); err != nil {
				return err
			}
		}
	}
	for handled := uint64(0); handled < uint64(result.Calls); {
		var err error
		if handled, err = hal.Posted(ctx); err != nil {
			return err
		}
	}
	result.Elapsed = time.Since(start)
	return load.Report(result)
}

func countAllocations(ctx context.Context, _ load.Options, hal *echo.IEchoProxy) error {
	const calls = 100_000
	serverBefore, err := hal.Allocations(ctx)
	if err != nil {
		return err
	}
	clientBefore := load.Allocations()
	for i := range int64(calls) {
		if sum, err := hal.Add(ctx, i, 1); err != nil {
			return err
		} else if sum != i+1 {
			return errors.New("the sum is wrong")
		}
	}
	clientAfter := load.Allocations()
	serverAfter, err := hal.Allocations(ctx)
	if err != nil {
		return err
	}
	return load.Report(load.Allocs{
		Client: float64(clientAfter-clientBefore) / calls,
		Server: float64(serverAfter-serverBefore) / calls,
	})
}
