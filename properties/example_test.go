package properties_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"

	"github.com/halinit/halinit/internal/prop/propserver"
	"github.com/halinit/halinit/internal/sys/rundir"
	"github.com/halinit/halinit/properties"
)

func Example() {
	defer standInForHalinit()()
	ctx := context.Background()

	client, err := properties.Open()
	if err != nil {
		log.Print(err)
		return
	}
	defer client.Close()

	go func() {
		if err := client.Set(ctx, "ro.app.version", "1.4"); err != nil {
			log.Print(err)
		}
	}()
	if err := client.Wait(ctx, "ro.app.version", "1.4"); err != nil {
		log.Print(err)
	}
	fmt.Println(client.Get("ro.app.version"))
	fmt.Println(errors.Is(client.Set(ctx, "ro.app.version", "2"), properties.ErrReadOnly))
	// Output:
	// 1.4
	// true
}

// standInForHalinit serves properties from this process until stop is called.
func standInForHalinit() (stop func()) {
	must := func(errs ...error) {
		if err := errors.Join(errs...); err != nil {
			log.Fatal(err)
		}
	}
	dir, err := os.MkdirTemp("", "example")
	must(err)
	claim, err := rundir.AcquireAt(rundir.Dir(dir))
	must(err)
	store, err := propserver.NewStore(propserver.StoreOptions{Runtime: claim.Dir})
	must(err)
	server, err := propserver.Serve(store, propserver.ServerOptions{})
	must(err, claim.Publish(rundir.Transport{}), os.Setenv(rundir.EnvVar, dir))
	return func() {
		must(server.Close(), store.Close(), claim.Release(), os.RemoveAll(dir), os.Unsetenv(rundir.EnvVar))
	}
}
