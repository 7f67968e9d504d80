package propserver_test

import (
	"fmt"
	"log"

	"github.com/halinit/halinit/properties/propserver"
)

func Example() {
	store, err := propserver.NewStore(propserver.StoreOptions{Initial: map[string]string{"ro.hardware": "demo"}})
	if err != nil {
		log.Fatal(err)
	}
	defer store.Close()
	store.OnChange(func(name, value string) { fmt.Println(name, "=", value) })

	fmt.Println(store.Set("app.mode", "fast"))
	fmt.Println(store.Set("ro.hardware", "other"))
	// Output:
	// app.mode = fast
	// <nil>
	// cannot set ro.hardware: read-only property: ro.* properties are set only once, and this one is already "demo"
}
