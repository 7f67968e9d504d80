// Command client, installed as ir_test, lists the ir HAL's carriers and sends the
// start of an NEC remote control's frame.
package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log"
	"time"

	ir "github.com/halinit/halinit/examples/hals/ir/android.hardware.ir/v1_0"
)

const carrier = 38000

var errFailed = errors.New("the HAL reported a failure; halinit's output says why")

func main() {
	log.SetFlags(0)
	log.SetPrefix("ir_test: ")
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	device, err := ir.GetIConsumerIr(ctx, "default")
	if err != nil {
		return err
	}
	defer device.Release()

	ok, bands, err := device.GetCarrierFreqs(ctx)
	if !ok {
		return fmt.Errorf("cannot list the carriers: %w", cmp.Or(err, errFailed))
	}
	for _, band := range bands {
		fmt.Printf("carrier %d-%d Hz\n", band.Min, band.Max)
	}

	pattern := []int32{9000, 4500, 560}
	if ok, err = device.Transmit(ctx, carrier, pattern); !ok {
		return fmt.Errorf("cannot transmit: %w", cmp.Or(err, errFailed))
	}
	fmt.Printf("sent %v at %d Hz\n", pattern, carrier)
	return nil
}
