// Command loader loads DESCRIPTOR INSTANCE and prints the outcome.
package main

import (
	"context"
	"fmt"
	"os"

	"github.com/halinit/halinit/hal/passthrough"
)

func main() {
	if _, err := passthrough.Load(context.Background(), os.Args[1], os.Args[2]); err != nil {
		fmt.Println(err)
		os.Exit(1)
	}
	fmt.Println("loaded")
}
