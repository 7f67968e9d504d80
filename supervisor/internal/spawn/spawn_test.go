package spawn

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/boot/launcher"
	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/log/servicelog"
	"github.com/halinit/halinit/internal/testkit"
)

// What each option does to a process is tested through the real binary, in test/process.

func TestMain(m *testing.M) {
	launcher.RunIfAsked()
	os.Exit(m.Run())
}

type fixture struct {
	*Spawner
	t      *testing.T
	close  func()
	logged *testkit.Buffer
}

func newFixture(t *testing.T) fixture {
	t.Helper()
	dir := testkit.TempDir(t)
	stdout, err := os.Create(filepath.Join(dir, "stdout"))
	testkit.Must(t, err)
	logged := new(testkit.Buffer)
	log := slog.New(slog.NewTextHandler(io.MultiWriter(t.Output(), logged), nil))
	hub, err := servicelog.NewHub(stdout, servicelog.Console, log)
	testkit.Must(t, err)
	s, err := New(Config{RuntimeDir: dir, Logs: hub, Log: log})
	testkit.Must(t, err)
	f := fixture{s, t, sync.OnceFunc(func() { s.Close(); hub.Close(); stdout.Close() }), logged}
	t.Cleanup(f.close)
	return f
}

func awaitStart(start func(Spec), spec Spec) (process *Process, err error) {
	known := make(chan struct{})
	spec.OnStart = func(p *Process, cause error) { process, err = p, cause; close(known) }
	start(spec)
	<-known
	return process, err
}

// start returns the process and a function that waits for its exit.
func (f fixture) start(options rcload.Process, args ...string) (*Process, func() Exit, error) {
	exits := make(chan Exit, 1)
	service := &rcload.Service{Name: "test", Process: options}
	p, err := awaitStart(f.Start, Spec{Service: service, Args: args, OnExit: func(e Exit) { exits <- e }})
	return p, func() Exit {
		select {
		case exit := <-exits:
			return exit
		case <-time.After(testkit.Patience):
			f.t.Errorf("no exit was reported for %q", args)
			return Exit{}
		}
	}, err
}

// bothWays runs a test for direct starts and for those through a launcher.
func bothWays(t *testing.T, test func(*testing.T, fixture, rcload.Process)) {
	t.Helper()
	for name, options := range map[string]rcload.Process{"direct": {}, "launcher": {OOMScoreAdjust: new(1000)}} {
		t.Run(name, func(t *testing.T) { test(t, newFixture(t), options) })
	}
}

func TestEveryExitReachesItsOwner(t *testing.T) {
	f := newFixture(t)
	var starters sync.WaitGroup
	for status := range 100 {
		starters.Go(func() {
			_, wait, err := f.start(rcload.Process{}, "sh", "-c", fmt.Sprintf("true & exit %d", status))
			if err != nil {
				t.Error(err)
			} else if exit := wait(); exit != (Exit{Code: status, LeftBehind: exit.LeftBehind && status == 0}) {
				t.Errorf("got %+v, want status %d", exit, status)
			}
		})
	}
	starters.Wait()
}

func TestSignalsAndLastWords(t *testing.T) {
	bothWays(t, func(t *testing.T, f fixture, options rcload.Process) {
		p, wait, err := f.start(options, "sh", "-c", `printf 'up\n%s' "$0"; kill -STOP $$; exec sleep 1000`, "caf\xe9")
		testkit.Must(t, err)
		testkit.Eventually(t, "it to stop", func() bool {
			stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", p.PID))
			return strings.Contains(string(stat), ") T ")
		})
		p.Signal(unix.SIGTERM)
		if exit := wait(); exit.String() != "killed by SIGTERM" || exit.Status() != 143 || exit.Success() {
			t.Errorf("exit: %+v", exit)
		}
		if got := f.Logs.Tail("test", 5); !slices.Equal(got, []string{"up", `caf\xe9`}) {
			t.Errorf("output: %q", got)
		}
		p.Signal(unix.SIGKILL) // must do nothing
	})
}

