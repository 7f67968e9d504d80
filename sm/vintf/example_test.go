package vintf_test

import (
	"fmt"
	"log"

	"github.com/halinit/halinit/sm/vintf"
)

func ExampleLoad() {
	noProperties := func(string) string { return "" }
	manifest, problems := vintf.Load("testdata/root", noProperties)
	if err := problems.Diagnostics.Err(); err != nil {
		log.Fatal(err)
	}
	for _, declaration := range manifest.Declarations() {
		fmt.Println(declaration.Name, "at line", declaration.Position.Line)
	}
	// Output: android.hardware.usb@1.2::IUsb/default at line 5
}
