package testkit

import (
	"bytes"
	"context"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/halinit/halinit/internal/sys/rundir"
)

// Setup describes a halinit to start. The zero value boots an empty root.
type Setup struct {
	// Binary is the halinit to run, if not the checkout's.
	Binary string
	// RC is the text of one rc file. Without Root it runs with no --root, so
	// its paths are the machine's.
	RC string
	// Root is passed as --root.
	Root string
	// Args follow the other arguments of "halinit run".
	Args []string
	// Env adds to the environment of halinit and of every client.
	Env []string
	// PID1 puts halinit in private mount and PID namespaces, with their own
	// /proc and an empty /dev but for the usual devices.
	PID1 bool
	// Prepare may change the command before it starts.
	Prepare func(*exec.Cmd)
}

// Instance is a running halinit. It is shut down when the test ends, and its
// output is logged if the test failed.
type Instance struct {
	Binary   string
	Runtime  rundir.Dir
	StateDir string
	RCFile   string // where Setup.RC was written
	Env      []string
	Process  *os.Process

	Stdout, Stderr Buffer

	tb     testing.TB
	exited chan struct{}
	status int // valid once exited is closed
}

// privateMounts prepares a new mount namespace and runs its arguments there.
const privateMounts = `set -e
mount --make-rprivate /
mount -t proc proc /proc
mount -t tmpfs -o mode=755 dev /dev
mknod -m 666 /dev/null c 1 3
mknod -m 666 /dev/zero c 1 5
mknod -m 666 /dev/urandom c 1 9
mkdir -m 1777 /dev/shm
exec "$@"`

// Boot starts halinit and waits for sys.boot_completed.
func Boot(tb testing.TB, setup Setup) *Instance {
	tb.Helper()
	in := Start(tb, setup)
	in.WaitProp("sys.boot_completed", "1")
	return in
}

// Start starts halinit and returns once clients can reach it, or it has exited.
func Start(tb testing.TB, setup Setup) *Instance {
	tb.Helper()
	if setup.Binary == "" {
		setup.Binary = Program(tb, "./cmd/halinit")
	}
	dir := TempDir(tb)
	in := &Instance{
		Binary:   setup.Binary,
		Runtime:  rundir.Dir(filepath.Join(dir, "run")),
		StateDir: filepath.Join(dir, "state"),
		tb:       tb,
		exited:   make(chan struct{}),
	}
	in.Env = slices.Concat(os.Environ(), []string{
		rundir.EnvVar + "=" + string(in.Runtime),
		"HALINIT_STATE_DIR=" + in.StateDir,
		"PATH=" + filepath.Dir(in.Binary) + ":" + os.Getenv("PATH"),
	}, setup.Env)

	argv := []string{in.Binary, "run", "--transport", "user"}
	if setup.Root != "" {
		argv = append(argv, "--root", setup.Root)
		in.Env = append(in.Env, "HALINIT_ROOT="+setup.Root)
	}
	if setup.RC != "" || setup.Root == "" {
		Files{"test.rc": setup.RC}.Write(tb, dir)
		in.RCFile = filepath.Join(dir, "test.rc")
		argv = append(argv, in.RCFile)
	}
	argv = append(argv, setup.Args...)
	attr := &syscall.SysProcAttr{Setsid: true}
	if setup.PID1 {
		NeedNamespaces(tb)
		argv = append([]string{"sh", "-c", privateMounts, "sh"}, argv...)
		attr.Cloneflags = syscall.CLONE_NEWNS | syscall.CLONE_NEWPID
	}

	cmd := exec.Command(argv[0], argv[1:]...) //nolint:noctx // The clean-up ends it in good order.
	cmd.Env, cmd.SysProcAttr = in.Env, attr
	cmd.Stdout, cmd.Stderr = &in.Stdout, &in.Stderr
	cmd.WaitDelay = time.Second
	if setup.Prepare != nil {
		setup.Prepare(cmd)
	}
	Must(tb, cmd.Start())
	in.Process = cmd.Process
	go func() {
		defer close(in.exited)
		_ = cmd.Wait() // The status says all there is to say.
		in.status = exitStatus(cmd.ProcessState)
	}()
	tb.Cleanup(in.cleanUp)
	Eventually(tb, "halinit to publish its runtime folder", func() bool { return in.Runtime.Live() || in.Exited() })
	return in
}

