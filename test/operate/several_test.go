package operate_test

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/boot/status"
	"github.com/halinit/halinit/internal/testkit"
)

func TestSeveralAtOnce(t *testing.T) {
	t.Parallel()
	in := testkit.Boot(t, testkit.Setup{RC: "service a sleep 600\n class workers\nservice b sleep 600\n class workers\n after a\n"})
	in.Do("start", "--class", "workers")
	before := services(t, in)
	wantFailure(t, in.Try("restart", "a", "c"), 1, "cannot restart c: no such service")
	wantFailure(t, in.Try("signal", "KILL", "a", "c"), 1, "cannot signal c")
	wantFailure(t, in.Try("stop", "--class", "worker"), 1, `did you mean "workers"?`)
	if a := services(t, in)["a"]; a.PID == 0 || a.PID != before["a"].PID {
		t.Errorf("a request with a wrong name was carried out: %+v", a)
	}

	in.Do("restart", "b", "a")
	if now := services(t, in); now["a"].Restarts != 1 || now["b"].StartedAt.Before(now["a"].StartedAt) || now["a"].LastExit.At.Before(now["b"].LastExit.At) {
		t.Errorf("they were not restarted in order: %+v", now)
	}

	link := filepath.Join(testkit.TempDir(t), "stop")
	testkit.Must(t, os.Symlink(in.Binary, link))
	testkit.Run(t, in.Command(link, "a", "b"))
	if now := services(t, in); now["a"].State != status.Stopped || now["b"].State != status.Stopped {
		t.Errorf("the link left %+v", now)
	}
	wantFailure(t, in.Try("signal", "HUP", "a"), 1, "it has no process")
	wantFailure(t, in.Try("signal", "HUP", "--class", "workers"), 1, "none of its services")
}

func TestSignalAndStatusOfSome(t *testing.T) {
	t.Parallel()
	in := testkit.Boot(t, testkit.Setup{RC: "service one sleep 600\n class w main\nservice two sleep 600\n class w\nservice other sleep 600\n"})
	in.Do("signal", "USR1", "--class", "w")
	in.WaitProp("init.svc.one", "restarting")
	for _, args := range [][]string{{"status", "--class", "w"}, {"status", "two", "one"}} {
		if shown := in.Do(args...); !strings.Contains(shown, "SIGUSR1") || !strings.Contains(shown, "two") || strings.Contains(shown, "other") {
			t.Errorf("%q shows:\n%s", args, shown)
		}
	}
	wantFailure(t, in.Try("status", "one", "tow"), 1, `no service is named "tow"`)
}

func TestSignalReachesOnlyTheMainProcess(t *testing.T) {
	t.Parallel()
	in := testkit.Boot(t, testkit.Setup{RC: `service web sh -c "sleep 600 & n=0; trap 'n=$$((n+1)); echo got $$n' HUP; echo got 0; while kill -0 $$!; do wait; done"` + "\n"})
	in.WaitOutput("got 0")
	for i, spelling := range []string{"HUP", "SIGHUP", "1"} {
		in.Do("signal", spelling, "web")
		in.WaitOutput("got " + string(rune('1'+i)))
	}
	if web := services(t, in)["web"]; web.LastExit != nil {
		t.Errorf("its child got the signal too: %+v", web)
	}
}

func TestAnotherUserNeedsTheRightToEachService(t *testing.T) {
	t.Parallel()
	testkit.NeedRoot(t)
	const uid = 4242
	in := testkit.Boot(t, testkit.Setup{RC: "#\n", Args: []string{testkit.Files{"a.hcl": `
service "mine" { command = ["sleep", "600"] }
service "yours" { command = ["sleep", "600"] }
service "loop" {
  command         = ["sh", "-c", "echo private; exit 1"]
  restart_backoff = [0.05, 0.1]
}
policy {
  allow {
    users   = ["4242"]
    control = ["mine"]
  }
}`}.Tree(t)}})
	try := func(line string) testkit.Result {
		return testkit.Run(t, testkit.AsUser(in.Command(in.Binary, strings.Fields(line)...), uid))
	}
	for _, line := range []string{"signal TERM mine yours", "stop mine yours", "restart --class default"} {
		wantFailure(t, try(line), 1, "may not", "yours")
	}
	wantFailure(t, try("signal CONT mine"), 0)
	if mine := services(t, in)["mine"]; mine.LastExit != nil {
		t.Errorf("a refused request was carried out in part: %+v", mine)
	}

	testkit.Eventually(t, "root to see the last lines", func() bool { return strings.Contains(in.Do("status"), "| private") })
	if shown := try("status").Stdout; !strings.Contains(shown, "crash loop") || strings.Contains(shown, "private") {
		t.Errorf("another user sees:\n%s", shown)
	}
}

func TestAReloadKeepsWhatCameFromAPipe(t *testing.T) {
	t.Parallel()
	pipe := filepath.Join(testkit.TempDir(t), "pipe")
	testkit.Must(t, syscall.Mkfifo(pipe, 0o600))
	go func() { _ = os.WriteFile(pipe, []byte("service piped sleep 600\n"), 0) }() // The service shows that it worked.
	in := testkit.Boot(t, testkit.Setup{RC: "#\n", Args: []string{pipe}})
	before := services(t, in)["piped"]

	testkit.Must(t, os.WriteFile(in.RCFile, []byte("service added sleep 600\n"), 0o644))
	testkit.Contains(t, in.Do("reload"), "added added; kept the old text of "+pipe)
	if after := services(t, in)["piped"]; after.PID == 0 || after.PID != before.PID {
		t.Errorf("before the reload: %+v\nafter: %+v", before, after)
	}

	testkit.Must(t, os.Remove(in.RCFile))
	testkit.Must(t, syscall.Mkfifo(in.RCFile, 0o600))
	wantFailure(t, in.Try("reload"), 1, "not a regular file")
}

func TestAReloadThatBlocksHoldsUpNothing(t *testing.T) {
	t.Parallel()
	in := testkit.Boot(t, testkit.Setup{RC: "service a sleep 600\n"})
	lease, err := os.Open(in.RCFile)
	testkit.Must(t, err)
	defer lease.Close()
	if _, err := unix.FcntlInt(lease.Fd(), unix.F_SETLEASE, unix.F_WRLCK); err != nil {
		t.Skipf("cannot take a lease: %v", err)
	}
	wantFailure(t, in.Try("reload"), 1, "stuck", "test.rc")
	in.Do("restart", "a")
	if got := in.Stop(); got != 0 {
		t.Errorf("halinit exited with status %d", got)
	}
}
