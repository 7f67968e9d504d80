package propserver

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/halinit/halinit/internal/prop/area"
	"github.com/halinit/halinit/internal/testkit"
)

// exhaust adds properties until one is refused.
func exhaust(s *Store, uid uint32, value string) (added int, err error) {
	for ; ; added++ {
		if err := s.set(setter{uid: uid}, fmt.Sprintf("ro.u%d.n%d.p%d", uid, len(value), added), value); err != nil {
			return added, err
		}
	}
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
