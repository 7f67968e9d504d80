package haltest_test

import (
	"testing"

	freg "github.com/halinit/halinit/examples/hals/freg/android.hardware.freg/v1_0"
	"github.com/halinit/halinit/hal/haltest"
)

// TestClient tests the function read, which gets a HAL for itself, against a stand-in.
func TestClient(t *testing.T) {
	t.Parallel()
	ctx := haltest.New(t)
	if err := freg.RegisterIFreg(ctx, "default", register(42)); err != nil {
		t.Fatal(err)
	}
	if got, err := read(ctx); got != 42 {
		t.Errorf("read %d, %v", got, err)
	}
}

func Example() {
	// A manager needs a test to belong to: see TestClient above.
}
