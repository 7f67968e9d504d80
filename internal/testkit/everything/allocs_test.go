//go:build !race

package everything

import (
	"testing"

	"github.com/halinit/halinit/internal/testkit"
	v0 "github.com/halinit/halinit/internal/testkit/everything/halinit.everything/v1_0"
)

func TestAScalarCallHardlyAllocates(t *testing.T) {
	ctx, echo := t.Context(), remoteEcho(t)
	both := testing.AllocsPerRun(200, func() {
		_, _, _, _, _, _, _, _, err := echo.Scalars(ctx, true, 1, 2, 3, 4, 5, v0.ShadeBlack, v0.FlagRead)
		testkit.Must(t, err)
	})
	if both > 2 {
		t.Errorf("%v allocations in client and server together", both)
	}
}
