package process

import (
	"fmt"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/creack/pty"

	"github.com/halinit/halinit/internal/testkit"
)

func TestExecRunsBelowHalinitWithWhatTheCallerHas(t *testing.T) {
	t.Parallel()
	in := testkit.Boot(t, testkit.Setup{RC: "on init\n export OURS instance\n"})
	cmd := in.Command(in.Binary, "exec", "--", "sh", "-c", `cat; echo $PPID $OURS $THEIRS "$0"; pwd -P; echo oops >&2; exit 7`, "caf\xe9 -x")
	cmd.Stdin, cmd.Dir, cmd.Env = strings.NewReader("typed\n"), testkit.TempDir(t), append(cmd.Env, "THEIRS=caller")
	want := testkit.Result{Stdout: fmt.Sprintf("typed\n%d instance caller caf\xe9 -x\n%s\n", in.Process.Pid, cmd.Dir), Stderr: "oops\n", Status: 7}
	if got := testkit.Run(t, cmd); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}

	for status, args := range map[int][]string{
		0: {"true", "--flag"}, 2: {}, 126: {"--", "/"}, 127: {"--", "no-such-command"}, 137: {"--", "sh", "-c", "kill -9 $$"},
	} {
		if got := in.Try(append([]string{"exec"}, args...)...); got.Status != status {
			t.Errorf("%q gave %+v, want status %d", args, got, status)
		}
	}
}

func TestExecIsNotForOtherUsers(t *testing.T) {
	t.Parallel()
	testkit.NeedRoot(t)
	in := testkit.Boot(t, testkit.Setup{})
	got := testkit.Run(t, testkit.AsUser(in.Command(in.Binary, "exec", "--", "echo", "ran"), 1500))
	if got.Status != 126 || got.Stdout != "" || !strings.Contains(got.Stderr, "uid 1500 may not exec") {
		t.Errorf("%+v", got)
	}
}

// startExec starts a script that prints its pid first.
func startExec(t *testing.T, in *testkit.Instance, script string) (client *exec.Cmd, pid int) {
	t.Helper()
	var out testkit.Buffer
	client = in.Command(in.Binary, "exec", "--", "sh", "-c", script)
	client.Stdout = &out
	testkit.Must(t, client.Start())
	testkit.Eventually(t, "the command to run", func() bool { pid, _ = strconv.Atoi(strings.TrimSpace(out.String())); return pid > 0 })
	return client, pid
}

func TestExecStandsInForItsCommand(t *testing.T) {
	t.Parallel()
	in := testkit.Boot(t, testkit.Setup{})
	ends := func(client *exec.Cmd, want int) {
		t.Helper()
		if err := client.Wait(); client.ProcessState.ExitCode() != want {
			t.Errorf("exec ended with %v, want status %d", err, want)
		}
	}
	const sleeper = "echo $$; exec sleep 1000"

	// A shell that is stopped in the middle of a vfork never shows as stopped.
	client, pid := startExec(t, in, `trap 'kill $!; exit 9' USR1; sleep 1000 & echo $$; wait`)
	testkit.Signal(t, client.Process.Pid, syscall.SIGTSTP)
	testkit.Eventually(t, "both to stop", func() bool { return processState(pid) == "T" && processState(client.Process.Pid) == "T" })
	testkit.Signal(t, client.Process.Pid, syscall.SIGCONT)
	testkit.Signal(t, client.Process.Pid, syscall.SIGUSR1)
	ends(client, 9)

	client, pid = startExec(t, in, sleeper)
	testkit.Must(t, client.Process.Kill())
	testkit.Eventually(t, "the command to follow its caller", func() bool { return processState(pid) == "" })
	ends(client, -1)

	client, _ = startExec(t, in, sleeper)
	in.Stop()
	ends(client, 143)
}

func TestExecGivesAShellATerminal(t *testing.T) {
	t.Parallel()
	in := testkit.Boot(t, testkit.Setup{})
	cmd := in.Command("sh", "-c", `before=$(stty -g); halinit exec -- sh; status=$?; [ $before = $(stty -g) ] && echo restored $status`)
	master, err := pty.StartWithSize(cmd, &pty.Winsize{Rows: 31, Cols: 97})
	testkit.Must(t, err)
	defer master.Close()
	s := watch(t, master)

	s.enter("stty size </dev/tty\n")
	s.await("31 97")
	testkit.Must(t, pty.Setsize(master, &pty.Winsize{Rows: 32, Cols: 98}))
	s.enter(`until [ "$(stty size)" = "32 98" ]; do sleep 0.05; done; sh -c 'echo sleep""ing; exec sleep 1000'` + "\n")
	s.await("sleeping")
	s.enter(ctrlC)
	s.enter("echo status $?\n")
	s.await("status 130")
	s.enter("seq 5000; exit 7\n")
	s.await("5000\r\nrestored 7")
	testkit.Must(t, cmd.Wait())
	if strings.Contains(s.shown.String(), "job control") {
		t.Error("the shell had no job control")
	}
}
