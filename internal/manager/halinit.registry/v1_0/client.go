// Package registry is how halinit's own clients learn more from the service
// manager than Android's interface has room for.
package registry

//go:generate go run ../../../../cmd/halgen -r halinit.registry:.. -L go -o ../.. halinit.registry@1.0

import (
	"context"
	"errors"

	manager12 "github.com/halinit/halinit/interfaces/manager/v1_2"
)

// Handlers is the smallest handler pool that the service manager needs, so that callers
// who stall in add, the one method that calls them back, cannot hold up the rest.
const Handlers = 64

// The values of Entry.State.
const (
	StateRunning     = "running"     // registered
	StateStarting    = "starting"    // its service is up, or on its way, but has not registered it
	StateLazy        = "lazy"        // its service is down, and a client would start it
	StatePassthrough = "passthrough" // clients load it as a library
	StateDeclared    = "declared"    // in a manifest, but in no interface line
	StateUndeclared  = "undeclared"  // in an interface line, but in no manifest
)

// Find asks the service manager for its IRegistry.
func Find(ctx context.Context, manager *manager12.IServiceManagerProxy) (*IRegistryProxy, error) {
	service, err := manager.Get(ctx, IRegistryDescriptor, "default")
	if err != nil {
		return nil, err
	}
	if service == nil {
		return nil, errors.New("it is not halinit's")
	}
	return AsIRegistry(service.Binder()), nil
}
