// Package everything is a HAL for tests, which has every kind of HIDL type.
package everything

import (
	"context"
	"fmt"

	"github.com/halinit/halinit/hwbinder"
	v0 "github.com/halinit/halinit/internal/testkit/everything/halinit.everything/v1_0"
	v1 "github.com/halinit/halinit/internal/testkit/everything/halinit.everything/v1_1"
)

//go:generate go run ../../../cmd/halgen -r halinit.everything:. -L go halinit.everything@1.1

// Echo returns an object whose methods answer with their arguments.
func Echo() *v1.IEchoProxy { return v1.NewIEcho(echo{}) }

type echo struct{}

func (echo) Scalars(_ context.Context, yes bool, i8 int8, u16 uint16, i64 int64, f32 float32, f64 float64, shade v0.Shade, flags v0.Flag) (
	bool, int8, uint16, int64, float32, float64, v0.Shade, v0.Flag, error,
) {
	return yes, i8, u16, i64, f32, f64, shade, flags, nil
}

func (echo) Everything(_ context.Context, value v0.Everything) (v0.Everything, error) {
	return value, nil
}

func (echo) Containers(_ context.Context, text string, numbers []int32, trees []v0.Tree, pair v0.Pair, bytes [3]byte) (
	string, []int32, []v0.Tree, v0.Pair, [3]byte, error,
) {
	return text, numbers, trees, pair, bytes, nil
}

func (echo) Unions(_ context.Context, overlay v0.Overlay, choice v0.Choice) (v0.Overlay, v0.Choice, error) {
	return overlay, choice, nil
}

func (echo) Resources(ctx context.Context, single *hwbinder.Handle, region hwbinder.Memory, queue hwbinder.Queue, more v0.Resources) (
	*hwbinder.Handle, hwbinder.Memory, hwbinder.Queue, v0.Resources, error,
) {
	hwbinder.AfterReply(ctx, func() {
		for _, handle := range Handles(single, region, queue, more) {
			_ = handle.Close() // Nothing was written through it.
		}
	})
	return single, region, queue, more, nil
}

// Handles returns every handle in the arguments or results of IEcho.resources.
func Handles(single *hwbinder.Handle, region hwbinder.Memory, queue hwbinder.Queue, more v0.Resources) []*hwbinder.Handle {
	return append([]*hwbinder.Handle{
		single, region.Handle, queue.Handle, more.Single, more.Region.Handle, more.Queue.Handle, more.Broadcast.Handle,
	}, more.Many...)
}

func (echo) Objects(_ context.Context, one *v0.IListenerProxy, many []*v0.IListenerProxy, envelope v0.IEchoEnvelope) (
	*v0.IListenerProxy, []*v0.IListenerProxy, v0.IEchoEnvelope, error,
) {
	return one, many, envelope, nil
}

func (echo) Address(_ context.Context, at uintptr) (uintptr, error) { return at, nil }

func (echo) Tell(ctx context.Context, listener *v0.IListenerProxy, text string) error {
	defer listener.Release()
	return listener.Hear(ctx, text)
}

func (echo) Fail(_ context.Context, why string) error {
	return fmt.Errorf("%w: %s", hwbinder.ErrIllegalArgument, why)
}

func (echo) Point(_ context.Context, value v1.IEchoPoint) (v1.IEchoPoint, error) { return value, nil }

func (echo) Debug(_ context.Context, fd *hwbinder.Handle, options []string) error {
	_, err := fmt.Fprintln(fd.Files[0], "echo", options)
	return err
}
