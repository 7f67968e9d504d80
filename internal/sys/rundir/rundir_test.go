package rundir_test

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/halinit/halinit/internal/sys/rundir"
	"github.com/halinit/halinit/internal/testkit"
)

func acquire(t *testing.T, dir string) *rundir.Claim {
	t.Helper()
	t.Setenv(rundir.EnvVar, dir)
	claim, err := rundir.Acquire()
	testkit.Must(t, err)
	return claim
}

func wantNotRunning(t *testing.T, parts ...string) {
	t.Helper()
	_, err := rundir.Find()
	if !errors.Is(err, rundir.ErrNotRunning) {
		t.Fatalf("Find() = %v, want ErrNotRunning", err)
	}
	testkit.Contains(t, err.Error(), parts...)
}

func TestOnlyAPublishedFolderIsFound(t *testing.T) {
	path := filepath.Join(t.TempDir(), "run")
	claim := acquire(t, path)
	wantNotRunning(t, path, "nothing runs there")

	want := rundir.Transport{Device: "/dev/binderfs/hw binder"}
	testkit.Must(t, claim.Publish(want))
	dir, err := rundir.Find()
	testkit.Must(t, err)
	if got, err := dir.Transport(); got != want || err != nil {
		t.Errorf("Transport() = %v, %v; want %v", got, err, want)
	}

	testkit.Must(t, claim.Release())
	wantNotRunning(t, path)
}

func TestRemainsOfADeadInstanceAreReplaced(t *testing.T) {
	path := testkit.Files{"transport": "user\n", "lock": "", "control": ""}.Tree(t)
	claim := acquire(t, path)
	defer claim.Release() //nolint:errcheck // The folder is removed anyway.
	wantNotRunning(t, "nothing runs there")
	listener, err := claim.Dir.Listen("unix", rundir.ControlSocket)
	testkit.Must(t, err)
	testkit.Must(t, listener.Close())
}

func TestSecondInstanceIsRefused(t *testing.T) {
	first := acquire(t, t.TempDir())
	if _, err := rundir.Acquire(); !errors.Is(err, rundir.ErrInUse) {
		t.Fatalf("second Acquire() = %v, want ErrInUse", err)
	}
	testkit.Must(t, first.Release())
	testkit.Must(t, acquire(t, string(first.Dir)).Release())
}

func TestSocketsInADeepFolder(t *testing.T) {
	claim := acquire(t, filepath.Join(t.TempDir(), strings.Repeat("deep", 40)))
	listener, err := claim.Dir.Listen("unix", rundir.ControlSocket)
	testkit.Must(t, err)
	conn, err := claim.Dir.Dial(t.Context(), "unix", rundir.ControlSocket)
	testkit.Must(t, err)
	testkit.Must(t, errors.Join(conn.Close(), listener.Close(), claim.Release()))
}

func TestFolderThatOthersCanWriteToIsNotTrusted(t *testing.T) {
	claim := acquire(t, t.TempDir())
	testkit.Must(t, claim.Publish(rundir.Transport{}))
	testkit.Must(t, os.Chmod(string(claim.Dir), 0o777))
	wantNotRunning(t, "other users can write to it")
	testkit.Must(t, claim.Release())
}

func TestServerRefusesAnotherUsersFolder(t *testing.T) {
	testkit.NeedRoot(t)
	path := t.TempDir()
	testkit.Must(t, os.Chown(path, 4242, 4242))
	t.Setenv(rundir.EnvVar, path)
	if _, err := rundir.Acquire(); err == nil || !strings.Contains(err.Error(), "belongs to uid 4242") {
		t.Errorf("Acquire() = %v, want a refusal that names the owner", err)
	}
}
