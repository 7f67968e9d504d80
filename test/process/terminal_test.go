package process

import (
	"io"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/creack/pty"

	"github.com/halinit/halinit/internal/testkit"
)

// screen is a user at a terminal.
type screen struct {
	t      *testing.T
	master *os.File
	shown  testkit.Buffer
}

func watch(t *testing.T, master *os.File) *screen {
	t.Helper()
	s := &screen{t: t, master: master}
	go io.Copy(&s.shown, master) //nolint:errcheck // It ends when the terminal closes.
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("the terminal showed:\n%s", &s.shown)
		}
	})
	return s
}

func (s *screen) enter(keys string) {
	s.t.Helper()
	_, err := s.master.WriteString(keys)
	testkit.Must(s.t, err)
}

func (s *screen) await(text string) {
	s.t.Helper()
	testkit.Eventually(s.t, "the terminal to show "+text, func() bool { return strings.Contains(s.shown.String(), text) })
}

// onTerminal starts halinit as the leader of a new terminal's session.
func onTerminal(t *testing.T, setup testkit.Setup, wrapper ...string) (*testkit.Instance, *screen) {
	t.Helper()
	master, slave, err := pty.Open()
	testkit.Must(t, err)
	defer slave.Close()
	t.Cleanup(func() { master.Close() })
	s := watch(t, master)
	setup.Prepare = func(cmd *exec.Cmd) {
		cmd.Stdin, cmd.Stdout, cmd.Stderr = slave, slave, slave
		cmd.SysProcAttr.Setctty = true
		if wrapper != nil {
			wrap(cmd, wrapper...)
		}
	}
	return testkit.Start(t, setup), s
}

const (
	ctrlC, ctrlZ = "\x03", "\x1a"
	bystander    = "service it sleep 1000\n"
)

func TestAShellGetsTheTerminal(t *testing.T) {
	t.Parallel()
	for name, pid1 := range map[string]bool{"as PID 1": true, "as a child": false} {
		t.Run(name, func(t *testing.T) {
			in, s := onTerminal(t, testkit.Setup{RC: bystander, PID1: pid1, Args: []string{"--", "sh"}})
			s.enter(`sh -c 'echo sleep""ing; exec sleep 1000'` + "\n")
			s.await("sleeping")
			s.enter(ctrlC)
			s.enter("echo status $?\n")
			s.await("status 130")
			if service := describe(t, in, "it"); service.PID == 0 || service.LastExit != nil {
				t.Errorf("Ctrl-C reached a service: %+v", service)
			}
			s.enter("exit 7\n")
			if status := in.Wait(); status != 7 || strings.Contains(s.shown.String(), "job control") {
				t.Errorf("status %d", status)
			}
		})
	}
}

func TestCtrlZDoesNotHangAndCtrlCEndsTheCommand(t *testing.T) {
	t.Parallel()
	script := `echo asking; read line; echo got $line; exec sleep 1000`
	in, s := onTerminal(t, testkit.Setup{RC: bystander, Args: []string{"--", "sh", "-c", script}})
	s.await("asking")
	s.enter(ctrlZ)
	s.enter("answer\n")
	s.await("got answer")
	s.enter(ctrlC)
	if status := in.Wait(); status != 130 {
		t.Errorf("status %d", status)
	}
}

func TestTheTerminalIsGivenBack(t *testing.T) {
	t.Parallel()
	// With tostop, the terminal would stop a halinit that wrote to it from the background.
	setup := testkit.Setup{
		RC:   "service it sh -c \"echo from a service\"\n disabled\n oneshot\n",
		Args: []string{"--", "sh", "-c", "halinit start it; read line"},
	}
	_, s := onTerminal(t, setup, "sh", "-c", `stty tostop; "$@"; read line; echo then $line`, "sh")
	s.await("it | from a service")
	s.enter("one\ntwo\n")
	s.await("then two")
}

func TestCommandThatCannotRun(t *testing.T) {
	t.Parallel()
	dir := testkit.Files{"plain": "text"}.Tree(t)
	for command, want := range map[string]int{"no-such-command": 127, dir + "/missing": 127, dir + "/plain": 126, dir: 126} {
		in := testkit.Start(t, testkit.Setup{RC: bystander, Args: []string{"--", command}})
		if status := in.Wait(); status != want {
			t.Errorf("%s: status %d, want %d", command, status, want)
		}
		testkit.Contains(t, in.Stderr.String(), command)
	}
}

func TestAProcessThatWasThereFirstIsSpared(t *testing.T) {
	t.Parallel()
	dir := testkit.TempDir(t)
	in := testkit.Start(t, testkit.Setup{Args: []string{"--", "echo", "last words"}, Prepare: func(cmd *exec.Cmd) {
		wrap(cmd, "sh", "-c", `mkfifo $0/log; (cat; echo saw the end) <$0/log >$0/kept & exec "$@" >$0/log`, dir)
	}})
	in.Wait()
	testkit.Eventually(t, "the logger to finish", func() bool {
		kept, _ := os.ReadFile(dir + "/kept")
		return string(kept) == "last words\nsaw the end\n"
	})
}
