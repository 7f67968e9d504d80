package machine

import (
	"fmt"
	"log/slog"
	"strings"
	"testing"

	"github.com/halinit/halinit/internal/boot/status"
)

// shapes are configurations of n services, each apt to make a careless machine quadratic.
var shapes = map[string]func(i, n int) string{
	"flat":   func(int, int) string { return "" },
	"chain":  func(i, n int) string { return when(i+1 < n, "after s%d", i+1) },
	"fan-in": func(i, _ int) string { return when(i > 0, "after s0") },
	"fan-out": func(i, n int) string {
		var lines strings.Builder
		for j := 1; i == 0 && j < n; j++ {
			fmt.Fprintf(&lines, "after s%d\n", j)
		}
		return lines.String()
	},
	"triggers": func(i, _ int) string {
		return fmt.Sprintf("disabled\non property:next=%d\n start s%[1]d\n setprop next %d\n", i, i+1) + when(i == 0, "on boot\n setprop next 0")
	},
}

func when(condition bool, format string, args ...any) string {
	if !condition {
		return ""
	}
	return fmt.Sprintf(format, args...)
}

// prepareLife returns a function that boots, reloads and shuts down n services.
func prepareLife(t failer, shape func(i, n int) string, n int) func() {
	var rc strings.Builder
	for i := range n {
		fmt.Fprintf(&rc, "service s%d /s\n%s\n", i, shape(i, n))
	}
	config := load(t, rc.String())
	return func() {
		r := newRig(t, "")
		r.Machine = New(Options{Config: config, Host: r, Observer: r, Log: slog.New(slog.DiscardHandler)})
		if r.run(); len(r.live) != n {
			t.Fatalf("%d of %d services run", len(r.live), n)
		}
		r.Reload(config, func(status.Changes, error) {})
		r.Shutdown("the test is over")
		if r.expectOutcome(0, ""); len(r.live) != 0 {
			t.Fatalf("%d services are left", len(r.live))
		}
	}
}

// Advancing a service allocates, so allocations count the work without a clock.
func TestWorkGrowsLinearly(t *testing.T) {
	for name, shape := range shapes {
		small, large := testing.AllocsPerRun(1, prepareLife(t, shape, 200)), testing.AllocsPerRun(1, prepareLife(t, shape, 2000))
		if large > 12*small {
			t.Errorf("%s: ten times the services take %.1f times the allocations", name, large/small)
		}
	}
}

func BenchmarkLife(b *testing.B) {
	for name, shape := range shapes {
		for _, n := range []int{1000, 10_000} {
			b.Run(fmt.Sprintf("%s/%d", name, n), func(b *testing.B) {
				life := prepareLife(b, shape, n)
				for b.Loop() {
					life()
				}
			})
		}
	}
}
