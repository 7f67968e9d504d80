// Command client, installed as freg_test, prints the value of the freg register.
package main

import (
	"context"
	"fmt"
	"log"
	"time"

	freg "github.com/halinit/halinit/examples/hals/freg/android.hardware.freg/v1_0"
)

func main() {
	log.SetFlags(0)
	log.SetPrefix("freg_test: ")
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	device, err := freg.GetIFreg(ctx, "default")
	if err != nil {
		return err
	}
	defer device.Release()
	value, err := device.GetReg1(ctx)
	if err != nil {
		return fmt.Errorf("cannot read the register: %w", err)
	}
	fmt.Println("val =", value)
	return nil
}
