package operate_test

import (
	"os"
	"os/exec"
	"testing"

	"github.com/halinit/halinit/internal/testkit"
)

// inPrivatePlaces runs a script, with halinit as $0, where /run is read-only and
// /dev/shm is empty: the default places are otherwise the machine's.
func inPrivatePlaces(t *testing.T, script string) testkit.Result {
	t.Helper()
	testkit.NeedNamespaces(t)
	cmd := exec.CommandContext(t.Context(), "unshare", "--mount", "--pid", "--fork", "--mount-proc", "sh", "-c", `
		mount -t tmpfs -o ro run /run && mount -t tmpfs -o mode=1777 shm /dev/shm || exit
		unset HALINIT_RUNTIME_DIR XDG_RUNTIME_DIR
		`+script, testkit.Program(t, "./cmd/halinit"))
	cmd.Dir = testkit.Files{"a.rc": "on boot\n setprop found yes\n"}.Tree(t)
	cmd.Env = append(os.Environ(), "HALINIT_STATE_DIR="+cmd.Dir)
	return testkit.Run(t, cmd)
}

func TestClientsNeedNoSetUp(t *testing.T) {
	result := inPrivatePlaces(t, `"$0" run --transport user a.rc -- env -i "$0" getprop found`)
	testkit.Contains(t, result.Stdout, "yes\n")
	testkit.Contains(t, result.Stderr, "runtime=/dev/shm/halinit-0")
}

func TestClientSaysWhereItLooked(t *testing.T) {
	result := inPrivatePlaces(t, `"$0" status`)
	testkit.Contains(t, result.Stderr, "no running halinit", "/run/halinit", "/dev/shm/halinit-0")
}

func TestRootDoesNotTrustAPlantedFolder(t *testing.T) {
	result := inPrivatePlaces(t, `
		planted() { HALINIT_RUNTIME_DIR=/dev/shm/halinit-0 setpriv --reuid 4242 "$0" "$@" 2>/dev/null; }
		planted run --transport user a.rc &
		until planted waitprop found yes; do kill -0 $! || exit; done
		"$0" getprop found; echo "client $?"
		"$0" run --transport user a.rc; echo "server $?"`)
	testkit.Contains(t, result.Stdout, "client 1\nserver 1\n")
	testkit.Contains(t, result.Stderr, "/dev/shm/halinit-0 (not trusted: it belongs to uid 4242)", "no usable runtime folder")
}

func TestSecondInstanceIsRefused(t *testing.T) {
	in := testkit.Boot(t, testkit.Setup{})
	wantFailure(t, in.Try("run", in.RCFile), 1, "another halinit is running there")
	in.Do("health")
}

func TestInstanceAfterAKilledOneTakesOverItsFolder(t *testing.T) {
	in := testkit.Boot(t, testkit.Setup{})
	testkit.Must(t, in.Process.Kill())
	in.Wait()
	wantFailure(t, in.Try("getprop"), 1, "nothing runs there")
	testkit.Contains(t, in.Do("run", "--transport", "user", in.RCFile, "--", "halinit", "health"), "healthy")
}

func TestClientOutsideThePIDNamespace(t *testing.T) {
	in := testkit.Boot(t, testkit.Setup{RC: "service a sleep 600\n", PID1: true})
	in.Do("restart", "a")
	in.Do("setprop", "a", "b")
	testkit.Contains(t, in.Do("lshal"), "android.hidl.manager@1.2::IServiceManager/default")
}
