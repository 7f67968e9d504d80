package process

import (
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/creack/pty"

	"github.com/halinit/halinit/internal/testkit"
)

// viaLauncher is an option that anyone may use and that forces the second way of starting.
const viaLauncher = "oom_score_adjust 900"

func TestIdentity(t *testing.T) {
	t.Parallel()
	testkit.NeedRoot(t)
	const none, raw, both = "0000000000000000", "0000000000002000", "0000000000002400"
	ids, caps := "id -u; id -g; "+field("Groups"), field("CapPrm", "CapEff", "CapBnd", "CapAmb")
	for _, c := range []struct{ options, script, want string }{
		{"user app", ids + "; echo $USER $HOME", "1500 1600 app /home/app"},
		{"user system; group audio staff 42", ids + "; echo $USER $HOME", "1000 1005 42 1700 system /"},
		{"user system; group audio staff 42; " + viaLauncher, ids, "1000 1005 42 1700"},
		{"user system", ids, "1000 0"},
		{"user web", ids + "; echo $HOME", "1501 1601 1800 /"},
		{"user 1501; " + viaLauncher, ids, "1501 1601 1800"},
		{"user web; group staff", ids, "1501 1700"},
		{"user 1503", ids, "1503 1603 1601 1800"},
		{"group staff", ids, "0 1700"},
		{"user app; setenv HOME /mine", "echo $HOME", "/mine"},
		{"user app", field("CapPrm", "CapAmb"), none + " " + none},
		{"user app", "echo reopened >/dev/stderr", "reopened"},
		{"user app; capabilities NET_RAW NET_BIND_SERVICE", caps, strings.Repeat(both+" ", 3) + both},
		{"capabilities NET_RAW", caps, strings.Repeat(raw+" ", 3) + raw},
		{"capabilities", caps, strings.Repeat(none+" ", 3) + none},
		{"user app; priority -7", "cut -d' ' -f19 /proc/$$/stat", "-7"},
	} {
		t.Run(c.options, func(t *testing.T) { expect(t, scripted(t, c.options, c.script), c.want) })
	}
}

func TestAttributes(t *testing.T) {
	t.Parallel()
	const groups = "staff:x:1700: keys:x:1800:other,web web:x:1601:web"
	testkit.NeedTool(t, "ionice", "util-linux")
	for _, c := range []struct{ options, script, want string }{
		{"priority 19", "cut -d' ' -f19 /proc/$$/stat", "19"},
		{"ioprio be 6", "ionice -p $$", "best-effort: prio 6"},
		{"oom_score_adjust 777", "cat /proc/$$/oom_score_adj", "777"},
		{"rlimit nofile 20 30; rlimit RLIMIT_CORE 0 0", "ulimit -Sn; ulimit -Hn; ulimit -Hc", "20 30 0"},
		{"rlimit as 33554432 33554432", "ulimit -v", "32768"}, // far less than a Go program maps
		{`setenv A "one two"; setenv B 1; setenv B 2`, `echo "$A" $B`, "one two 2"},
		{"setenv GODEBUG inittrace=1; " + viaLauncher, "echo $GODEBUG ${GOGC-unset}", "inittrace=1 unset"},
		{"workdir /etc", "cat group", groups},
		{"workdir /etc; " + viaLauncher, "cat group", groups},
		{"file /etc/group r", `cat <&$ANDROID_FILE__etc_group`, groups},
		{"file /missing r", `echo ${ANDROID_FILE__missing-starts without it}`, "starts without it"},
		{"", `read line || echo no input`, "no input"},
	} {
		t.Run(c.options, func(t *testing.T) { expect(t, scripted(t, c.options, c.script), c.want) })
	}
}

