// Command client, installed as light_test, lists the lights and makes one blink.
// The manifest decides whether the HAL runs in a service or in this process.
package main

import (
	"context"
	"fmt"
	"log"
	"time"

	light "github.com/halinit/halinit/examples/hals/light/android.hardware.light/v2_0"
	_ "github.com/halinit/halinit/hal/passthrough" // Lets GetILight load a library.
)

func main() {
	log.SetFlags(0)
	log.SetPrefix("light_test: ")
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
	defer cancel()
	lights, err := light.GetILight(ctx, "default")
	if err != nil {
		return err
	}
	defer lights.Release()

	if lights.Binder().Handler() != nil {
		fmt.Println("the HAL runs in this process")
	} else {
		fmt.Println("the HAL runs in a service")
	}
	types, err := lights.GetSupportedTypes(ctx)
	if err != nil {
		return err
	}
	fmt.Println("lights:", types)

	blink := light.LightState{Color: 0xff00ff00, FlashMode: light.FlashTimed, FlashOnMs: 500, FlashOffMs: 2000}
	status, err := lights.SetLight(ctx, light.TypeNotifications, blink)
	if err != nil {
		return err
	}
	if status != light.StatusSuccess {
		return fmt.Errorf("cannot set the notification light: %v", status)
	}
	fmt.Println("the notification light blinks green")
	return nil
}
