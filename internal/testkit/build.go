package testkit

import (
	"cmp"
	"crypto/rand"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"golang.org/x/sys/unix"
)

var (
	// thisRun is shared by the test binaries of one "make test", which so share what they build.
	thisRun = cmp.Or(os.Getenv("HALINIT_TEST_RUN"), rand.Text())
	// built holds the outputs that this test binary knows to be fresh.
	built sync.Map
)

// Program builds a main package, such as "./cmd/halinit", as a static binary and
// returns a copy that every user can run.
func Program(tb testing.TB, pkg string) string {
	tb.Helper()
	output := filepath.Join("build", "test", strings.ReplaceAll(filepath.Clean(pkg), "/", "-"))
	path := filepath.Join(TempDir(tb), filepath.Base(pkg))
	buildAndCopy(tb, output, path, "env", "CGO_ENABLED=0", "go", "build", "-trimpath", "-ldflags=-w", "-o", output, pkg)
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

// buildAndCopy builds output, unless this run of the tests has, and copies it.
func buildAndCopy(tb testing.TB, output, destination string, command ...string) {
	tb.Helper()
	module := Module(tb)
	run := func(argv ...string) {
		tb.Helper()
		cmd := exec.CommandContext(tb.Context(), argv[0], argv[1:]...)
		cmd.Dir = module
		if out, err := cmd.CombinedOutput(); err != nil {
			tb.Fatalf("%s: %v\n%s", cmd, err, out)
		}
	}
	if !prebuilt() {
		// The stamp names the run that last built the output. Its lock keeps any
		// other test, of any package, from building while this one builds or copies.
		path := filepath.Join(module, "build", "test", filepath.Base(output)+".stamp")
		Must(tb, os.MkdirAll(filepath.Dir(path), 0o755))
		stamp, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o644)
		Must(tb, err)
		defer stamp.Close()
		// A fork of this process may hold a copy of the descriptor for a moment.
		defer func() { Must(tb, unix.Flock(int(stamp.Fd()), unix.LOCK_UN)) }()
		Must(tb, unix.Flock(int(stamp.Fd()), unix.LOCK_EX))
		last, err := io.ReadAll(stamp)
		Must(tb, err)
		if _, done := built.Load(output); !done && string(last) != thisRun {
			run(command...)
			Must(tb, os.WriteFile(path, []byte(thisRun), 0o644))
		}
		built.Store(output, true)
	}
	// A separate process copies, so that no fork of this one can hold the new
	// program open for writing and make its start fail with ETXTBSY.
	run("cp", "-a", output, destination)
}
