// Command client, installed as supplicant_test, starts the supplicant as a client
// of version 1.0, finds that it also speaks 1.1, adds an interface, and ends it.
package main

import (
	"context"
	"fmt"
	"log"
	"time"

	v10 "github.com/halinit/halinit/examples/hals/wifi/supplicant/android.hardware.wifi.supplicant/v1_0"
	v11 "github.com/halinit/halinit/examples/hals/wifi/supplicant/android.hardware.wifi.supplicant/v1_1"
)

func main() {
	log.SetFlags(0)
	log.SetPrefix("supplicant_test: ")
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
	defer cancel()
	old, err := v10.GetISupplicant(ctx, "default")
	if err != nil {
		return err
	}
	defer old.Release()
	level, err := old.GetDebugLevel(ctx)
	if err != nil {
		return err
	}
	fmt.Println("1.0: the debug level is", level)

	supplicant, err := v11.CastISupplicant(ctx, old)
	if err != nil {
		return err
	}
	defer supplicant.Release()
	if err := addInterface(ctx, supplicant); err != nil {
		return err
	}

	gone := make(chan struct{})
	supplicant.OnDeath(func() { close(gone) })
	if err := supplicant.Terminate(ctx); err != nil {
		return err
	}
	select {
	case <-gone:
		fmt.Println("1.1: it has terminated")
		return nil
	case <-ctx.Done():
		return fmt.Errorf("it did not terminate: %w", ctx.Err())
	}
}

func addInterface(ctx context.Context, supplicant *v11.ISupplicantProxy) error {
	status, iface, err := supplicant.AddInterface(ctx, v10.ISupplicantIfaceInfo{Type: v10.IfaceTypeSta, Name: "wlan0"})
	if err != nil {
		return err
	}
	if iface == nil {
		return fmt.Errorf("cannot add wlan0: %v %s", status.Code, status.DebugMessage)
	}
	defer iface.Release()
	_, name, err := iface.GetName(ctx)
	if err != nil {
		return err
	}
	fmt.Println("1.1: added", name)
	return nil
}
