// Package authoring_test runs check, fmt and convert as their users do.
package authoring_test

import (
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/creack/pty"
	"github.com/rogpeppe/go-internal/testscript"

	"github.com/halinit/halinit/internal/testkit"
	"github.com/halinit/halinit/rcparse"
)

func TestScripts(t *testing.T) {
	bin := filepath.Dir(testkit.Program(t, "./cmd/halinit"))
	testscript.Run(t, testscript.Params{
		Dir: "testdata",
		Setup: func(env *testscript.Env) error {
			env.Setenv("PATH", bin+":"+env.Getenv("PATH"))
			// Whatever the umask, the scripts must not be writable by others.
			return exec.CommandContext(t.Context(), "chmod", "-R", "go-w", env.WorkDir).Run()
		},
	})
}

func TestColourOnATerminal(t *testing.T) {
	dir := testkit.Files{"a.rc": "nonsense"}.Tree(t)
	for noColor, want := range map[string]bool{"": true, "1": false} {
		cmd := exec.CommandContext(t.Context(), testkit.Program(t, "./cmd/halinit"), "check", dir)
		cmd.Env = []string{"TERM=xterm", "NO_COLOR=" + noColor}
		terminal, err := pty.Start(cmd)
		testkit.Must(t, err)
		out, _ := io.ReadAll(terminal) // A terminal ends in EIO.
		terminal.Close()
		if cmd.Wait() == nil || strings.Contains(string(out), "\x1b[") != want {
			t.Errorf("with NO_COLOR=%s it ended with %v and printed %q", noColor, cmd.ProcessState, out)
		}
	}
}

func TestTheManualsHCLIsTidy(t *testing.T) {
	page, err := os.ReadFile(filepath.Join(testkit.Module(t), "docs/reference/hcl.md"))
	testkit.Must(t, err)
	examples := regexp.MustCompile("(?s)```hcl\n(.*?)```").FindAllSubmatch(page, -1)
	if len(examples) == 0 {
		t.Fatal("the page has no examples")
	}
	for _, example := range examples {
		if tidy, diags := rcparse.Format("example.hcl", example[1]); string(tidy) != string(example[1]) {
			t.Errorf("%s\n%s", diags, tidy)
		}
	}
}
