package hal_test

import (
	"context"
	"errors"
	"fmt"
	"log"

	freg "github.com/halinit/halinit/examples/hals/freg/android.hardware.freg/v1_0"
	"github.com/halinit/halinit/hal"
)

type register uint64

func (r register) GetReg1(context.Context) (uint64, error) { return uint64(r), nil }

// A server and its client are usually two programs, but need not be.
func Example() {
	ctx := context.Background()
	if err := freg.RegisterIFreg(ctx, "example", register(97)); err != nil {
		log.Fatal(err)
	}

	device, err := freg.GetIFreg(ctx, "example")
	if err != nil {
		log.Fatal(err)
	}
	defer device.Release()
	fmt.Println(device.GetReg1(ctx))

	_, err = freg.GetIFreg(ctx, "misspelt")
	fmt.Println(errors.Is(err, hal.ErrNotDeclared))
	// Output:
	// 97 <nil>
	// true
}

// This is the whole main function of a lazy HAL.
func ExampleServe() {
	ctx := context.Background()
	if err := freg.RegisterLazyIFreg(ctx, "default", register(97)); err != nil {
		log.Fatal(err)
	}
	if err := hal.Serve(ctx); err != nil {
		log.Fatal(err)
	}
}
