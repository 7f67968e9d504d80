package operate_test

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/halinit/halinit/internal/testkit"
)

func TestRestsAfterEachSpellOfWork(t *testing.T) {
	t.Parallel()
	in := testkit.Boot(t, testkit.Setup{RC: "service nap /bin/sleep 1000\n"})
	small := func() bool {
		status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", in.Process.Pid))
		testkit.Must(t, err)
		_, mapped, _ := strings.Cut(string(status), "RssFile:")
		var kib int
		_, err = fmt.Sscan(mapped, &kib)
		testkit.Must(t, err)
		return kib < 4<<10 // At work it is 6 to 11 MiB.
	}
	testkit.Eventually(t, "halinit to let go of its binary after the boot", small)
	in.Do("restart", "nap")
	testkit.Contains(t, in.Do("status"), "running")
	testkit.Eventually(t, "halinit to let go of its binary again", small)
}
