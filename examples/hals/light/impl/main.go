// Command impl is the light HAL's passthrough library, when it is built with
// -buildmode=plugin. Built as a program, it is a service with that library linked in.
package main

import (
	light "github.com/halinit/halinit/examples/hals/light/android.hardware.light/v2_0"
	"github.com/halinit/halinit/examples/hals/light/lights"
	"github.com/halinit/halinit/hal/passthrough"
	"github.com/halinit/halinit/hwbinder"
)

// HIDL_FETCH_ILight is what the loader looks for.
func HIDL_FETCH_ILight(instance string) (*hwbinder.Binder, error) { //nolint:revive // Android's name.
	if instance != "default" {
		return nil, nil
	}
	impl, err := lights.Open()
	if err != nil {
		return nil, err
	}
	return light.NewILight(impl).Binder(), nil
}

func main() {
	passthrough.Link(light.ILightDescriptor, HIDL_FETCH_ILight)
	passthrough.Main(light.ILightDescriptor)
}
