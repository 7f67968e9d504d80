// Package testkit holds what the project's tests share: requirements that skip,
// waiting for conditions, building programs, and booting a real halinit.
//
// Its wing is for tests alone, and may import any other.
package testkit

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
)

// Patience bounds every wait. It is generous because it only ends tests that
// have already failed.
const Patience = 60 * time.Second

// Missing skips a test that lacks something, with the reason. It fails the test
// instead when HALINIT_TEST_STRICT is set, as it is in CI.
func Missing(tb testing.TB, reason string) {
	tb.Helper()
	if os.Getenv("HALINIT_TEST_STRICT") != "" {
		tb.Fatal(reason)
	}
	tb.Skip(reason)
}

// NeedRoot requires uid 0.
func NeedRoot(tb testing.TB) {
	tb.Helper()
	if os.Geteuid() != 0 {
		Missing(tb, "needs root")
	}
}

// NeedNamespaces requires the right to make mount and PID namespaces.
func NeedNamespaces(tb testing.TB) {
	tb.Helper()
	NeedRoot(tb)
	unshare := NeedTool(tb, "unshare", "util-linux")
	out, err := exec.CommandContext(tb.Context(), unshare, "--mount", "--pid", "--fork", "true").CombinedOutput()
	if err != nil {
		Missing(tb, fmt.Sprintf("needs mount and PID namespaces: %v: %s", err, out))
	}
}

// NeedTool requires a program from a Debian package and returns its path.
func NeedTool(tb testing.TB, program, debianPackage string) string {
	tb.Helper()
	path, err := exec.LookPath(program)
	if err != nil {
		Missing(tb, fmt.Sprintf("needs %s (Debian package %s)", program, debianPackage))
	}
	return path
}

// BinderDevice returns the test VM's binder device, and skips the test anywhere
// else, even in CI: a host's own device is not the tests' to use.
func BinderDevice(tb testing.TB) string {
	tb.Helper()
	device := os.Getenv("HALINIT_TEST_BINDER")
	if device == "" {
		tb.Skip("needs a kernel with binder; make test-kernel runs it")
	}
	return device
}

// NeedVM skips a test anywhere but in the test VM, even in CI. It is for those
// that use up something of the kernel's, such as descriptors, pids or queued
// signals. "make test-kernel" finds the tests that call it as their first step.
func NeedVM(tb testing.TB) {
	tb.Helper()
	if os.Getenv("HALINIT_TEST_VM") == "" {
		tb.Skip("uses up a resource of the kernel; make test-kernel runs it in a VM")
	}
}

// Corpus returns the folder of real Android files that may lie beside the
// checkout. A plain clone lacks it, so its absence skips the test even in CI.
func Corpus(tb testing.TB) string {
	tb.Helper()
	dir, err := filepath.EvalSymlinks(filepath.Join(Module(tb), "..", "shared", "corpus"))
	if err != nil {
		tb.Skip("needs the corpus of Android files in ../shared/corpus")
	}
	return dir
}

// Module returns the top folder of the checkout.
func Module(tb testing.TB) string {
	tb.Helper()
	dir, err := os.Getwd()
	Must(tb, err)
	for ; dir != "/"; dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "cmd", "halinit")); err == nil {
			return dir
		}
	}
	tb.Fatal("the test does not run inside the checkout")
	return ""
}

// Must ends the test if err is not nil.
func Must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

// Signal signals one process whose pid the code under test reported. That pid is
// 0 or -1 where there is no process, which kill(2) would take to mean many.
func Signal(tb testing.TB, pid int, sig syscall.Signal) {
	tb.Helper()
	if pid <= 1 {
		tb.Fatalf("%d is not the pid of a process that the test started", pid)
	}
	Must(tb, syscall.Kill(pid, sig))
}

// Contains fails the test for each of the parts that text lacks.
func Contains(tb testing.TB, text string, parts ...string) {
	tb.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			tb.Errorf("want %q in:\n%s", part, text)
		}
	}
}

// Eventually waits until holds returns true. The description completes "waiting for ...".
func Eventually(tb testing.TB, description string, holds func() bool) {
	tb.Helper()
	deadline := time.Now().Add(Patience)
	for pause := 200 * time.Microsecond; !holds(); pause = min(2*pause, 50*time.Millisecond) {
		if time.Now().After(deadline) {
			tb.Fatalf("timed out waiting for %s", description)
		}
		time.Sleep(pause)
	}
}

// Rounds returns how often a fault test repeats: the usual number, times the
// factor in HALINIT_TEST_SOAK that "make soak" sets.
func Rounds(usual int) int {
	factor, _ := strconv.Atoi(os.Getenv("HALINIT_TEST_SOAK"))
	return usual * max(factor, 1)
}

// TempDir returns a new folder that, unlike tb.TempDir, has a short path and
// that every user can enter.
func TempDir(tb testing.TB) string {
	tb.Helper()
	dir, err := os.MkdirTemp("", "hi")
	Must(tb, err)
	tb.Cleanup(func() { Must(tb, os.RemoveAll(dir)) })
	Must(tb, os.Chmod(dir, 0o755))
	return dir
}

// Files maps relative paths to contents.
type Files map[string]string

// Write creates the files below dir. Those that start with "#!" are executable.
func (f Files) Write(tb testing.TB, dir string) {
	tb.Helper()
	for name, content := range f {
		path := filepath.Join(dir, name)
		mode := os.FileMode(0o644)
		if strings.HasPrefix(content, "#!") {
			mode = 0o755
		}
		Must(tb, os.MkdirAll(filepath.Dir(path), 0o755))
		Must(tb, os.WriteFile(path, []byte(content), mode))
	}
}

// Tree writes the files into a new [TempDir] and returns it.
func (f Files) Tree(tb testing.TB) string {
	tb.Helper()
	dir := TempDir(tb)
	f.Write(tb, dir)
	return dir
}
