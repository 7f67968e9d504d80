// Package lights implements ILight over the legacy C module "lights".
package lights

//go:generate go run github.com/halinit/halinit/cmd/halgen -r android.hardware:../.. -L go -o .. android.hardware.light@2.0

import (
	"context"
	"errors"
	"log"
	"maps"
	"slices"
	"strings"
	"sync"
	"syscall"
	"unsafe"

	"github.com/ebitengine/purego"

	light "github.com/halinit/halinit/examples/hals/light/android.hardware.light/v2_0"
	"github.com/halinit/halinit/hal/legacy"
)

// device is C's light_device_t.
type device struct {
	_        [legacy.DeviceHeaderSize]byte
	setLight uintptr
}

// Lights is the module's open devices.
type Lights struct {
	mu  sync.Mutex // Legacy modules do not expect concurrent calls.
	set map[light.Type]func(*light.LightState) int32
}

// Open loads the module and opens each light that it has.
func Open() (*Lights, error) {
	module, err := legacy.GetModule("lights")
	if err != nil {
		return nil, err
	}
	l := &Lights{set: map[light.Type]func(*light.LightState) int32{}}
	for kind := range light.TypeCount {
		opened, err := module.Open(strings.ToLower(kind.String()))
		if errors.Is(err, syscall.ENODEV) || errors.Is(err, syscall.EINVAL) {
			continue // The hardware has no such light.
		} else if err != nil {
			return nil, err
		}
		// LightState is laid out as light_state_t is.
		var setLight func(unsafe.Pointer, *light.LightState) int32
		purego.RegisterFunc(&setLight, (*device)(opened.Pointer()).setLight)
		l.set[kind] = func(state *light.LightState) int32 { return setLight(opened.Pointer(), state) }
	}
	return l, nil
}

// SetLight implements ILight.
func (l *Lights) SetLight(_ context.Context, kind light.Type, state light.LightState) (light.Status, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case l.set[kind] == nil:
		return light.StatusLightNotSupported, nil
	case state.BrightnessMode == light.BrightnessLowPersistence:
		return light.StatusBrightnessNotSupported, nil
	}
	if status := l.set[kind](&state); status != 0 {
		log.Printf("cannot set %v: %v", kind, syscall.Errno(-status))
		return light.StatusUnknown, nil
	}
	return light.StatusSuccess, nil
}

// GetSupportedTypes implements ILight.
func (l *Lights) GetSupportedTypes(context.Context) ([]light.Type, error) {
	return slices.Sorted(maps.Keys(l.set)), nil
}