func (in *Instance) cleanUp() {
	_ = in.Process.Signal(syscall.SIGTERM) // It may have exited already.
	select {
	case <-in.exited:
	case <-time.After(Patience):
		in.tb.Error("halinit did not shut down on SIGTERM")
		_ = in.Process.Kill()
		<-in.exited
	}
	if in.tb.Failed() {
		in.tb.Logf("halinit's stdout:\n%s\nhalinit's stderr:\n%s", in.Stdout.tail(), in.Stderr.tail())
	}
}

// Exited reports whether halinit has ended.
func (in *Instance) Exited() bool {
	select {
	case <-in.exited:
		return true
	default:
		return false
	}
}

// Wait waits for halinit to end and returns its exit status.
func (in *Instance) Wait() int {
	in.tb.Helper()
	Eventually(in.tb, "halinit to exit", in.Exited)
	return in.status
}

// Stop sends SIGTERM and returns the exit status.
func (in *Instance) Stop() int {
	in.tb.Helper()
	Must(in.tb, in.Process.Signal(syscall.SIGTERM))
	return in.Wait()
}

// Command prepares a program to run as a client of the instance.
func (in *Instance) Command(program string, args ...string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(context.Background(), 2*Patience)
	in.tb.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Env = in.Env
	return cmd
}

// Try runs a halinit subcommand against the instance.
func (in *Instance) Try(args ...string) Result {
	in.tb.Helper()
	return Run(in.tb, in.Command(in.Binary, args...))
}

// Do runs a halinit subcommand that must succeed, and returns its trimmed output.
func (in *Instance) Do(args ...string) string {
	in.tb.Helper()
	result := in.Try(args...)
	if result.Status != 0 {
		in.tb.Fatalf("halinit %s: status %d\n%s%s", strings.Join(args, " "), result.Status, result.Stdout, result.Stderr)
	}
	return strings.TrimSpace(result.Stdout)
}

// WaitProp waits until a property has the value.
func (in *Instance) WaitProp(name, value string) {
	in.tb.Helper()
	in.Do("waitprop", "--timeout", Patience.String(), name, value)
}

// WaitOutput waits until text appears on halinit's stdout or stderr.
func (in *Instance) WaitOutput(text string) {
	in.tb.Helper()
	Eventually(in.tb, "halinit to print "+text, func() bool {
		return strings.Contains(in.Stdout.String(), text) || strings.Contains(in.Stderr.String(), text)
	})
}

// Result is what a finished program left.
type Result struct {
	Stdout, Stderr string
	Status         int // 128 + n for a signal
}

// Run runs cmd to its end. Only a failure to start it fails the test.
func Run(tb testing.TB, cmd *exec.Cmd) Result {
	tb.Helper()
	var stdout, stderr strings.Builder
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Run(); err != nil && !errors.As(err, new(*exec.ExitError)) {
		tb.Fatal(err)
	}
	return Result{Stdout: stdout.String(), Stderr: stderr.String(), Status: exitStatus(cmd.ProcessState)}
}

// AsUser makes cmd run with that uid, and the same number as its gid.
func AsUser(cmd *exec.Cmd, uid uint32) *exec.Cmd {
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = &syscall.SysProcAttr{}
	}
	cmd.SysProcAttr.Credential = &syscall.Credential{Uid: uid, Gid: uid}
	cmd.Dir = "/"
	return cmd
}

func exitStatus(state *os.ProcessState) int {
	if status, ok := state.Sys().(syscall.WaitStatus); ok && status.Signaled() {
		return 128 + int(status.Signal())
	}
	return state.ExitCode()
}

// Buffer collects output while other goroutines read it.
type Buffer struct {
	mu   sync.Mutex
	data bytes.Buffer
}

func (b *Buffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.data.Write(p)
}

func (b *Buffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.data.String()
}

// tail returns as much of the end as is worth showing.
func (b *Buffer) tail() string {
	const most = 16 << 10
	text := b.String()
	if len(text) > most {
		return "..." + text[len(text)-most:]
	}
	return text
}
