// Package faults tests that halinit, as PID 1 of a private namespace, stays alive
// and answering when its surroundings fail.
package faults

import (
	"bufio"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/sys/rundir"
	"github.com/halinit/halinit/internal/testkit"
)

const steady = "service steady sleep 1000\n"

// checkWell checks that halinit answers on its sockets, supervises, and shuts down in good order.
func checkWell(t *testing.T, in *testkit.Instance) {
	t.Helper()
	if in.Exited() {
		t.Fatalf("halinit died with status %d", in.Wait())
	}
	in.Do("setprop", "still.alive", "1")
	in.Do("lshal")
	in.Do("restart", "steady")
	if status := in.Stop(); status != 0 {
		t.Errorf("it shut down with status %d", status)
	}
}

func procPath(in *testkit.Instance, name string) string {
	return fmt.Sprintf("/proc/%d/%s", in.Process.Pid, name)
}

// count returns how many entries a folder has whose names are numbers.
func count(dir string) int {
	names, _ := filepath.Glob(dir + "/[0-9]*")
	return len(names)
}

func TestOutOfDescriptors(t *testing.T) {
	testkit.NeedVM(t)
	in := testkit.Boot(t, testkit.Setup{PID1: true, RC: steady + `
service victim sh -c "echo victim $$(halinit getprop round); exec sleep 1000"
 restart_backoff 0.05 0.05
 onrestart setprop round 2
`})
	in.WaitOutput("victim | victim")
	victim := childNamed(t, in, "victim")
	const limit = 64
	testkit.Must(t, unix.Prlimit(in.Process.Pid, unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: limit, Max: limit}, nil))

	// Idle clients take every descriptor, and more of them wait to take any that comes free.
	var clients []*net.UnixConn
	for range limit {
		for socket, network := range map[string]string{
			rundir.ControlSocket: "unix", rundir.PropertySocket: "unix", rundir.BinderSocket: "unixpacket",
		} {
			conn, err := in.Runtime.Dial(t.Context(), network, socket)
			testkit.Must(t, err)
			clients = append(clients, conn)
		}
	}
	testkit.Eventually(t, "the table to fill", func() bool { return count(procPath(in, "fd")) >= limit })
	testkit.Signal(t, victim, syscall.SIGKILL)
	in.WaitOutput("could not start")

	for _, conn := range clients {
		conn.Close()
	}
	in.WaitOutput("victim | victim 2")
	checkWell(t, in)
}

// childNamed returns the pid, outside the namespace, of a service's process.
func childNamed(t *testing.T, in *testkit.Instance, service string) int {
	t.Helper()
	inner := in.Do("getprop", "init.svc_debug_pid."+service)
	statuses, _ := filepath.Glob("/proc/[0-9]*/status")
	pattern := regexp.MustCompile(fmt.Sprintf(`(?s)\nPPid:\t%d\n.*\nNSpid:\t(\d+)\t%s\n`, in.Process.Pid, inner))
	for _, file := range statuses {
		text, _ := os.ReadFile(file)
		if m := pattern.FindSubmatch(text); m != nil {
			pid, _ := strconv.Atoi(string(m[1]))
			return pid
		}
	}
	t.Fatalf("%s has no process", service)
	return 0
}

// pidsCgroup makes a cgroup that has the pids controller.
func pidsCgroup(t *testing.T) string {
	t.Helper()
	testkit.NeedRoot(t)
	own, err := os.ReadFile("/proc/self/cgroup")
	testkit.Must(t, err)
	mount := "/sys/fs/cgroup/pids"
	_, path, v1 := strings.Cut(string(own), ":pids:")
	if !v1 {
		mount = "/sys/fs/cgroup"
		_, path, _ = strings.Cut(string(own), "0::")
	}
	path, _, _ = strings.Cut(path, "\n")
	dir, err := os.MkdirTemp(mount+path, "test")
	if err != nil {
		testkit.Missing(t, "needs writable cgroups: "+err.Error())
	}
	t.Cleanup(func() { testkit.Must(t, syscall.Rmdir(dir)) })
	if _, err := os.Stat(dir + "/pids.max"); err != nil {
		t.Skip("the pids controller is not delegated here")
	}
	return dir
}

