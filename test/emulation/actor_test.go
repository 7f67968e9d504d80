// Package emulation tests the emulated binder devices with raw ioctls, and under
// "make test-kernel" holds them to the kernel's.
package emulation

import (
	"encoding/binary"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/testkit"
	"github.com/halinit/halinit/internal/testkit/trapped"
)

const (
	actorVar     = "HALINIT_TEST_ACTOR"
	actorThreads = 3
	firstLine    = 3 // the descriptor of the first thread's socket
)

var le = binary.LittleEndian

func TestMain(m *testing.M) {
	trapped.Enter()
	if os.Getenv(actorVar) == "" {
		os.Exit(m.Run())
	}
	var threads sync.WaitGroup
	for i := range actorThreads {
		threads.Go(func() { obey(os.NewFile(uintptr(firstLine+i), "orders")) })
	}
	threads.Wait()
}

// obey makes the system calls that it is sent, on one thread.
func obey(line *os.File) {
	runtime.LockOSThread()
	for call := [7]uint64{}; binary.Read(line, le, &call) == nil; {
		result, _, errno := unix.Syscall6(uintptr(call[0]), uintptr(call[1]), uintptr(call[2]), uintptr(call[3]),
			uintptr(call[4]), uintptr(call[5]), uintptr(call[6]))
		if binary.Write(line, le, [2]uint64{uint64(result), uint64(errno)}) != nil {
			return
		}
	}
}

// actor is a process that the test works like a puppet, by its threads and its memory.
type actor struct {
	*testing.T
	cmd     *exec.Cmd
	memory  *os.File
	threads [actorThreads]*thread
	// arena is where the test puts what system calls point at. It is used round and round.
	arena, used uint64
}

type thread struct {
	*actor
	line *os.File
}

const arenaSize = 8 << 20

func newActor(t *testing.T, prepare func(*exec.Cmd)) *actor {
	t.Helper()
	a := &actor{T: t, cmd: exec.Command("/proc/self/exe")} //nolint:noctx // The clean-up ends it.
	a.cmd.Env, a.cmd.Stderr = append(os.Environ(), actorVar+"=1"), os.Stderr
	for i := range a.threads {
		pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
		testkit.Must(t, err)
		testkit.Must(t, unix.SetNonblock(pair[0], true))
		theirs := os.NewFile(uintptr(pair[1]), "orders")
		defer theirs.Close()
		a.threads[i], a.cmd.ExtraFiles = &thread{a, os.NewFile(uintptr(pair[0]), "orders")}, append(a.cmd.ExtraFiles, theirs)
		t.Cleanup(func() { a.threads[i].line.Close() })
	}
	prepare(a.cmd)
	testkit.Must(t, a.cmd.Start())
	t.Cleanup(a.kill)
	a.arena = a.threads[0].must(unix.SYS_MMAP, 0, arenaSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS, 0, 0)
	var err error
	a.memory, err = os.OpenFile(a.proc("mem"), os.O_RDWR, 0)
	testkit.Must(t, err)
	t.Cleanup(func() { a.memory.Close() })
	return a
}

func (a *actor) kill() {
	// It may have been killed already.
	_ = a.cmd.Process.Kill()
	_ = a.cmd.Wait()
}

func (a *actor) proc(name string) string { return fmt.Sprintf("/proc/%d/%s", a.cmd.Process.Pid, name) }

// put returns the address of a copy of data.
func (a *actor) put(data []byte) uint64 {
	if a.used+uint64(len(data)) > arenaSize {
		a.used = 0
	}
	address := a.arena + a.used
	a.used += uint64(len(data)+8) &^ 7
	_, err := a.memory.WriteAt(data, int64(address))
	testkit.Must(a, err)
	return address
}

func (a *actor) putString(text string) uint64 { return a.put(append([]byte(text), 0)) }

func (a *actor) get(address, size uint64) []byte {
	data := make([]byte, size)
	_, err := a.memory.ReadAt(data, int64(address))
	testkit.Must(a, err)
	return data
}

// begin starts a system call, and end waits for its result.
func (t *thread) begin(call ...uint64) {
	var padded [7]uint64
	copy(padded[:], call)
	testkit.Must(t, binary.Write(t.line, le, padded))
}

func (t *thread) end() (uint64, unix.Errno) {
	t.Helper()
	var result [2]uint64
	testkit.Must(t, t.line.SetReadDeadline(time.Now().Add(testkit.Patience)))
	testkit.Must(t, binary.Read(t.line, le, &result))
	return result[0], unix.Errno(result[1])
}

func (t *thread) try(call ...uint64) (uint64, unix.Errno) {
	t.Helper()
	for {
		t.begin(call...)
		if result, errno := t.end(); errno != unix.EINTR {
			return result, errno
		}
	}
}

func (t *thread) must(call ...uint64) uint64 {
	t.Helper()
	result, errno := t.try(call...)
	if errno != 0 {
		t.Fatalf("system call %d: %v", call[0], errno)
	}
	return result
}
