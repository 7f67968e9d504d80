package properties

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/halinit/halinit/internal/testkit"
	"github.com/halinit/halinit/properties"
)

// counters are persistent properties that each count up, and the last value of each that was acknowledged.
type counters [4]int

func counterName(i int) string { return fmt.Sprint("persist.counter.", i) }

// check fails unless each has its acknowledged value, or the next, whose set was under way.
func (acknowledged *counters) check(t *testing.T, client *properties.Client, kills int) {
	t.Helper()
	for i, want := range acknowledged {
		got, _ := strconv.Atoi(client.Get(counterName(i)))
		if got != want && got != want+1 {
			t.Fatalf("after %d kills %s is %d, but %d was acknowledged", kills, counterName(i), got, want)
		}
		acknowledged[i] = got
	}
}

// countUntilKilled sets the counters without pause, and calls kill some time after the first acknowledgement.
func (acknowledged *counters) countUntilKilled(t *testing.T, client *properties.Client, random *rand.Rand, kill func()) {
	t.Helper()
	delay := time.Duration(random.Int64N(int64(3 * time.Millisecond)))
	arm := sync.OnceFunc(func() { time.AfterFunc(delay, kill) })
	var setters sync.WaitGroup
	for i := range acknowledged {
		setters.Go(func() {
			var err error
			for err == nil {
				if err = client.Set(t.Context(), counterName(i), strconv.Itoa(acknowledged[i]+1)); err == nil {
					acknowledged[i]++
				}
				arm()
			}
			if !errors.Is(err, properties.ErrNotRunning) {
				t.Error(err)
			}
		})
	}
	setters.Wait()
}

func TestKillsLoseNoAcknowledgedValue(t *testing.T) {
	kills := testkit.Rounds(1000)
	if testing.Short() {
		kills = 50
	}
	in := testkit.Boot(t, testkit.Setup{})
	in.Stop()
	random := rand.New(rand.NewPCG(1, 2))
	var acknowledged counters
	for round := 0; round <= kills && !t.Failed(); round++ {
		cmd := in.Command(in.Binary, "run", "--transport", "user", in.RCFile)
		testkit.Must(t, cmd.Start())
		testkit.Eventually(t, "halinit to start", in.Runtime.Live)
		client, err := properties.OpenDir(string(in.Runtime))
		testkit.Must(t, err)
		ctx, cancel := context.WithTimeout(t.Context(), testkit.Patience)
		testkit.Must(t, client.Wait(ctx, "ro.persistent_properties.ready", "true"))
		cancel()

		acknowledged.check(t, client, round)
		if round < kills {
			acknowledged.countUntilKilled(t, client, random, func() { _ = cmd.Process.Kill() })
		} else {
			testkit.Must(t, cmd.Process.Signal(syscall.SIGTERM)) // The last one tidies up.
		}
		_ = cmd.Wait() // It was killed.
		client.Close()
		if _, err := properties.OpenDir(string(in.Runtime)); !errors.Is(err, properties.ErrNotRunning) {
			t.Fatalf("opening what a dead halinit left: %v", err)
		}
	}
	if total := acknowledged[0] + acknowledged[1] + acknowledged[2] + acknowledged[3]; total < kills {
		t.Errorf("only %d sets were acknowledged", total)
	}
}

// smallDisk boots a halinit as PID 1, with a small file system of its own at dir.
// It returns the instance, and that folder's path from outside.
func smallDisk(t *testing.T, dir, size string, setup testkit.Setup) (*testkit.Instance, string) {
	t.Helper()
	setup.PID1 = true
	setup.Prepare = func(cmd *exec.Cmd) {
		cmd.Args[2] = strings.Replace(cmd.Args[2], "exec ", fmt.Sprintf("mount -t tmpfs -o size=%s,mode=755 small %s\nexec ", size, dir), 1)
	}
	in := testkit.Boot(t, setup)
	return in, fmt.Sprintf("/proc/%d/root%s", in.Process.Pid, dir)
}

func fillDisk(t *testing.T, path string) {
	t.Helper()
	if err := os.WriteFile(path, make([]byte, 4<<20), 0o600); !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("filling the disk: %v", err)
	}
}

func TestAFullDiskKeepsTheOldFile(t *testing.T) {
	state := testkit.TempDir(t)
	in, state := smallDisk(t, state, "64k", testkit.Setup{Env: []string{"HALINIT_STATE_DIR=" + state}})
	in.Do("setprop", "persist.a", "old")
	before, err := os.ReadFile(state + "/persistent_properties")
	testkit.Must(t, err)
	fillDisk(t, state+"/filler")

	testkit.Contains(t, in.Try("setprop", "persist.a", "new").Stderr, "cannot set persist.a", "no space left on device")
	after, err := os.ReadFile(state + "/persistent_properties")
	if value := in.Do("getprop", "persist.a"); value != "old" || !bytes.Equal(before, after) {
		t.Errorf("the value is %q, and the file %q, %v", value, after, err)
	}
	testkit.Must(t, os.Remove(state+"/filler"))
	in.Do("setprop", "persist.a", "new")
}

// Writing to a mapped file whose file system is full raises SIGBUS.
func TestAFullDevLeavesPID1Alive(t *testing.T) {
	root := testkit.Files{"dev/placeholder": ""}.Tree(t)
	in, dev := smallDisk(t, root+"/dev", "512k", testkit.Setup{Root: root})
	fillDisk(t, dev+"/filler")
	for i := range 3 {
		in.Do("setprop", fmt.Sprint("ro.large.", i), strings.Repeat("x", 60_000))
	}
	in.WaitOutput("no space left on device")
	in.Do("setprop", "still", "alive")
}

func TestBootGoesOnWithNoWritableStateFolder(t *testing.T) {
	blocked := testkit.Files{"file": ""}.Tree(t) + "/file/state"
	in := testkit.Boot(t, testkit.Setup{
		RC:  "on boot\n    setprop persist.from.rc 1\n    setprop after 1\n",
		Env: []string{"HALINIT_STATE_DIR=" + blocked},
	})
	in.WaitProp("after", "1")
	in.WaitOutput("cannot set persist.from.rc")
	testkit.Contains(t, in.Try("setprop", "persist.a", "1").Stderr, blocked, "HALINIT_STATE_DIR")
}
