package procfs

import (
	"os"
	"os/exec"
	"slices"
	"testing"
	"time"

	"github.com/halinit/halinit/internal/testkit"
)

const afterName = ") S 7 9 9 0 -1 4194304 80 0 0 0 100 50 3 2 20 0 4 0 1000 8192000 300 18446744073709551615\n"

// FuzzParseStat checks that a process cannot forge its fields through its name.
func FuzzParseStat(f *testing.F) {
	f.Add("sleep")
	f.Add("a) S 1 (b\n")
	f.Fuzz(func(t *testing.T, name string) {
		parseStat([]byte(name))
		want := stat{parent: 7, session: 9, born: 10 * time.Second, Usage: Usage{CPU: 1550 * time.Millisecond, Memory: 300 * uint64(os.Getpagesize()), Tasks: 4}}
		if got, ok := parseStat([]byte("9 (" + name + afterName)); !ok || got != want {
			t.Errorf("got %+v, want %+v", got, want)
		}
	})
}

func TestChildren(t *testing.T) {
	child := exec.CommandContext(t.Context(), "sleep", "1000")
	testkit.Must(t, child.Start())
	pid := child.Process.Pid
	if got := Children(); !slices.Equal(got, []int{pid}) {
		t.Errorf("Children() = %v, want %d", got, pid)
	}
	if got := Sum(pid); got.Tasks != 1 {
		t.Errorf("Sum() = %+v", got)
	}
	testkit.Must(t, child.Process.Kill())
	_ = child.Wait()
	if got := Sum(pid); got != (Usage{}) {
		t.Errorf("after its exit, Sum() = %+v", got)
	}
}