func TestFailedStartsSayWhyAndLeaveNothing(t *testing.T) {
	dir := testkit.Files{"plain": "text", "crlf": "#!/bin/sh\r\ntrue\r\n", "bare": "true\n"}.Tree(t)
	testkit.Must(t, os.Chmod(dir+"/bare", 0o755))
	bothWays(t, func(t *testing.T, f fixture, options rcload.Process) {
		descriptors := func() int { entries, _ := os.ReadDir("/proc/self/fd"); return len(entries) }
		before := descriptors()
		for _, c := range []struct {
			program, workdir, says string
			status                 int
		}{
			{dir + "/missing", "", "no such program: " + dir + "/missing", 127},
			{"./missing", dir, "no such program: " + dir + "/missing", 127},
			{"missing", "", "none of the folders of PATH=", 127},
			{dir + "/plain", "", "try chmod +x", 126},
			{dir + "/crlf", "", "CRLF", 126},
			{dir + "/bare", "", "no #! line", 126},
			{dir, "", "it is a folder", 126},
			{"true", dir + "/missing", "workdir: ", 126},
			{"true", dir + "/plain", "workdir " + dir + "/plain: not a directory", 126},
		} {
			options.Workdir = c.workdir
			_, _, err := f.start(options, c.program)
			if err == nil || !strings.Contains(err.Error(), c.says) || FailureStatus(err) != c.status || Transient(err) {
				t.Errorf("%+v: %v", c, err)
			}
		}
		testkit.Eventually(t, "descriptors to be closed", func() bool { return descriptors() <= before })
		if groups, _ := filepath.Glob(f.cgroups.Dir() + "/test@*"); len(groups) > 0 {
			t.Errorf("left %q", groups)
		}
	})
}

func TestAFullDescriptorTableIsTransient(t *testing.T) {
	testkit.NeedVM(t)
	bothWays(t, func(t *testing.T, f fixture, options rcload.Process) {
		var limit unix.Rlimit
		testkit.Must(t, unix.Getrlimit(unix.RLIMIT_NOFILE, &limit))
		defer func() { testkit.Must(t, unix.Setrlimit(unix.RLIMIT_NOFILE, &limit)) }()
		// One more descriptor each time makes each step in turn the one that fails.
		for allowed := uint64(3); allowed < 100; allowed++ {
			testkit.Must(t, unix.Setrlimit(unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: allowed, Max: limit.Max}))
			_, wait, err := f.start(options, "true")
			if err == nil {
				wait()
				return
			}
			if !Transient(err) {
				t.Errorf("with %d descriptors: %v", allowed, err)
			}
		}
		t.Error("it never started")
	})
}

// leaveBehind runs a script that prints the pid of a child, and returns that once the script is over.
func (f fixture) leaveBehind(script string) int {
	f.t.Helper()
	_, wait, err := f.start(rcload.Process{}, "sh", "-c", script)
	testkit.Must(f.t, err)
	wait()
	pid, err := strconv.Atoi(strings.Join(f.Logs.Tail("test", 1), ""))
	testkit.Must(f.t, err)
	return pid
}

func TestTheProcessGroupIsGoneBeforeTheExitIsReported(t *testing.T) {
	pid := newFixture(t).leaveBehind("sleep 1000 & echo $!")
	if err := unix.Kill(pid, 0); !errors.Is(err, unix.ESRCH) {
		t.Errorf("the child is still there: %v", err)
	}
}

func TestCloseEndsOrphansThatIgnoreSIGTERM(t *testing.T) {
	f := newFixture(t)
	file := filepath.Join(t.TempDir(), "pid")
	exits := make(chan Exit, 1)
	script := `trap "" TERM; sh -c 'sleep 1000 & echo $! >$0; wait' $0 & while [ ! -s $0 ]; do sleep 0.01; done`
	_, err := awaitStart(f.StartCommand, Spec{Args: []string{"sh", "-c", script, file}, OnExit: func(e Exit) { exits <- e }})
	testkit.Must(t, err)
	<-exits
	text, err := os.ReadFile(file)
	testkit.Must(t, err)
	pid, err := strconv.Atoi(strings.TrimSpace(string(text)))
	testkit.Must(t, err)
	testkit.Must(t, unix.Kill(pid, 0))
	f.close()
	if err := unix.Kill(pid, 0); !errors.Is(err, unix.ESRCH) {
		t.Errorf("the orphan's child is still there: %v", err)
	}
}

func TestAWrittenFileIsFreeOnceExecsAreAwaited(t *testing.T) {
	f, path := newFixture(t), filepath.Join(t.TempDir(), "written")
	latest := func() <-chan struct{} {
		f.mu.Lock()
		defer f.mu.Unlock()
		return f.latest
	}
	var starts sync.WaitGroup
	defer starts.Wait()
	for range 100 {
		written, err := os.Create(path)
		testkit.Must(t, err)
		before := latest()
		starts.Go(func() { _, _, _ = f.start(rcload.Process{}, "true") })
		for deadline := time.Now().Add(testkit.Patience); latest() == before && time.Now().Before(deadline); {
			runtime.Gosched() // A sleep would outlast the exec.
		}
		written.Close()
		f.AwaitExecs()
		if f.turns.overdue.Load() > 0 {
			t.Skip("this machine is too busy to start a program in its turn")
		}

		// Like an exec, a read lease is refused while there is a writer.
		read, err := os.Open(path)
		testkit.Must(t, err)
		_, err = unix.FcntlInt(read.Fd(), unix.F_SETLEASE, unix.F_RDLCK)
		if read.Close(); errors.Is(err, unix.EAGAIN) {
			t.Fatal("a child still has the file")
		}
	}
}
