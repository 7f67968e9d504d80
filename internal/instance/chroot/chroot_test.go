package chroot

import (
	"debug/elf"
	"testing"

	"github.com/halinit/halinit/internal/testkit"
)

// The race detector makes this program dynamic; the tests in test/chroot run a static one.
func TestLinkedDynamicallyAgreesWithTheFile(t *testing.T) {
	self, err := elf.Open("/proc/self/exe")
	testkit.Must(t, err)
	defer self.Close()
	if got, want := linkedDynamically(), self.Section(".interp") != nil; got != want {
		t.Errorf("got %t, want %t", got, want)
	}
}
