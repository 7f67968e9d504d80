package propserver

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/halinit/halinit/internal/prop/area"
	"github.com/halinit/halinit/internal/prop/saved"
	"github.com/halinit/halinit/internal/sys/rundir"
	"github.com/halinit/halinit/internal/testkit"
)

// exhaust adds properties until one is refused.
func exhaust(s *Store, uid uint32, value string) (added int, err error) {
	for ; added < area.Size/16; added++ {
		if err := s.set(setter{uid: uid}, fmt.Sprintf("ro.u%d.n%d.p%d", uid, len(value), added), value); err != nil {
			return added, err
		}
	}
	return added, errors.New("nothing was refused")
}

func TestOneUserCannotTakeAnothersRoom(t *testing.T) {
	s, err := NewStore(StoreOptions{})
	testkit.Must(t, err)
	many, large, other := uint32(os.Geteuid()+1), uint32(os.Geteuid()+2), uint32(os.Geteuid()+3)
	testkit.Must(t, s.set(setter{uid: many}, "existing", "1"))

	added, err := exhaust(s, many, "")
	if added+1 != maxPropertiesPerUID {
		t.Errorf("stopped after %d", added)
	}
	testkit.Contains(t, err.Error(), "limit of 10000 properties")
	_, err = exhaust(s, large, strings.Repeat("x", 60_000))
	testkit.Contains(t, err.Error(), "limit of 4 MiB")

	testkit.Must(t, s.set(setter{uid: many}, "existing", "2"))
	testkit.Must(t, s.set(setter{uid: other}, "fresh", "1"))
}

func TestEvenRootCannotTakeHalinitsRoom(t *testing.T) {
	s, err := NewStore(StoreOptions{})
	testkit.Must(t, err)
	for _, value := range []string{strings.Repeat("x", 60_000), ""} {
		if _, err := exhaust(s, 0, value); !errors.Is(err, area.ErrFull) {
			t.Fatalf("got %v", err)
		}
	}
	for i := range 20_000 {
		testkit.Must(t, s.Set(fmt.Sprint("init.svc.service", i), "running"))
	}
}

func bootStore(t *testing.T, stateDir string) *Store {
	t.Helper()
	s, err := NewStore(StoreOptions{Runtime: rundir.Dir(t.TempDir()), StateDir: stateDir})
	testkit.Must(t, err)
	t.Cleanup(func() { testkit.Must(t, s.Close()) })
	s.LoadPersistent()
	return s
}

// maxBulky is more bulky names than any quota has room for.
const maxBulky = 200

// bulky returns a name that takes much room.
func bulky(prefix string, n int) string { return fmt.Sprint(prefix, n, strings.Repeat("x", 60_000)) }

func TestSavedPropertiesStayChargedToTheirUser(t *testing.T) {
	for _, prefix := range []string{"persist.", "next_boot.persist."} {
		state := t.TempDir()
		greedy, other := setter{uid: uint32(os.Geteuid() + 1)}, setter{uid: uint32(os.Geteuid() + 2)}
		s, added := bootStore(t, state), 0
		for s.set(greedy, bulky(prefix, added), "1") == nil {
			if added++; added > maxBulky {
				t.Fatal("the quota never bites")
			}
		}
		bootStore(t, state)

		s = bootStore(t, state)
		for i := range added {
			if s.Get(bulky("persist.", i)) != "1" {
				t.Fatalf("%s: property %d of %d is lost", prefix, i, added)
			}
		}
		// What a name takes varies from boot to boot, with the shape of the tree.
		more := 0
		for s.set(greedy, bulky("more.", more), "1") == nil {
			if more++; more > maxBulky {
				t.Fatal("the quota never bites")
			}
		}
		if used := s.usage[greedy.uid].properties; used != added+more {
			t.Errorf("%s: charged for %d properties, want %d saved and %d new", prefix, used, added, more)
		}
		testkit.Must(t, s.set(greedy, bulky("persist.", 0), "2"))
		testkit.Must(t, s.set(other, "persist.fresh", "1"))
	}
}

func TestUsersLeaveRootRoomInTheSavedFile(t *testing.T) {
	s, user := bootStore(t, t.TempDir()), setter{uid: uint32(os.Geteuid() + 1)}
	testkit.Must(t, s.set(user, "persist.existing", "1"))
	testkit.Must(t, s.disk.file.Update(func(c saved.Contents) {
		for i := 0; c.Values.Size() < maxSavedByUsers; i++ {
			c.Values[bulky("persist.", i)] = ""
		}
	}))
	if err := s.set(user, "persist.fresh", "1"); !errors.Is(err, errSavedFull) || s.Get("persist.fresh") != "" {
		t.Errorf("got %v", err)
	}
	testkit.Must(t, s.set(user, "persist.existing", "2"))
	testkit.Must(t, s.set(setter{uid: 0}, "persist.fresh", "1"))
}
