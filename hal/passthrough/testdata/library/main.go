// Command library is a plugin with one good fetch function and some bad ones.
package main

import (
	"errors"

	"github.com/halinit/halinit/hwbinder"
	base "github.com/halinit/halinit/interfaces/base/v1_0"
)

func HIDL_FETCH_IBase(instance string) (*hwbinder.Binder, error) {
	switch instance {
	case "default":
		return base.NewIBase(new(int)).Binder(), nil
	case "broken":
		return nil, errors.New("the hardware is on fire")
	}
	return nil, nil
}

func HIDL_FETCH_IImpostor(instance string) (*hwbinder.Binder, error) {
	return HIDL_FETCH_IBase(instance)
}

func HIDL_FETCH_IMistyped() {}

func main() {}
