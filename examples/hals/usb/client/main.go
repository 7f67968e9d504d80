// Command client, installed as usb_test, shows the ports and makes one a host:
// port0, or the one that its argument names.
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"time"

	usb "github.com/halinit/halinit/examples/hals/usb/android.hardware.usb/v1_0"
)

// listener is an IUsbCallback. It prints each answer, and sends how it went.
type listener chan error

func (l listener) NotifyPortStatusChange(_ context.Context, ports []usb.PortStatus, status usb.Status) error {
	for _, port := range ports {
		fmt.Printf("%s: data %v, power %v\n", port.PortName, port.CurrentDataRole, port.CurrentPowerRole)
	}
	l <- failure("cannot list the ports", status)
	return nil
}

func (l listener) NotifyRoleSwitchStatus(_ context.Context, port string, role usb.PortRole, status usb.Status) error {
	if status == usb.StatusSuccess {
		fmt.Printf("%s: switched its %v\n", port, role.Type)
	}
	l <- failure("cannot switch "+port, status)
	return nil
}

func failure(what string, status usb.Status) error {
	if status == usb.StatusSuccess {
		return nil
	}
	return fmt.Errorf("%s: %v", what, status)
}

func main() {
	log.SetFlags(0)
	log.SetPrefix("usb_test: ")
	port := "port0"
	if len(os.Args) > 1 {
		port = os.Args[1]
	}
	if err := run(port); err != nil {
		log.Fatal(err)
	}
}

func run(port string) error {
	ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
	defer cancel()
	ports, err := usb.GetIUsb(ctx, "default")
	if err != nil {
		return err
	}
	defer ports.Release()

	// None of these waits for the one before, yet they run in this order.
	answers := make(listener)
	err = errors.Join(
		ports.SetCallback(ctx, usb.NewIUsbCallback(answers)),
		ports.QueryPortStatus(ctx),
		ports.SwitchRole(ctx, port, usb.PortRole{Type: usb.PortRoleTypeDataRole, Role: uint32(usb.PortDataRoleHost)}),
	)
	// The ports, the switch, and the ports again.
	for left := 3; left > 0 && err == nil; left-- {
		select {
		case err = <-answers:
		case <-ctx.Done():
			err = fmt.Errorf("the HAL did not answer: %w", ctx.Err())
		}
	}
	return err
}