func TestOutOfPids(t *testing.T) {
	testkit.NeedVM(t)
	cgroup := pidsCgroup(t)
	setLimit := func(limit string) { testkit.Must(t, os.WriteFile(cgroup+"/pids.max", []byte(limit), 0)) }
	in := testkit.Boot(t, testkit.Setup{
		PID1: true,
		RC: steady + `
service direct sleep 1000
 disabled
 restart_backoff 0.05 0.05
service launched sleep 1000
 disabled
 restart_backoff 0.05 0.05
 priority 19
`,
		Prepare: func(cmd *exec.Cmd) {
			cmd.Args = append([]string{"sh", "-c", `echo 0 >$0/cgroup.procs && exec "$@"`, cgroup}, cmd.Args...)
		},
	})
	in.WaitProp("init.svc.steady", "running")
	setLimit("1")

	// From here on halinit can make no thread, however busy it is.
	var clients sync.WaitGroup
	for i := range 16 {
		clients.Go(func() {
			for _, args := range [][]string{{"status"}, {"setprop", "persist.n", strconv.Itoa(i)}, {"lshal"}, {"logs"}, {"reload"}} {
				if out, err := in.Command(in.Binary, args...).CombinedOutput(); err != nil {
					t.Errorf("%s: %v: %s", args, err, out)
				}
			}
		})
	}
	clients.Wait()
	testkit.Contains(t, in.Try("start", "direct").Stderr, "no more processes")

	// Now there is room for a launcher's first thread, but not for its others.
	current, err := os.ReadFile(cgroup + "/pids.current")
	testkit.Must(t, err)
	in.Do("stop", "direct")
	tasks, _ := strconv.Atoi(strings.TrimSpace(string(current)))
	setLimit(strconv.Itoa(tasks + 1))
	testkit.Contains(t, in.Try("start", "launched").Stderr, "no thread can be made")

	setLimit("max")
	in.WaitProp("init.svc.launched", "running")
	checkWell(t, in)
}

// chatty prints until it has printed far more than halinit will hold for stdout.
const chatty = steady + `
service chatty sh -c "seq -f %0500.0f 30000; halinit setprop chatty.done 1"
 oneshot
`

func bootToPipe(t *testing.T, prepare func(reader *os.File, cmd *exec.Cmd)) (*testkit.Instance, *os.File) {
	t.Helper()
	reader, writer, err := os.Pipe()
	testkit.Must(t, err)
	defer writer.Close()
	t.Cleanup(func() { reader.Close() })
	in := testkit.Boot(t, testkit.Setup{PID1: true, RC: chatty, Prepare: func(cmd *exec.Cmd) {
		cmd.Stdout = writer
		prepare(reader, cmd)
	}})
	in.WaitProp("chatty.done", "1")
	in.WaitProp("init.svc.chatty", "stopped")
	testkit.Contains(t, in.Do("logs", "chatty"), "030000")
	return in, reader
}

func TestStalledStdout(t *testing.T) {
	t.Parallel()
	in, reader := bootToPipe(t, func(*os.File, *exec.Cmd) {})
	in.WaitOutput("dropping services' output")
	lines := bufio.NewScanner(reader)
	for next := 1; next <= 30000 && lines.Scan(); {
		var dropped int
		if _, err := fmt.Sscanf(lines.Text(), "halinit: dropped %d", &dropped); err == nil {
			next += dropped
		} else if lines.Text() == fmt.Sprintf("chatty | %0500d", next) {
			next++
		} else {
			t.Fatalf("expected line %d, found %q", next, lines.Text())
		}
	}
	checkWell(t, in)
}

