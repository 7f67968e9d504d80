package sm_test

import (
	"context"
	"fmt"
	"log"

	manager "github.com/halinit/halinit/interfaces/manager/v1_2"
	"github.com/halinit/halinit/sm"
)

// A get that misses has the host start the service with that interface line.
func Example() {
	started := make(chan string)
	m := sm.New(sm.Options{Start: func(_ context.Context, name string) error {
		started <- name
		return nil
	}})
	defer m.Close()
	m.Configure(nil, []sm.Service{{Name: "lamp", Interfaces: []string{"com.example.lamp@1.0::ILamp/default"}}})

	client := manager.AsIServiceManager(m.Object())
	lamp, err := client.Get(context.Background(), "com.example.lamp@1.0::ILamp", "default")
	if err != nil {
		log.Print(err)
		return
	}
	fmt.Println("registered:", lamp != nil)
	fmt.Println("starting:", <-started)
	// Output:
	// registered: false
	// starting: com.example.lamp@1.0::ILamp/default
}
