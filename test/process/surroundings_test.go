package process

import (
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/halinit/halinit/internal/testkit"
)

func TestEnvFile(t *testing.T) {
	t.Parallel()
	setup := scripted(t, "workdir /etc; env_file /etc/a.env; env_file b.env; env_file /none optional; setenv C mine", `echo "$A,$B,$C"`)
	testkit.Files{"etc/a.env": "\uFEFF# note\r\nexport A=\"x y\"\r\nB=1\r\n", "etc/b.env": "B=${A}2\nC=3"}.Write(t, setup.Root)
	in := expect(t, setup, "x y,x y2,mine")

	testkit.Files{"etc/b.env": "B=again"}.Write(t, setup.Root)
	in.Do("start", "it")
	in.WaitOutput("it | x y,again,mine")
	in.WaitProp("init.svc.it", "stopped")

	testkit.Files{"etc/b.env": "B=1\nC='hunter2"}.Write(t, setup.Root)
	testkit.Contains(t, in.Try("start", "it").Stderr, "etc/b.env:2: the quote")
	testkit.Must(t, os.Remove(setup.Root+"/etc/a.env"))
	testkit.Contains(t, in.Try("start", "it").Stderr, "env_file", "etc/a.env: no such file")
	if strings.Contains(in.Stderr.String()+in.Do("status", "--json"), "hunter2") {
		t.Error("the value was shown")
	}
}

func TestUmask(t *testing.T) {
	t.Parallel()
	expect(t, scripted(t, "umask 027", "umask"), "0027")
	expect(t, scripted(t, "umask 0", "umask"), "0000")
}

func TestOutput(t *testing.T) {
	t.Parallel()
	const script = `printf '{"a":\t"\033[1m"}\r\n'; echo two >&2`
	for option, want := range map[string]string{"output raw": "{\"a\":\t\"\x1b[1m\"}\r\ntwo\n", "output discard": ""} {
		in := testkit.Boot(t, scripted(t, option, script))
		exit := finished(t, in)
		if in.Stop(); !exit.Clean() || in.Stdout.String() != want {
			t.Errorf("%s: it %s, and stdout has %q", option, exit, &in.Stdout)
		}
	}
}

func TestLinksToProgramsResolveBelowTheRoot(t *testing.T) {
	t.Parallel()
	busybox, err := os.ReadFile(testkit.NeedTool(t, "busybox", "busybox-static"))
	testkit.Must(t, err)
	root := testkit.Files{"system/bin/.keep": "", "vendor/bin/.keep": "", "etc/init/it.rc": `
service it /vendor/bin/echo called as echo
 oneshot
service relative ./echo from its workdir
 oneshot
 workdir /vendor/bin
service searched echo through PATH
 oneshot
 setenv PATH /none:/vendor/bin
service host /vendor/bin/true
 disabled
`}.Tree(t)
	testkit.Must(t, os.WriteFile(root+"/system/bin/toybox", busybox, 0o755))
	testkit.Must(t, os.Symlink("/system/bin/toybox", root+"/vendor/bin/echo"))
	testkit.Must(t, os.Symlink("/bin/true", root+"/vendor/bin/true"))
	in := testkit.Boot(t, testkit.Setup{Root: root})
	for _, line := range []string{"it | called as echo", "relative | from its workdir", "searched | through PATH"} {
		in.WaitOutput(line)
	}
	testkit.Contains(t, in.Try("start", "host").Stderr, "is a link to /bin/true, which is not there below the root")
}

func TestAMissingConsoleDisablesItsService(t *testing.T) {
	t.Parallel()
	setup := scripted(t, "", "true")
	setup.Args = []string{"--prop", "ro.boot.console=ttyNone"}
	testkit.Files{"etc/init/it.rc": "service it /bin/it\n console\n"}.Write(t, setup.Root)
	in := testkit.Boot(t, setup)
	testkit.Contains(t, finished(t, in).Error, "no console", "/dev/ttyNone")
	if got := describe(t, in, "it"); got.State != "stopped" {
		t.Errorf("%+v", got)
	}
}

func TestAPasswdLineWithNoGroupRunsNothing(t *testing.T) {
	t.Parallel()
	testkit.NeedRoot(t)
	for _, user := range []string{"odd", "1502"} {
		testkit.Contains(t, finished(t, testkit.Boot(t, scripted(t, "user "+user, "true"))).Error, "no valid uid and gid")
	}
}

func TestNothingAfterTheDashesIsNoCommand(t *testing.T) {
	t.Parallel()
	in := testkit.Boot(t, testkit.Setup{RC: bystander, Args: []string{"--"}})
	testkit.Signal(t, in.Process.Pid, syscall.SIGHUP) // With no terminal it does nothing.
	testkit.Signal(t, in.Process.Pid, 34)
	in.Do("restart", "it")
	if status := in.Stop(); status != 0 {
		t.Errorf("status %d", status)
	}
}

func TestRemapExit(t *testing.T) {
	t.Parallel()
	for script, want := range map[string]int{"kill $$": 0, "exit 2": 0, "exit 3": 3} {
		in := testkit.Start(t, testkit.Setup{Args: []string{"--remap-exit", "143", "--remap-exit", "2", "--", "sh", "-c", script}})
		if status := in.Wait(); status != want {
			t.Errorf("%s: status %d, want %d", script, status, want)
		}
	}
}

func TestAHangUpIsNamed(t *testing.T) {
	t.Parallel()
	in, s := onTerminal(t, testkit.Setup{RC: bystander})
	s.await("boot completed")
	testkit.Signal(t, in.Process.Pid, syscall.SIGHUP)
	s.await("received SIGHUP")
	in.Wait()
}

func TestRealTimeSignalsReachTheCommandAndAreNotIgnoredByServices(t *testing.T) {
	t.Parallel()
	expect(t, scripted(t, "", field("SigIgn", "SigBlk")), "0000000000000000 0000000000000000")
	in := testkit.Boot(t, testkit.Setup{Args: []string{"--", "sh", "-c", `trap "exit 9" 40; echo up; while :; do sleep 0.05; done`}})
	in.WaitOutput("up\n")
	testkit.Signal(t, in.Process.Pid, 40)
	if status := in.Wait(); status != 9 {
		t.Errorf("status %d", status)
	}
}
