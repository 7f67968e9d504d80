package legacy_test

import (
	"errors"
	"fmt"
	"io/fs"
	"log"

	"github.com/halinit/halinit/hal/legacy"
)

func Example() {
	module, err := legacy.GetModule("teleporter")
	if errors.Is(err, fs.ErrNotExist) {
		fmt.Println("this device has no teleporter")
		return
	} else if err != nil {
		log.Fatal(err)
	}
	device, err := module.Open("main")
	if err != nil {
		log.Fatal(err)
	}
	defer device.Close()
	fmt.Println("opened", module.Name)
	// Output: this device has no teleporter
}
