package vintf_test

import (
	"fmt"
	"log"

	"github.com/halinit/halinit/sm/vintf"
)

func Example() {
	manifest, err := vintf.Load("testdata/root", nil)
	if err != nil {
		log.Fatal(err)
	}
	for _, declaration := range manifest.Declarations() {
		fmt.Println(declaration.Name, "at line", declaration.Line)
	}
	for _, version := range []string{"1.0", "1.3"} {
		_, declared := manifest.Lookup("android.hardware.usb@" + version + "::IUsb/default")
		fmt.Println(version, declared)
	}
	// Output:
	// android.hardware.usb@1.2::IUsb/default at line 5
	// 1.0 true
	// 1.3 false
}