func TestWhatIsInherited(t *testing.T) {
	t.Parallel()
	testkit.NeedTool(t, "prlimit", "util-linux")
	// Of the ignored signals it shows 1 to 31: under make, libc has had 32 ignored.
	script := `ls /proc/$$/fd; umask; ulimit -Sn; grep SigQ /proc/$$/status | cut -d/ -f2; echo $MINE ${NOTIFY_SOCKET-hidden}
while read name mask; do [ $name != SigIgn: ] || echo $((0x$mask & 0x7fffffff)); done </proc/$$/status`
	for _, options := range []string{"", viaLauncher} {
		setup := scripted(t, options, "")
		// With -c, the shell has no script open.
		testkit.Files{"bin/it": "#!/bin/sh\nexec sh -c '" + script + "'\n"}.Write(t, setup.Root)
		setup.Env = []string{"MINE=passed", "NOTIFY_SOCKET=" + setup.Root + "/nobody"}
		setup.Prepare = func(cmd *exec.Cmd) {
			wrap(cmd, "prlimit", "--sigpending=900:", "sh", "-c", `umask 027; ulimit -Sn 500; exec "$@" 3</dev/null 9</dev/null`, "sh")
		}
		expect(t, setup, "0 1 2 0027 500 900 passed hidden 0")
	}
}

// wrap makes cmd the arguments of another command.
func wrap(cmd *exec.Cmd, argv ...string) {
	cmd.Path, cmd.Err = exec.LookPath(argv[0])
	cmd.Args = append(argv, cmd.Args...)
}

func TestSetrlimitReachesChildrenAndSparesHalinit(t *testing.T) {
	t.Parallel()
	setup := scripted(t, "rlimit core 512 512", "ulimit -n; ulimit -c; ulimit -l")
	testkit.Files{
		"etc/init/limits.rc": "on init\n setrlimit nofile 16 16\n setrlimit core 1024 1024\n setrlimit memlock 8192 8192\n",
	}.Write(t, setup.Root)
	in := expect(t, setup, "16 1 8")
	limits, err := os.ReadFile("/proc/" + strconv.Itoa(in.Process.Pid) + "/limits")
	testkit.Must(t, err)
	if strings.Contains(strings.Join(strings.Fields(string(limits)), " "), "open files 16 ") {
		t.Error("halinit lowered its own limit")
	}
}

func TestWritePID(t *testing.T) {
	t.Parallel()
	expect(t, scripted(t, "writepid /a.pid /missing/b.pid /c.pid",
		`cd $HALINIT_ROOT; [ "$(cat a.pid) $(cat c.pid)" = "$$ $$" ] && echo both`), "both")
}

func TestSigstop(t *testing.T) {
	t.Parallel()
	in := testkit.Boot(t, scripted(t, "sigstop", "echo ran"))
	in.WaitProp("init.svc.it", "running")
	pid := describe(t, in, "it").PID
	testkit.Eventually(t, "it to stop", func() bool { return processState(pid) == "T" })
	if got := printed(in); got != "" {
		t.Errorf("it has already printed %q", got)
	}
	testkit.Signal(t, pid, syscall.SIGCONT)
	in.WaitOutput("it | ran")
}

func TestConsole(t *testing.T) {
	t.Parallel()
	testkit.NeedNamespaces(t)
	master, slave, err := pty.Open()
	testkit.Must(t, err)
	defer master.Close()
	defer slave.Close()
	setup := scripted(t, "console mine", "read line; echo got $line >/dev/tty")
	testkit.Files{"dev/mine": ""}.Write(t, setup.Root)
	setup.Prepare = func(cmd *exec.Cmd) {
		wrap(cmd, "unshare", "--mount", "sh", "-c", `mount --bind "$0" $HALINIT_ROOT/dev/mine && exec "$@"`, slave.Name())
	}
	testkit.Boot(t, setup)
	screen := watch(t, master)
	screen.enter("input\n")
	screen.await("got input")
}

func TestStdioToKmsg(t *testing.T) {
	t.Parallel()
	setup := scripted(t, "stdio_to_kmsg", "echo out; echo err >&2")
	testkit.Files{"dev/kmsg": ""}.Write(t, setup.Root)
	expect(t, setup, "")
	if got, _ := os.ReadFile(setup.Root + "/dev/kmsg"); string(got) != "out\nerr\n" {
		t.Errorf("kmsg has %q", got)
	}
	expect(t, scripted(t, "stdio_to_kmsg", "echo captured instead"), "captured instead")
}