func TestStdoutAndStderrStalledToTheEnd(t *testing.T) {
	t.Parallel()
	in, _ := bootToPipe(t, func(_ *os.File, cmd *exec.Cmd) { cmd.Stderr = cmd.Stdout })
	checkWell(t, in)
}

func TestStdoutWithNoReader(t *testing.T) {
	t.Parallel()
	in, _ := bootToPipe(t, func(reader *os.File, _ *exec.Cmd) { reader.Close() })
	checkWell(t, in)
	testkit.Contains(t, in.Stderr.String(), "broken pipe", "30000")
}

func TestNoStandardDescriptors(t *testing.T) {
	t.Parallel()
	in, _ := bootToPipe(t, func(_ *os.File, cmd *exec.Cmd) {
		cmd.Args = append([]string{"sh", "-c", `exec "$@" <&- >&- 2>&-`, "sh"}, cmd.Args...)
	})
	checkWell(t, in)
}

func TestManyOrphans(t *testing.T) {
	total := testkit.Rounds(10_000)
	orphans := testkit.Program(t, "./test/faults/testdata/orphans")
	in := testkit.Boot(t, testkit.Setup{PID1: true, RC: steady + "service orphans " + orphans + " " + strconv.Itoa(total) + "\n"})
	descriptors := count(procPath(in, "fd"))
	for thousands := 5; thousands <= total/1000; thousands += 5 {
		in.WaitOutput(fmt.Sprintf("orphans | %d000\n", thousands))
		in.Do("restart", "steady")
	}
	const expected = 3 // halinit, steady and the maker of orphans
	testkit.Eventually(t, "every zombie to be reaped", func() bool { return count(procPath(in, "root/proc")) == expected })
	testkit.Eventually(t, "descriptors to be closed", func() bool { return count(procPath(in, "fd")) <= descriptors+2 })
	checkWell(t, in)
}

// storm sends the signals from first to last, over and over, until calm is called.
func storm(in *testkit.Instance, first, last syscall.Signal) (calm func()) {
	var over atomic.Bool
	var sender sync.WaitGroup
	sender.Go(func() {
		for sent, end := 0, time.Now().Add(testkit.Patience); !over.Load() && sent < 100_000 && time.Now().Before(end); sent++ {
			for sig := first; sig <= last; sig++ {
				switch sig {
				case syscall.SIGKILL, syscall.SIGSTOP, syscall.SIGTERM, syscall.SIGINT, syscall.SIGQUIT, syscall.SIGPWR:
					// These are meant to end it.
				default:
					_ = in.Process.Signal(sig) // If it has died, the test's requests fail.
				}
			}
		}
	})
	return func() { over.Store(true); sender.Wait() }
}

func TestSignalStorm(t *testing.T) {
	in := testkit.Boot(t, testkit.Setup{PID1: true, RC: steady})
	defer storm(in, 1, 31)()
	for range testkit.Rounds(10) {
		in.Do("restart", "steady")
	}
	checkWell(t, in)
}

// Unlike the others, real-time signals queue up.
func TestRealTimeSignalStorm(t *testing.T) {
	testkit.NeedVM(t)
	const deaf = `trap "" $(seq 35 64); trap exit TERM; halinit setprop deaf 1; while :; do sleep 0.1; done`
	for name, setup := range map[string]testkit.Setup{
		"as PID 1":       {PID1: true},
		"as a child":     {},
		"with a command": {PID1: true, Args: []string{"--remap-exit", "143", "--", "sh", "-c", deaf}},
	} {
		t.Run(name, func(t *testing.T) {
			setup.RC = steady
			in := testkit.Boot(t, setup)
			if setup.Args != nil {
				in.WaitProp("deaf", "1")
			}
			defer storm(in, 32, 64)()
			defer storm(in, 32, 64)()
			for range testkit.Rounds(10) {
				in.Do("restart", "steady")
			}
			if setup.Args != nil {
				in.WaitOutput("real-time signals come in a flood")
			}
			checkWell(t, in)
		})
	}
}
