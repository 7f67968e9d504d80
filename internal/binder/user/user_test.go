package user_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"sync"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/hwbinder"
	"github.com/halinit/halinit/internal/binder/brokerproto"
	"github.com/halinit/halinit/internal/binder/user"
	"github.com/halinit/halinit/internal/sys/rundir"
	"github.com/halinit/halinit/internal/testkit"
)

func TestClientInAnotherPIDNamespace(t *testing.T) {
	t.Parallel()
	testkit.NeedNamespaces(t)
	d := newDomain(t)
	cmd := exec.CommandContext(t.Context(), os.Args[0])
	cmd.Env = []string{asClient + "=1", rundir.EnvVar + "=" + string(d.dir)}
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWPID}
	result := testkit.Run(t, cmd)
	if want := fmt.Sprintln(1, cmd.Process.Pid, nil); result.Stdout != want {
		t.Errorf("got %+v, want %q", result, want)
	}
}

func TestIdleClientsTakeNoThreads(t *testing.T) {
	const clients = 200
	d := newDomain(t)
	before := count(t, "/proc/self/task")
	for range clients {
		d.checkAnswers(d.connect())
	}
	if added := count(t, "/proc/self/task") - before; added > clients/4+runtime.GOMAXPROCS(0) {
		t.Errorf("%d clients added %d threads", clients, added)
	}
}

func TestPanicCostsOneCall(t *testing.T) {
	t.Parallel()
	d := newDomain(t)
	manager := d.connect()
	if _, err := call(t.Context(), manager, codePanic); !errors.Is(err, hwbinder.ErrUnknown) {
		t.Errorf("got %v", err)
	}
	d.checkAnswers(manager)
	testkit.Contains(t, d.log.String(), "handler panicked", "out of cheese", "domain_test.go")
}

func TestCallsBeyondTheLimitWaitTheirTurn(t *testing.T) {
	d := newDomain(t)
	crowd, bystander := d.connect(), d.connect()
	d.checkAnswers(crowd)
	d.checkAnswers(bystander)
	fds := count(t, "/proc/self/fd")
	var calls sync.WaitGroup
	for range 2 * user.MaxLanes {
		calls.Go(func() {
			if _, err := call(t.Context(), crowd, codeBlock); err != nil {
				t.Error(err)
			}
		})
	}
	testkit.Eventually(t, "the first calls to arrive", func() bool { return d.blocked.Load() >= user.MaxCalls })
	d.checkAnswers(bystander)
	if got := d.blocked.Load(); got != user.MaxCalls {
		t.Errorf("%d calls ran at once", got)
	}
	close(d.unblock)
	calls.Wait()
	testkit.Eventually(t, "the spare lanes to close", func() bool { return count(t, "/proc/self/fd") <= fds })
}

func TestCallsGivenUpInTheQueueTakeNoRoom(t *testing.T) {
	t.Parallel()
	d := newDomainOf(t, 1)
	client := d.connect()
	var calling sync.WaitGroup
	defer calling.Wait()
	defer close(d.unblock)
	calling.Go(func() { _, _ = call(t.Context(), client, codeBlock) })
	testkit.Eventually(t, "the pool to fill", func() bool { return d.blocked.Load() == 1 })
	for range 2 * user.MaxLanes {
		ctx, cancel := context.WithTimeout(t.Context(), 2*time.Millisecond)
		_, err := call(ctx, client, codeCallerPID)
		if cancel(); !errors.Is(err, context.DeadlineExceeded) {
			t.Fatal(err)
		}
	}
}

func TestAbandonedCallsAreBounded(t *testing.T) {
	t.Parallel()
	d := newDomain(t)
	impatient := d.connect()
	for n := range int32(user.MaxLanes) {
		ctx, cancel := context.WithCancel(t.Context())
		var calling sync.WaitGroup
		calling.Go(func() { _, _ = call(ctx, impatient, codeBlock) })
		testkit.Eventually(t, "the call to arrive", func() bool { return d.blocked.Load() > n })
		cancel()
		calling.Wait()
	}
	_, err := call(t.Context(), impatient, codeCallerPID)
	testkit.Contains(t, fmt.Sprint(err), "FAILED_TRANSACTION", "too many calls")
	d.checkAnswers(d.connect())

	close(d.unblock)
	testkit.Eventually(t, "the server to have room again", func() bool {
		_, err := call(t.Context(), impatient, codeCallerPID)
		return err == nil
	})
}

// Whichever step it is that finds no descriptor, in the client, the broker or the
// server, the call returns and the next one works.
func TestRunningOutOfDescriptors(t *testing.T) {
	testkit.NeedVM(t)
	d := newDomain(t)
	var limit unix.Rlimit
	testkit.Must(t, unix.Getrlimit(unix.RLIMIT_NOFILE, &limit))
	failures := 0
	for spare := range 10 {
		manager := d.connect()
		testkit.Must(t, unix.Setrlimit(unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: uint64(count(t, "/proc/self/fd") + 64), Max: limit.Max}))
		var hoard []int
		for fd, err := unix.Dup(0); err == nil; fd, err = unix.Dup(0) {
			hoard = append(hoard, fd)
		}
		brokerproto.CloseFDs(hoard[:spare]...)
		_, err := call(t.Context(), manager, codeCallerPID)
		brokerproto.CloseFDs(hoard[spare:]...)
		testkit.Must(t, unix.Setrlimit(unix.RLIMIT_NOFILE, &limit))

		if err != nil {
			failures++
		}
		if err != nil && !errors.Is(err, hwbinder.ErrFailedTransaction) {
			t.Errorf("with %d to spare: %v", spare, err)
		}
		testkit.Eventually(t, "a call to work", func() bool {
			_, err := call(t.Context(), manager, codeCallerPID)
			return err == nil
		})
	}
	if failures == 0 {
		t.Error("no call ran short")
	}
}
