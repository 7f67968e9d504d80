// Package halgen_test tests the halgen command, and "halinit call", as people use them.
package halgen_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/halinit/halinit/internal/testkit"
)

// module is someone else's Go module, which uses this checkout.
type module struct {
	t   *testing.T
	dir string
}

func newModule(t *testing.T) module {
	testkit.NeedTool(t, "go", "golang")
	m := module{t, testkit.TempDir(t)}
	m.do("go", "mod", "init", "example.com/acme")
	m.do("go", "work", "init", ".", testkit.Module(t))
	return m
}

func (m module) try(program string, args ...string) testkit.Result {
	m.t.Helper()
	cmd := exec.CommandContext(m.t.Context(), program, args...)
	cmd.Dir = m.dir
	return testkit.Run(m.t, cmd)
}

// do runs a command that must succeed, and returns its output.
func (m module) do(program string, args ...string) string {
	m.t.Helper()
	result := m.try(program, args...)
	if result.Status != 0 {
		m.t.Fatalf("%s %.200s: status %d\n%s%s", program, strings.Join(args, " "), result.Status, result.Stdout, result.Stderr)
	}
	return result.Stdout
}

func (m module) read(name string) string {
	m.t.Helper()
	text, err := os.ReadFile(filepath.Join(m.dir, name))
	testkit.Must(m.t, err)
	return string(text)
}
