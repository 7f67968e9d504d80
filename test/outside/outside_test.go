// Package outside builds programs that use supervisor and sm in a module of their
// own, where nothing internal can be imported.
package outside

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/halinit/halinit/internal/testkit"
)

func source(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(testkit.Module(t), path))
	testkit.Must(t, err)
	return string(text)
}

// inOwnModule runs the go command on files, in a module that needs only what the checkout does.
func inOwnModule(t *testing.T, files testkit.Files, args ...string) testkit.Result {
	t.Helper()
	testkit.NeedTool(t, "go", "golang")
	const halinit = "github.com/halinit/halinit"
	files["go.sum"] = source(t, "go.sum")
	files["go.mod"] = strings.Replace(source(t, "go.mod"), "module "+halinit, "module example.com/outsider", 1) +
		"\nrequire " + halinit + " v0.0.0\nreplace " + halinit + " => " + testkit.Module(t) + "\n"
	cmd := exec.CommandContext(t.Context(), "go", args...)
	cmd.Dir, cmd.Env = files.Tree(t), append(os.Environ(), "CGO_ENABLED=0", "GOPROXY=off", "GOWORK=off")
	return testkit.Run(t, cmd)
}

func TestSupervisor(t *testing.T) {
	t.Parallel()
	example := source(t, "examples/embed/main.go")
	got := inOwnModule(t, testkit.Files{"main.go": example}, "run", ".")
	if got.Status != 0 || !strings.HasSuffix(got.Stdout, "clock is stopped\n") {
		t.Errorf("%+v", got)
	}
	testkit.Contains(t, got.Stdout, "clock is running\n", "clock says tick\n", "clock: ready true, restarts 1\n")

	got = inOwnModule(t, testkit.Files{"main.go": strings.Replace(example, "supervisor.Init()", "", 1)}, "run", ".")
	if got.Status == 0 || !strings.Contains(got.Stderr, "supervisor.Init has not been called") {
		t.Errorf("without Init: %+v", got)
	}
}

func TestServiceManager(t *testing.T) {
	t.Parallel()
	got := inOwnModule(t, testkit.Files{"example_test.go": source(t, "sm/example_test.go")}, "test", "-v", "-vet=off", ".")
	if got.Status != 0 || !strings.Contains(got.Stdout, "--- PASS: Example") {
		t.Errorf("%+v", got)
	}
}
