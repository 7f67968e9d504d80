package hal_test

import (
	"strconv"
	"testing"

	freg "github.com/halinit/halinit/examples/hals/freg/android.hardware.freg/v1_0"
	"github.com/halinit/halinit/internal/instance/lshal"
	"github.com/halinit/halinit/internal/testkit"
	"github.com/halinit/halinit/sm"
)

// The time for each HAL should not grow with their number.
func BenchmarkManyHALs(b *testing.B) {
	for _, count := range []int{1000, 10_000} {
		b.Run(strconv.Itoa(count), func(b *testing.B) {
			for b.Loop() {
				stop := domain(b, sm.Options{})
				for i := range count {
					testkit.Must(b, freg.RegisterIFreg(b.Context(), strconv.Itoa(i), new(register)))
				}
				for i := range count {
					device, err := freg.GetIFreg(b.Context(), strconv.Itoa(i))
					testkit.Must(b, err)
					device.Release()
				}
				_, err := lshal.List(b.Context())
				testkit.Must(b, err)
				testkit.Must(b, stop())
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N*count), "ns/HAL")
		})
	}
}
