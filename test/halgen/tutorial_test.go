package halgen_test

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/halinit/halinit/internal/sys/rundir"
	"github.com/halinit/halinit/internal/testkit"
)

var blockPattern = regexp.MustCompile("(?ms)^```(sh|text)\n(.*?)^```$")

// TestTutorial types the page's sh blocks into a shell. Each line of a text block
// must appear in the output of the block before it, with anything in place of "…".
func TestTutorial(t *testing.T) {
	t.Parallel()
	page, err := os.ReadFile(filepath.Join(testkit.Module(t), "docs/first-hal.md"))
	testkit.Must(t, err)
	const separator = "--- end of block ---"
	var script strings.Builder
	var wanted [][]string
	for _, block := range blockPattern.FindAllStringSubmatch(string(page), -1) {
		if block[1] == "sh" {
			// The page starts a second shell, which must stop at an error too.
			fmt.Fprintf(&script, "set -e\n%secho %s\n", block[2], separator)
			wanted = append(wanted, nil)
		} else {
			wanted[len(wanted)-1] = strings.Split(strings.TrimSpace(block[2]), "\n")
		}
	}

	ctx, cancel := context.WithTimeout(t.Context(), 10*testkit.Patience) // It compiles a good deal.
	defer cancel()
	dir := testkit.TempDir(t)
	cmd := exec.CommandContext(ctx, testkit.NeedTool(t, "bash", "bash"))
	cmd.Dir, cmd.Stdin = dir, strings.NewReader(script.String())
	cmd.Env = append(os.Environ(), "CLONE="+testkit.Module(t), rundir.EnvVar+"="+dir+"/run", "HALINIT_STATE_DIR="+dir+"/state")
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGTERM) }
	cmd.WaitDelay = testkit.Patience
	result := testkit.Run(t, cmd)

	outputs := strings.Split(result.Stdout, separator)
	if result.Status != 0 || len(outputs) != len(wanted)+1 {
		t.Fatalf("status %d after %d of %d blocks\n%s\n%s", result.Status, len(outputs)-1, len(wanted), result.Stdout, result.Stderr)
	}
	for i, lines := range wanted {
		for _, line := range lines {
			if !regexp.MustCompile(strings.ReplaceAll(regexp.QuoteMeta(line), "…", ".+")).MatchString(outputs[i]) {
				t.Errorf("want %q in:\n%s", line, outputs[i])
			}
		}
	}
}
