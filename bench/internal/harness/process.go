package harness

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"
)

// Patience bounds each wait for a child.
const Patience = 2 * time.Minute

// Process is a child that a [Run] talks to by lines.
type Process struct {
	PID int

	cmd    *exec.Cmd
	stdin  io.Writer
	stdout *os.File
	lines  *bufio.Reader
	log    string
}

// Start runs a command with these additions to the environment. Its stderr is
// kept for error messages, and its stdout for [Process.ReadLine].
func (r *Run) Start(env []string, argv ...string) (*Process, error) {
	log, err := os.CreateTemp(r.Dir, "stderr")
	if err != nil {
		return nil, err
	}
	defer log.Close()
	stdout, childsStdout, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer childsStdout.Close()

	cmd := exec.CommandContext(r, argv[0], argv[1:]...)
	cmd.Env, cmd.Stdout, cmd.Stderr = append(os.Environ(), env...), childsStdout, log
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) }
	stdin, err := cmd.StdinPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		return nil, errors.Join(err, stdout.Close())
	}
	p := &Process{PID: cmd.Process.Pid, cmd: cmd, stdin: stdin, stdout: stdout, lines: bufio.NewReader(stdout), log: log.Name()}
	r.processes = append(r.processes, p)
	return p, nil
}

// StartReady is Start, and waits for the first line of output.
func (r *Run) StartReady(env []string, argv ...string) (*Process, error) {
	p, err := r.Start(env, argv...)
	if err == nil {
		_, err = p.ReadLine()
	}
	return p, err
}

// ReadLine waits for the next line of output.
func (p *Process) ReadLine() (string, error) {
	if err := p.stdout.SetReadDeadline(time.Now().Add(Patience)); err != nil {
		return "", err
	}
	line, err := p.lines.ReadString('\n')
	if err != nil {
		stderr, _ := os.ReadFile(p.log) // It only adds to an error.
		return "", fmt.Errorf("%s: %w\n%s", p.cmd, err, stderr)
	}
	return strings.TrimSpace(line), nil
}

// Proceed writes an empty line to the process.
func (p *Process) Proceed() error {
	_, err := io.WriteString(p.stdin, "\n")
	return err
}

// Stop sends SIGTERM, and waits for the process to end.
func (p *Process) Stop() {
	_ = p.cmd.Process.Signal(syscall.SIGTERM) // It may have ended already.
	kill := time.AfterFunc(Patience, func() { _ = p.cmd.Process.Kill() })
	_ = p.cmd.Wait() // A signal is the expected end.
	kill.Stop()
	p.stdout.Close()
}

// Instance is a running halinit.
type Instance struct {
	*Process
	RuntimeDir string
	// Env makes a program its client.
	Env []string
}

// Boot runs halinit on the text of an rc file, with the userspace driver unless
// flags say otherwise, and waits for the end of the boot.
func (r *Run) Boot(rc string, flags ...string) (*Instance, error) {
	file := filepath.Join(r.Dir, "bench.rc")
	if err := os.WriteFile(file, []byte(rc), 0o644); err != nil {
		return nil, err
	}
	in := &Instance{RuntimeDir: filepath.Join(r.Dir, "run")}
	in.Env = []string{"HALINIT_RUNTIME_DIR=" + in.RuntimeDir, "HALINIT_STATE_DIR=" + filepath.Join(r.Dir, "state")}
	argv := append([]string{r.Program("halinit"), "run", "--transport", "user"}, flags...)
	argv = append(argv, file, "--", "sh", "-c", "echo booted; exec cat")
	var err error
	if in.Process, err = r.StartReady(in.Env, argv...); err != nil {
		return nil, err
	}
	return in, nil
}
