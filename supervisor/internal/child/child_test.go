package child_test

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/testkit"
	"github.com/halinit/halinit/supervisor/internal/child"
)

// Users, terminals, cgroups and namespaces are tested through the real binary, in test/process.

func reap(t *testing.T, c *child.Child) (status unix.WaitStatus) {
	t.Helper()
	_, err := unix.Wait4(c.PID, &status, 0, nil)
	testkit.Must(t, err)
	return status
}

// output runs a program, and returns what it prints.
func output(t *testing.T, args ...string) string {
	t.Helper()
	r, w, err := os.Pipe()
	testkit.Must(t, err)
	defer r.Close()
	c, err := child.Start(args[0], args, &child.Attr{Files: []int{0, int(w.Fd()), 2}})
	testkit.Must(t, errors.Join(err, w.Close()))
	testkit.Must(t, c.Await())
	text, err := io.ReadAll(r)
	testkit.Must(t, err)
	if status := reap(t, c); status != 0 {
		t.Fatalf("%q ended with %#x", args, status)
	}
	return string(text)
}

func TestDescriptorsArriveInAnyOrder(t *testing.T) {
	dir, random := t.TempDir(), rand.New(rand.NewPCG(1, 2))
	var own []int
	for i := range 12 {
		fd, err := unix.Open(filepath.Join(dir, strconv.Itoa(i)), unix.O_CREAT|unix.O_CLOEXEC, 0o600)
		testkit.Must(t, err)
		defer unix.Close(fd)
		own = append(own, fd)
	}
	for range 50 {
		files := make([]int, 1+random.IntN(30))
		for i := range files {
			files[i] = own[random.IntN(len(own))]
		}
		c, err := child.Start("/bin/sleep", []string{"sleep", "100"}, &child.Attr{Files: files})
		testkit.Must(t, err)
		testkit.Must(t, c.Await())
		for i, fd := range files {
			want, _ := os.Readlink(fmt.Sprintf("/proc/self/fd/%d", fd))
			if got, err := os.Readlink(fmt.Sprintf("/proc/%d/fd/%d", c.PID, i)); got != want {
				t.Errorf("of %v, number %d is %q, not %q: %v", files, i, got, want, err)
			}
		}
		testkit.Signal(t, c.PID, unix.SIGKILL)
		reap(t, c)
	}
}

func TestFailuresNameTheirStage(t *testing.T) {
	for _, test := range []struct {
		path string
		attr child.Attr
		want child.Failure
	}{
		{"/bin/sh", child.Attr{Files: []int{1 << 30}}, child.Failure{Stage: child.Preparing, Errno: unix.EBADF}},
		{"/bin/sh", child.Attr{Dir: "/dev/null"}, child.Failure{Stage: child.EnteringDir, Errno: unix.ENOTDIR}},
		{"/no/such/program", child.Attr{Files: make([]int, 40)}, child.Failure{Stage: child.Executing, Errno: unix.ENOENT}},
	} {
		c, err := child.Start(test.path, []string{"sh"}, &test.attr)
		testkit.Must(t, err)
		if got, _ := errors.AsType[*child.Failure](c.Await()); got == nil || *got != test.want {
			t.Errorf("got %#v, not %#v", got, test.want)
		}
		if status := reap(t, c); status.ExitStatus() != 126 {
			t.Errorf("after %v, the wait status is %#x", test.want.Errno, status)
		}
	}
	if _, err := child.Start("/bin/sh", []string{"a\x00b"}, new(child.Attr)); err == nil {
		t.Error("an argument with a NUL was taken")
	}
}

func TestSignalsAreAsNew(t *testing.T) {
	signal.Ignore(unix.SIGHUP, syscall.Signal(40))
	defer signal.Reset(unix.SIGHUP, syscall.Signal(40))
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	blocked := unix.Sigset_t{Val: [16]uint64{1 << (unix.SIGUSR1 - 1)}}
	testkit.Must(t, unix.PthreadSigmask(unix.SIG_BLOCK, &blocked, nil))
	defer func() { testkit.Must(t, unix.PthreadSigmask(unix.SIG_UNBLOCK, &blocked, nil)) }()

	const aShells = 1<<(unix.SIGTTIN-1) | 1<<(unix.SIGTTOU-1)
	status := output(t, "/bin/cat", "/proc/self/status")
	for _, kind := range []string{"SigBlk:\t", "SigIgn:\t"} {
		_, after, _ := strings.Cut(status, kind)
		if set, err := strconv.ParseUint(after[:16], 16, 64); err != nil || set&^aShells != 0 {
			t.Errorf("%s%s", kind, after[:16])
		}
	}
}

func TestTheLimitOnFilesIsTheOriginal(t *testing.T) {
	const inner = "CHILD_TEST_LIMIT"
	if os.Getenv(inner) == "" {
		cmd := exec.CommandContext(t.Context(), "/bin/sh", "-c", `ulimit -Sn 100 && exec "$0" -test.run="$1"`, os.Args[0], t.Name())
		cmd.Env = append(os.Environ(), inner+"=1")
		printed, err := cmd.CombinedOutput()
		testkit.Contains(t, fmt.Sprint(string(printed), err), "100\n200\nPASS")
		return
	}
	fmt.Print(output(t, "/bin/sh", "-c", "ulimit -Sn"))
	testkit.Must(t, unix.Setrlimit(unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: 200, Max: 300}))
	fmt.Print(output(t, "/bin/sh", "-c", "ulimit -Sn"))
}

func TestAStuckExecHoldsUpNothing(t *testing.T) {
	program := filepath.Join(t.TempDir(), "program")
	testkit.Must(t, os.WriteFile(program, []byte("#!/bin/sh\nexit $1\n"), 0o755))
	lease, err := os.Open(program)
	testkit.Must(t, err)
	defer lease.Close()
	if _, err := unix.FcntlInt(lease.Fd(), unix.F_SETLEASE, unix.F_WRLCK); err != nil {
		t.Skipf("no leases here: %v", err)
	}
	stuck, err := child.Start(program, []string{"program", "7"}, new(child.Attr))
	testkit.Must(t, err)
	testkit.Eventually(t, "the exec meets the lease", func() bool {
		kind, _ := unix.FcntlInt(lease.Fd(), unix.F_GETLEASE, 0)
		return kind != unix.F_WRLCK
	})

	runtime.GC()
	testkit.Contains(t, output(t, "/bin/sh", "-c", "echo meanwhile"), "meanwhile")
	_, err = unix.FcntlInt(lease.Fd(), unix.F_SETLEASE, unix.F_UNLCK)
	testkit.Must(t, errors.Join(err, stuck.Await()))
	if status := reap(t, stuck); status.ExitStatus() != 7 {
		t.Errorf("the wait status is %#x", status)
	}
}
