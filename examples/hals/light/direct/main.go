// Command direct, installed as light_legacy_test, turns on the backlight as
// programs did before HIDL: it loads the C module itself, and needs no halinit.
package main

import (
	"context"
	"fmt"
	"log"

	light "github.com/halinit/halinit/examples/hals/light/android.hardware.light/v2_0"
	"github.com/halinit/halinit/examples/hals/light/lights"
)

func main() {
	log.SetFlags(0)
	log.SetPrefix("light_legacy_test: ")
	module, err := lights.Open()
	if err != nil {
		log.Fatal(err)
	}
	status, err := module.SetLight(context.Background(), light.TypeBacklight, light.LightState{Color: 0xffffffff})
	if err != nil {
		log.Fatal(err)
	}
	if status != light.StatusSuccess {
		log.Fatal("cannot set the backlight: ", status)
	}
	fmt.Println("the backlight is on")
}
