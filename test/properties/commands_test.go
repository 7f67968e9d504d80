// Package properties tests the property system of the real halinit.
package properties

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/creack/pty"

	"github.com/halinit/halinit/internal/sys/rundir"
	"github.com/halinit/halinit/internal/testkit"
)

func TestCommands(t *testing.T) {
	in := testkit.Boot(t, testkit.Setup{})
	for _, c := range []struct {
		args           []string
		status         int
		stdout, stderr string
	}{
		{[]string{"getprop", "a"}, 0, "\n", ""},
		{[]string{"getprop", "a", "-1"}, 0, "-1\n", ""},
		{[]string{"setprop", "a", "--help"}, 0, "", ""},
		{[]string{"getprop", "a", "default"}, 0, "--help\n", ""},
		{[]string{"waitprop", "a", "--help"}, 0, "", ""},
		{[]string{"waitprop", "--timeout", "0", "a", "--help"}, 0, "", ""},
		{[]string{"waitprop", "--timeout", "1ms", "a", "b"}, 1, "", `timed out after 1ms waiting for a to be "b"; it is "--help"`},
		{[]string{"waitprop", "b", "1", "--timeout=1ms"}, 1, "", "it is not set"},
		{[]string{"waitprop", "--timeout", "5", "a", "b"}, 2, "", "a time with its unit"},
		{[]string{"waitprop", "ctl.start", "x"}, 1, "", "never stored"},
		{[]string{"waitprop", "a", "b", "c"}, 2, "", "usage:"},
		{[]string{"setprop", "a", ""}, 0, "", ""},
		{[]string{"getprop", "a", "default"}, 0, "default\n", ""},
		{[]string{"setprop", "a"}, 2, "", "usage:"},
		{[]string{"setprop", "a b", "1"}, 1, "", `cannot set "a b": invalid property name`},
		{[]string{"setprop", "ro.hardware", "x"}, 1, "", "cannot set ro.hardware: read-only"},
		{[]string{"setprop", "ctl.start", "nobody"}, 1, "", "nobody"},
	} {
		got := in.Try(c.args...)
		if got.Status != c.status || got.Stdout != c.stdout || !strings.Contains(got.Stderr, c.stderr) {
			t.Errorf("%q: got %+v", c.args, got)
		}
	}
}

func TestValuesStayText(t *testing.T) {
	in := testkit.Boot(t, testkit.Setup{})
	const value, escaped = "\x1b[2J]\n[b]: [forged", `\x1b[2J]\n[b]: [forged`
	in.Do("setprop", "a", value)
	if lines := strings.Split(in.Do("getprop"), "\n"); lines[0] != "[a]: ["+escaped+"]" || !slices.IsSorted(lines) {
		t.Errorf("the list is:\n%s", strings.Join(lines, "\n"))
	}
	if got := in.Try("getprop", "a").Stdout; got != value+"\n" {
		t.Errorf("a script gets %q", got)
	}

	terminal, err := pty.Start(in.Command(in.Binary, "getprop", "a"))
	testkit.Must(t, err)
	defer terminal.Close()
	shown, _ := io.ReadAll(terminal) // It ends with EIO.
	if string(shown) != escaped+"\r\n" {
		t.Errorf("a terminal gets %q", shown)
	}
}

func TestWaitersNoticeThatHalinitWasKilled(t *testing.T) {
	in := testkit.Boot(t, testkit.Setup{})
	var watched, waited testkit.Buffer
	watch, wait := in.Command(in.Binary, "watchprops"), in.Command(in.Binary, "waitprop", "never", "1")
	watch.Stdout, wait.Stderr = &watched, &waited
	testkit.Must(t, errors.Join(watch.Start(), wait.Start()))
	testkit.Eventually(t, "both to be listening", func() bool {
		in.Do("setprop", "seen", "1")
		maps, _ := os.ReadFile(fmt.Sprintf("/proc/%d/maps", wait.Process.Pid))
		return strings.Contains(watched.String(), "[seen]: [1]\n") && strings.Contains(string(maps), string(in.Runtime))
	})
	testkit.Must(t, in.Process.Signal(syscall.SIGKILL))
	for _, cmd := range []*exec.Cmd{watch, wait} {
		if _ = cmd.Wait(); cmd.ProcessState.ExitCode() != 1 {
			t.Errorf("%s: %v", cmd, cmd.ProcessState)
		}
	}
	testkit.Contains(t, waited.String(), "it has exited")
	testkit.Contains(t, in.Try("getprop").Stderr, "no running halinit", string(in.Runtime))
}

func TestBootReadsPropFilesAndTypes(t *testing.T) {
	root := testkit.Files{
		"system/build.prop":                         "ro.a=system\nro.b=system\nbad name=1\n",
		"vendor/build.prop":                         "\ufeffro.a=vendor\r\n",
		"system/etc/selinux/plat_property_contexts": "app.debug u:object_r:x:s0 exact bool\n",
	}.Tree(t)
	in := testkit.Boot(t, testkit.Setup{Root: root, Args: []string{"--prop", "ro.b=flag,with=comma", "--prop", "ro.boot.hardware=demo"}})
	testkit.Contains(t, in.Do("getprop"), "[ro.a]: [vendor]", "[ro.b]: [flag,with=comma]", "[ro.hardware]: [demo]")
	testkit.Contains(t, in.Try("setprop", "app.debug", "yes").Stderr, "plat_property_contexts:1", "true, false, 1 or 0")
	in.WaitOutput("build.prop:3")
}

func TestOtherUsersCanOnlyRead(t *testing.T) {
	testkit.NeedRoot(t)
	in := testkit.Boot(t, testkit.Setup{})
	as := func(program string, args ...string) testkit.Result {
		return testkit.Run(t, testkit.AsUser(in.Command(program, args...), 4242))
	}
	if got := as(in.Binary, "waitprop", "sys.boot_completed", "1"); got.Status != 0 {
		t.Errorf("cannot read: %+v", got)
	}
	for _, name := range []string{rundir.PropertyArea, "lifeline"} {
		testkit.Contains(t, as("sh", "-c", `: >>"$0"`, in.Runtime.Path(name)).Stderr, "Permission denied")
	}
}

func TestOnlyPID1PublishesForAndroidsLibc(t *testing.T) {
	for _, pid1 := range []bool{false, true} {
		root := testkit.TempDir(t)
		in := testkit.Boot(t, testkit.Setup{Root: root, PID1: pid1})
		for _, name := range []string{"dev/__properties__", "dev/socket/property_service"} {
			if _, err := os.Lstat(filepath.Join(root, name)); (err == nil) != pid1 {
				t.Errorf("as PID 1: %v; %s: %v", pid1, name, err)
			}
		}
		in.Stop()
	}
}

// An import that is added to package quickget, or to one that it needs, can put it at the end of the line.
func TestGetpropInitialisesLittle(t *testing.T) {
	in := testkit.Boot(t, testkit.Setup{})
	link := filepath.Join(testkit.TempDir(t), "getprop")
	testkit.Must(t, os.Symlink(in.Binary, link))
	for _, cmd := range []*exec.Cmd{in.Command(link, "sys.boot_completed"), in.Command(in.Binary, "getprop", "unset", "1")} {
		cmd.Env = append(slices.Clip(cmd.Env), "GODEBUG=inittrace=1")
		got := testkit.Run(t, cmd)
		if got.Stdout != "1\n" || !strings.Contains(got.Stderr, "init os ") || strings.Contains(got.Stderr, "init reflect ") {
			t.Errorf("%q: got %+v", cmd.Args, got)
		}
	}
}
