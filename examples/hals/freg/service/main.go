// Command service is the freg HAL. It is lazy: its first client starts it, and it
// exits once it has none.
package main

//go:generate go run github.com/halinit/halinit/cmd/halgen -r android.hardware:../.. -L go -o .. android.hardware.freg@1.0

import (
	"context"
	"fmt"
	"log"
	"os"
	"strconv"
	"strings"

	freg "github.com/halinit/halinit/examples/hals/freg/android.hardware.freg/v1_0"
	"github.com/halinit/halinit/hal"
)

// register is a freg device, whose hardware is a file with a decimal number.
type register struct{ path string }

func (r register) GetReg1(context.Context) (uint64, error) {
	text, err := os.ReadFile(r.path)
	if err != nil {
		return 0, err
	}
	value, err := strconv.ParseUint(strings.TrimSpace(string(text)), 10, 64)
	if err != nil {
		return 0, fmt.Errorf("%s holds %.40q, which is not an unsigned 64-bit decimal number", r.path, text)
	}
	return value, nil
}

func main() {
	log.SetFlags(0)
	ctx := context.Background()
	device := register{os.Getenv("HALINIT_ROOT") + "/sys/class/freg/freg/val"}
	if err := freg.RegisterLazyIFreg(ctx, "default", device); err != nil {
		log.Fatal(err)
	}
	if err := hal.Serve(ctx); err != nil {
		log.Fatal(err)
	}
}
