// Command client, installed as broadcastradio_test, finds every tuner and scans
// to the next station on each.
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"time"

	radio "github.com/halinit/halinit/examples/hals/broadcastradio/android.hardware.broadcastradio/v2_0"
	"github.com/halinit/halinit/hal"
)

// listener is an ITunerCallback that puts what it hears into words.
type listener chan string

func (l listener) OnTuneFailed(_ context.Context, result radio.Result, _ radio.ProgramSelector) error {
	l <- fmt.Sprintf("no station (%v)", result)
	return nil
}

func (l listener) OnCurrentProgramInfoChanged(_ context.Context, info radio.ProgramInfo) error {
	name := "a station"
	for _, fact := range info.Metadata {
		if fact.Key == uint32(radio.MetadataKeyProgramName) {
			name = fact.StringValue
		}
	}
	l <- fmt.Sprintf("%s at %d kHz", name, info.PhysicallyTunedTo.Value)
	return nil
}

func main() {
	log.SetFlags(0)
	log.SetPrefix("broadcastradio_test: ")
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
	defer cancel()
	// This asks the service manager's listByInterface.
	instances, err := hal.Instances(ctx, radio.IBroadcastRadioDescriptor)
	if err != nil {
		return err
	}
	if len(instances) == 0 {
		return errors.New("this device has no tuner")
	}
	for _, instance := range instances {
		if err := scan(ctx, instance); err != nil {
			return fmt.Errorf("%s: %w", instance, err)
		}
	}
	return nil
}

func scan(ctx context.Context, instance string) error {
	tuner, err := radio.GetIBroadcastRadio(ctx, instance)
	if err != nil {
		return err
	}
	defer tuner.Release()
	about, err := tuner.GetProperties(ctx)
	if err != nil {
		return err
	}

	heard := make(listener, 1)
	result, session, err := tuner.OpenSession(ctx, radio.NewITunerCallback(heard))
	defer session.Release()
	if err == nil && result == radio.ResultOk {
		result, err = session.Scan(ctx, true, false)
	}
	if err != nil {
		return err
	}
	if result != radio.ResultOk {
		return fmt.Errorf("cannot scan: %v", result)
	}
	select {
	case playing := <-heard:
		fmt.Printf("%s (%s): %s\n", instance, about.Product, playing)
		return nil
	case <-ctx.Done():
		return fmt.Errorf("the scan did not end: %w", ctx.Err())
	}
}
