package hwbinder_test

import (
	"context"
	"errors"
	"fmt"
	"log"

	"github.com/halinit/halinit/hwbinder"
)

const greeterDescriptor = "example@1.0::IGreeter"

// greeter has one method: greet(string name) generates (string greeting).
type greeter struct{}

func (greeter) Transact(_ context.Context, code uint32, request, reply *hwbinder.Parcel) error {
	if code != 1 || reply == nil {
		return hwbinder.ErrUnknownTransaction
	}
	request.ReadToken(greeterDescriptor)
	name := request.ReadString()
	if err := request.Err(); err != nil {
		return err
	}
	if name == "" {
		return fmt.Errorf("%w: nobody to greet", hwbinder.ErrIllegalArgument)
	}
	reply.WriteOK()
	reply.WriteString("hello, " + name)
	return nil
}

func greet(ctx context.Context, object *hwbinder.Binder, name string) (string, error) {
	request := hwbinder.NewRequest(greeterDescriptor)
	defer request.Release()
	request.WriteString(name)
	reply, err := object.Call(ctx, 1, request)
	if err != nil {
		return "", err
	}
	defer reply.Release()
	if err := reply.ReadOK(); err != nil {
		return "", err
	}
	return reply.ReadString(), reply.Err()
}

// This is what halgen's stubs and proxies do. An object in another process is
// called in just the same way.
func Example() {
	ctx, object := context.Background(), hwbinder.NewBinder(greeter{})

	greeting, err := greet(ctx, object, "world")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(greeting)

	if _, err := greet(ctx, object, ""); errors.Is(err, hwbinder.ErrIllegalArgument) {
		fmt.Println(err)
	}
	// Output:
	// hello, world
	// illegal argument: nobody to greet
}
