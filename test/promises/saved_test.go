package promises

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/halinit/halinit/internal/testkit"
)

// saveAndReopen has a release save properties, and boots today's halinit on what it left.
func saveAndReopen(t *testing.T, r release, rc string, save func(*testkit.Instance)) (in *testkit.Instance, state string) {
	t.Helper()
	old := testkit.Boot(t, testkit.Setup{Binary: halinitIn(r.root(t)), RC: rc})
	save(old)
	old.Stop()
	return testkit.Boot(t, testkit.Setup{RC: rc, Env: []string{"HALINIT_STATE_DIR=" + old.StateDir}}), old.StateDir
}

func TestSavedPropertiesOpenWhole(t *testing.T) {
	values := map[string]string{
		"persist.plain": "1", "persist.empty": "", "persist.spaces": " a  b ", "persist.lines": "a\nb\r\n#c=d",
		"persist.unicode": "ñ→𝄞", "persist.longest": strings.Repeat("v", 91), "persist." + strings.Repeat("n", 1000): "long name",
		"persist.a-b_c@1.0::IFoo": "odd name",
	}
	for i := range 20 {
		values[fmt.Sprint("persist.many.", i)] = fmt.Sprint(i)
	}
	eachRelease(t, func(t *testing.T, r release) {
		in, _ := saveAndReopen(t, r, "", func(old *testkit.Instance) {
			for name, value := range values {
				old.Do("setprop", name, value)
			}
			old.Do("setprop", "next_boot.persist.staged", "2")
		})
		listing := in.Do("getprop")
		testkit.Contains(t, listing, "[persist.staged]: [2]")
		for name, value := range values {
			testkit.Contains(t, listing, "["+name+"]")
			if got := in.Try("getprop", name).Stdout; got != value+"\n" {
				t.Errorf("%s is %q, want %q", name, got, value)
			}
		}
	})
}

// What a user saved then counts against its quota now, and a save keeps it so.
func TestSavedOwnersOpenWhole(t *testing.T) {
	testkit.NeedRoot(t)
	const uid = "4321"
	// fill sets long names until the quota refuses one, and returns how many it took.
	fill := func(t *testing.T, in *testkit.Instance, prefix string) int {
		for n := range 100 {
			set := in.Command(in.Binary, "setprop", fmt.Sprint(prefix, n, strings.Repeat("x", 60_000)), "1")
			if result := testkit.Run(t, testkit.AsUser(set, 4321)); result.Status != 0 {
				testkit.Contains(t, result.Stderr, "limit of 4 MiB")
				return n
			}
		}
		t.Fatal("the user has no quota")
		return 0
	}
	eachRelease(t, func(t *testing.T, r release) {
		var saved int
		in, state := saveAndReopen(t, r, "service a none\n disabled\n user "+uid, func(old *testkit.Instance) { saved = fill(t, old, "persist.") })
		// What a name takes varies from boot to boot, so there may be room for a few.
		if more := fill(t, in, "more."); more >= saved/2 {
			t.Errorf("a user who had filled its quota with %d properties could add %d", saved, more)
		}

		in.Do("setprop", "persist.new", "1")
		owners, err := os.ReadFile(filepath.Join(state, "persistent_properties.owners"))
		if n := strings.Count(string(owners), uid); n != saved {
			t.Errorf("after a save, %d properties have their owner, want %d: %v", n, saved, err)
		}
	})
}
