// Command halpeer is a HAL and its clients, written as any user's would be.
package main

//go:generate go run -C ../../.. ./cmd/halgen -r bench:bench -L go -o bench/echo bench.echo@1.0

import (
	"context"
	"sync/atomic"

	echo "github.com/halinit/halinit/bench/echo/bench.echo/v1_0"
	"github.com/halinit/halinit/bench/internal/load"
	"github.com/halinit/halinit/hal"
)

func main() {
	load.Main(map[string]func(load.Options) error{
		"serve":          func(o load.Options) error { return serve(o, echo.RegisterIEcho) },
		"serve-lazy":     func(o load.Options) error { return serve(o, echo.RegisterLazyIEcho) },
		"call":           withHAL(call),
		"post":           withHAL(post),
		"allocations":    withHAL(countAllocations),
		"first-call":     timeFirstCalls,
		"register-many":  registerMany,
		"read-property":  readProperty,
		"set-properties": setProperties,
	})
}

type server struct{ posted atomic.Uint64 }

func (*server) Echo(_ context.Context, message []byte) ([]byte, error) { return message, nil }
func (*server) Add(_ context.Context, a, b int64) (int64, error)       { return a + b, nil }
func (*server) Allocations(context.Context) (uint64, error)            { return load.Allocations(), nil }
func (s *server) Posted(context.Context) (uint64, error)               { return s.posted.Load(), nil }

func (s *server) Post(context.Context, []byte) error {
	s.posted.Add(1)
	return nil
}

func serve(o load.Options, register func(context.Context, string, echo.IEcho) error) error {
	ctx := context.Background()
	if err := register(ctx, o.Address, new(server)); err != nil {
		return err
	}
	load.Ready()
	return hal.Serve(ctx)
}
