package rest

import (
	"runtime"
	"runtime/metrics"
	"slices"
	"strings"
	"testing"

	"github.com/halinit/halinit/internal/testkit"
)

func currentSettings() settings {
	samples := []metrics.Sample{{Name: "/gc/gogc:percent"}, {Name: "/gc/gomemlimit:bytes"}}
	metrics.Read(samples)
	return settings{int(samples[0].Value.Uint64()), int64(samples[1].Value.Uint64())}
}

func resting() bool { return currentSettings().percent < 0 }

func TestWorkEndsARestAndAnotherFollows(t *testing.T) {
	usual := currentSettings()
	var keeper Keeper
	defer keeper.Close()
	keeper.Worked()
	testkit.Eventually(t, "a rest", resting)

	// Nobody tells the keeper of this work.
	testkit.Eventually(t, "garbage to bring the usual settings back", func() bool {
		runtime.KeepAlive(slices.Repeat([]byte{1}, 1<<20))
		return currentSettings() == usual
	})
	testkit.Eventually(t, "another rest", resting)

	keeper.Close()
	if got := currentSettings(); got != usual {
		t.Errorf("after Close the settings are %+v, want %+v", got, usual)
	}
}

func TestOnlyWhatCanBeReadBackIsCode(t *testing.T) {
	const smaps = `1000-2000 r-xp 00000000 fe:00 7    /my bin/halinit
Rss:                   4 kB
Anonymous:             0 kB
2000-3000 r--p 00001000 fe:00 7    /my bin/halinit
Anonymous:            40 kB
3000-4000 rw-p 00002000 fe:00 7    /my bin/halinit
Anonymous:             0 kB
4000-5000 r--s 00000000 00:18 9    /run/halinit/properties
Anonymous:             0 kB
5000-6000 r--p 00000000 00:00 0
Anonymous:             0 kB
`
	if got, want := parseCode(strings.NewReader(smaps), "/my bin/halinit"), (code{{0x1000, 0x2000}}); !slices.Equal(got, want) {
		t.Errorf("got %x, want %x", got, want)
	}
}
