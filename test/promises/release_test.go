// Package promises holds today's code to what docs/stability.md promises the
// users of each commit in releases.txt.
package promises

import (
	_ "embed"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/testkit"
)

const module = "github.com/halinit/halinit"

//go:embed releases.txt
var releases string

// release is a released commit, unpacked and built.
type release struct{ dir string }

// eachRelease runs a parallel subtest for each release.
func eachRelease(t *testing.T, test func(*testing.T, release)) {
	t.Parallel()
	for line := range strings.Lines(releases) {
		if commit := strings.TrimSpace(line); commit != "" && commit[0] != '#' {
			t.Run(commit[:7], func(t *testing.T) {
				t.Parallel()
				test(t, unpack(t, commit))
			})
		}
	}
}

// unpack builds a commit in build/releases, where it stays for later runs.
func unpack(t *testing.T, commit string) release {
	checkout := testkit.Module(t)
	if _, err := os.Stat(filepath.Join(checkout, ".git")); err != nil {
		t.Skip("needs the project's history, and this is no git clone")
	}
	testkit.NeedTool(t, "git", "git")
	testkit.NeedTool(t, "make", "make")
	if shell(t, checkout, `git cat-file -e "$1" || git rev-parse --is-shallow-repository`, commit) == "true\n" {
		t.Skipf("needs commit %s, which this shallow clone lacks; try: git fetch --unshallow", commit)
	}

	dir := filepath.Join(checkout, "build", "releases", commit)
	testkit.Must(t, os.MkdirAll(dir, 0o755))
	lock, err := os.Open(dir)
	testkit.Must(t, err)
	defer lock.Close()
	testkit.Must(t, unix.Flock(int(lock.Fd()), unix.LOCK_EX))
	shell(t, checkout, `
		[ ! -e "$2/built" ] || exit 0
		git archive -o "$2/source.tar" "$1"
		cd "$2"
		tar -xf source.tar
		MAKEFLAGS= GOFLAGS="$(go env GOFLAGS) -buildvcs=false" make root
		touch built`, commit, dir)
	return release{dir}
}

// root returns a private copy of the release's tree of example HALs.
func (r release) root(t *testing.T) string {
	t.Helper()
	root := filepath.Join(testkit.TempDir(t), "root")
	shell(t, r.dir, `cp -a build/root "$1"`, root)
	return root
}

func halinitIn(root string) string { return filepath.Join(root, "system/bin/halinit") }

// shell runs a script that must succeed, and returns its output.
func shell(t *testing.T, dir, script string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "sh", append([]string{"-ec", script, "sh"}, args...)...)
	cmd.Dir = dir
	return succeed(t, cmd)
}

func succeed(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	result := testkit.Run(t, cmd)
	if result.Status != 0 {
		t.Fatalf("%s: status %d\n%s%s", cmd, result.Status, result.Stdout, result.Stderr)
	}
	return result.Stdout
}
