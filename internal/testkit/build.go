package testkit

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"golang.org/x/sys/unix"
)

// built holds the commands that have already run in this test binary.
var built = struct {
	sync.Mutex
	done map[string]bool
}{done: map[string]bool{}}

// Program builds a main package, such as "./cmd/halinit", as a static binary and
// returns a copy that every user can run.
func Program(tb testing.TB, pkg string) string {
	tb.Helper()
	output := filepath.Join("build", "test", strings.ReplaceAll(filepath.Clean(pkg), "/", "-"))
	path := filepath.Join(TempDir(tb), filepath.Base(pkg))
	buildAndCopy(tb, output, path, "env", "CGO_ENABLED=0", "go", "build", "-trimpath", "-o", output, pkg)
	return path
}

// ExampleRoot returns a private copy of the tree that "make root" builds.
func ExampleRoot(tb testing.TB) string {
	tb.Helper()
	if !prebuilt() {
		NeedTool(tb, "make", "make")
	}
	path := filepath.Join(TempDir(tb), "root")
	buildAndCopy(tb, filepath.Join("build", "root"), path, "make", "root")
	return path
}

// prebuilt reports whether the outputs are there already, as in the test VM, which has no compiler.
func prebuilt() bool { return os.Getenv("HALINIT_TEST_PREBUILT") != "" }

// buildAndCopy runs a build command once and copies its output. A lock keeps
// the test binaries of other packages from rebuilding it meanwhile.
func buildAndCopy(tb testing.TB, output, destination string, command ...string) {
	tb.Helper()
	built.Lock()
	defer built.Unlock()

	module := Module(tb)
	Must(tb, os.MkdirAll(filepath.Join(module, "build"), 0o755))
	lock, err := os.Create(filepath.Join(module, "build", ".lock"))
	Must(tb, err)
	defer lock.Close()
	Must(tb, unix.Flock(int(lock.Fd()), unix.LOCK_EX))

	run := func(argv ...string) {
		tb.Helper()
		cmd := exec.CommandContext(tb.Context(), argv[0], argv[1:]...)
		cmd.Dir = module
		if out, err := cmd.CombinedOutput(); err != nil {
			tb.Fatalf("%s: %v\n%s", cmd, err, out)
		}
	}
	if !built.done[output] && !prebuilt() {
		run(command...)
		built.done[output] = true
	}
	// A separate process copies, so that no fork of this one can hold the new
	// program open for writing and make its start fail with ETXTBSY.
	run("cp", "-a", output, destination)
}
