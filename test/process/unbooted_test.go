package process

import (
	"testing"

	"github.com/halinit/halinit/internal/testkit"
)

func TestAFailedBootLeavesNoCgroup(t *testing.T) {
	t.Parallel()
	setup, _ := inOwnCgroup(t, testkit.Setup{Args: []string{"--transport", "kernel", "--binder-device", testkit.TempDir(t) + "/none"}})
	in := testkit.Start(t, setup)
	if status := in.Wait(); status != 1 {
		t.Errorf("status %d, want 1", status)
	}
}