func TestMountNamespace(t *testing.T) {
	t.Parallel()
	testkit.NeedNamespaces(t)
	setup := scripted(t, "namespace mnt", "mount -t tmpfs none $HALINIT_ROOT/etc && ls $HALINIT_ROOT/etc && echo empty")
	// Mounts would spread back to halinit if the service's were left shared.
	setup.Prepare = func(cmd *exec.Cmd) {
		wrap(cmd, "unshare", "--mount", "sh", "-c", `mount --make-rshared / && exec "$@"`, "sh")
	}
	in := expect(t, setup, "empty")
	_, err := os.Stat("/proc/" + strconv.Itoa(in.Process.Pid) + "/root" + setup.Root + "/etc/passwd")
	testkit.Must(t, err)
}

func TestPIDNamespace(t *testing.T) {
	t.Parallel()
	testkit.NeedNamespaces(t)
	const countProcesses = "set -- /proc/[0-9]*; echo $PPID $#"
	in := testkit.Boot(t, scripted(t, "namespace pid; user app; stop_timeout 1000", countProcesses+"; exec sleep 1000"))
	in.WaitOutput("it | 1 2")
	in.Do("stop", "it")
	if exit := finished(t, in); exit.Status() != 128+int(syscall.SIGTERM) {
		t.Errorf("it %s", exit)
	}
	if exit := finished(t, testkit.Boot(t, scripted(t, "namespace pid", "exit 9"))); exit.Code != 9 {
		t.Errorf("it %s", exit)
	}
}

func TestSignalsReachAServiceInAPIDNamespace(t *testing.T) {
	t.Parallel()
	testkit.NeedNamespaces(t)
	// setsid -w leaves the process group where it can, as many a server does.
	const options = "namespace pid; stop_timeout 1000"
	in := testkit.Boot(t, scripted(t, options, "exec setsid -w sh -c 'echo up; exec sleep 1000'"))
	in.WaitOutput("it | up")
	in.Do("stop", "it")
	if exit := finished(t, in); exit.Status() != 128+int(syscall.SIGTERM) {
		t.Errorf("it %s", exit)
	}

	in = testkit.Boot(t, scripted(t, options, "trap 'exit 7' HUP; echo up; sleep 1000 & wait"))
	in.WaitOutput("it | up")
	testkit.Signal(t, describe(t, in, "it").PID, syscall.SIGHUP)
	if exit := finished(t, in); exit.Code != 7 {
		t.Errorf("it %s", exit)
	}
}

func TestEnterNamespace(t *testing.T) {
	t.Parallel()
	testkit.NeedNamespaces(t)
	holder := exec.CommandContext(t.Context(), "sleep", "1000")
	holder.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET}
	testkit.Must(t, holder.Start())
	t.Cleanup(func() { _ = holder.Wait() })
	path := "/proc/" + strconv.Itoa(holder.Process.Pid) + "/ns/net"
	name, err := os.Readlink(path)
	testkit.Must(t, err)
	expect(t, testkit.Setup{RC: `service it sh -c "readlink /proc/self/ns/net; cat /sys/class/net/lo/operstate"
 oneshot
 enter_namespace net ` + path}, name+" down")
}

func TestSetrlimitMayBeWhatGoChose(t *testing.T) {
	t.Parallel()
	setup := scripted(t, "", "ulimit -Sn")
	testkit.Files{"etc/init/limits.rc": "on init\n setrlimit nofile 999 1000\n"}.Write(t, setup.Root)
	setup.Prepare = withFileLimit(100, 1000)
	expect(t, setup, "999")
}

func TestABootFitsATightLimitOnFiles(t *testing.T) {
	t.Parallel()
	const services = 60
	var rc strings.Builder
	for i := range services {
		rc.WriteString("service s" + strconv.Itoa(i) + " /bin/sleep 1000\n")
	}
	in := testkit.Boot(t, testkit.Setup{RC: rc.String(), Prepare: withFileLimit(110, 110)})
	if running := strings.Count(in.Do("status"), " running "); running != services {
		t.Errorf("%d services run", running)
	}
}

func withFileLimit(soft, hard int) func(*exec.Cmd) {
	return func(cmd *exec.Cmd) {
		script := "ulimit -Sn " + strconv.Itoa(soft) + " && ulimit -Hn " + strconv.Itoa(hard) + ` && exec "$@"`
		cmd.Path, cmd.Args = "/bin/sh", append([]string{"sh", "-c", script, "sh", cmd.Path}, cmd.Args[1:]...)
	}
}
