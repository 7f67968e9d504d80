package passthrough_test

import (
	"context"
	"fmt"
	"log"

	"github.com/halinit/halinit/hal/passthrough"
	"github.com/halinit/halinit/hwbinder"
	base "github.com/halinit/halinit/interfaces/base/v1_0"
)

// An implementation that is linked in is found as its library would be.
func Example() {
	passthrough.Link(base.IBaseDescriptor, func(instance string) (*hwbinder.Binder, error) {
		fmt.Println("fetching", instance)
		return base.NewIBase(&instance).Binder(), nil
	})

	ctx := context.Background()
	service, err := passthrough.Load(ctx, base.IBaseDescriptor, "default")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(service.InterfaceDescriptor(ctx))
	// Output:
	// fetching default
	// android.hidl.base@1.0::IBase <nil>
}
