package manual

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/halinit/halinit/internal/sys/rundir"
	"github.com/halinit/halinit/internal/testkit"
)

// Reader is the one who follows a page.
type Reader struct {
	// Dir is the folder in which the shell starts.
	Dir string
	// Env adds to the environment, which leads to no halinit of the machine's own.
	Env []string
	// Podman includes the blocks that need it.
	Podman bool
}

// Follow types the commands of a page's text into a shell, and ends the test at
// the first that does not do as the page says.
func Follow(tb testing.TB, page string, reader Reader) {
	tb.Helper()
	steps := parse(page, reader.Podman)
	if len(steps) == 0 {
		tb.Fatal("the page has no commands")
	}
	shell := startShell(tb, reader)
	for _, step := range steps {
		deadline := time.Now().Add(testkit.Patience)
		output, status := shell.run(step)
		for step.varies && !step.accepts(output, status) && time.Now().Before(deadline) {
			time.Sleep(100 * time.Millisecond)
			output, status = shell.run(step)
		}
		if !step.accepts(output, status) {
			tb.Fatalf("$ %s\nended with status %d, and printed:\n%s\nThe page has status %d, and:\n%s",
				step.script, status, output, step.status, *step.shown)
		}
	}
}

// shell is a bash that reads from a pipe. A shell that a page starts inside it reads on from the same pipe.
type shell struct {
	tb     testing.TB
	input  io.Writer
	pipe   *os.File
	output *bufio.Reader
}

func startShell(tb testing.TB, reader Reader) *shell {
	tb.Helper()
	private := testkit.TempDir(tb)
	pipe, terminal, err := os.Pipe()
	testkit.Must(tb, err)
	defer terminal.Close()
	cmd := exec.Command(testkit.NeedTool(tb, "bash", "bash")) //nolint:noctx // The clean-up ends it in good order.
	cmd.Dir, cmd.Stdout, cmd.Stderr = reader.Dir, terminal, terminal
	cmd.Env = slices.Concat(os.Environ(), []string{"LC_ALL=C", rundir.EnvVar + "=" + private + "/run", "HALINIT_STATE_DIR=" + private + "/state"}, reader.Env)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	input, err := cmd.StdinPipe()
	testkit.Must(tb, err)
	testkit.Must(tb, cmd.Start())
	tb.Cleanup(func() {
		// Only a page that failed leaves more than the shell, which is not yet reaped and so still owns the group's id.
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGTERM)
		input.Close()
		_ = pipe.SetReadDeadline(time.Now().Add(testkit.Patience))
		_, _ = io.Copy(io.Discard, pipe)
		_ = cmd.Wait()
		pipe.Close()
	})
	return &shell{tb: tb, input: input, pipe: pipe, output: bufio.NewReader(pipe)}
}

// run types a step, and returns once a shell has come to the line after it.
func (s *shell) run(step step) (output string, status int) {
	s.tb.Helper()
	const separator = '\036'
	onError := ""
	if step.shown == nil {
		onError = fmt.Sprintf(`trap 'echo "%c$?"; exit' ERR`, separator)
	}
	_, err := fmt.Fprintf(s.input, "%s\n%s\necho \"%c$?\"; trap - ERR\n", onError, step.script, separator)
	testkit.Must(s.tb, err)
	testkit.Must(s.tb, s.pipe.SetReadDeadline(time.Now().Add(10*testkit.Patience))) // It may compile a good deal.
	output, err = s.output.ReadString(separator)
	if err == nil {
		_, err = fmt.Fscanln(s.output, &status)
	}
	if err != nil || step.shown == nil && status != 0 {
		s.tb.Fatalf("%s\nended with status %d (%v), and printed:\n%s", step.script, status, err, output)
	}
	return strings.TrimSuffix(output, string(separator)), status
}
