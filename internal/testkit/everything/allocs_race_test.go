//go:build race

package everything

import (
	"os/exec"
	"testing"

	"github.com/halinit/halinit/internal/testkit"
)

// The race detector makes sync.Pool drop what it is given, so the count is taken without it.
func TestAScalarCallHardlyAllocates(t *testing.T) {
	result := testkit.Run(t, exec.CommandContext(t.Context(), "go", "test", "-race=false", "-v", "-run", t.Name(), "."))
	testkit.Contains(t, result.Stdout+result.Stderr, "--- PASS: "+t.Name())
}
