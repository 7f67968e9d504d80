package builtin

import (
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/sys/unix"
)

const sampleFstab = `# device  point  type  flags  manager
/dev/block/data	/data	ext4	noatime,nosuid,discard,errors=panic	wait,latemount,reservedsize=128M

/dev/sda1 /mnt ext4 ro,nofail 0 0 # as on a PC
/too/short /x
none /a tmpfs nosuid, ro
none /a tmpfs nosuid ro wait
`

func TestParseFstab(t *testing.T) {
	entries, bad := parseFstab(sampleFstab)
	want := []fstabEntry{
		{
			mountRequest{"/dev/block/data", "/data", "ext4", unix.MS_NOATIME | unix.MS_NOSUID, "discard,errors=panic"},
			2, map[string]string{"wait": "", "latemount": "", "reservedsize": "128M"},
		},
		{mountRequest{"/dev/sda1", "/mnt", "ext4", unix.MS_RDONLY, ""}, 4, map[string]string{"nofail": ""}},
	}
	if diff := cmp.Diff(want, entries, cmp.AllowUnexported(fstabEntry{}, mountRequest{})); diff != "" || !slices.Equal(bad, []int{5, 6, 7}) {
		t.Errorf("bad lines %v\n%s", bad, diff)
	}
}

func TestZramSize(t *testing.T) {
	for text, want := range map[string]uint64{"50%": 5e8, "1073741824": 1 << 30, "1G": 0, "0": 0, "-5%": 0, "": 0} {
		if got, err := zramSize(text, 1e9); got != want || (err == nil) != (want != 0) {
			t.Errorf("%q: %d, %v", text, got, err)
		}
	}
}

// FuzzFstab checks that each entry points at the line that it came from.
func FuzzFstab(f *testing.F) {
	f.Add(sampleFstab)
	f.Fuzz(func(t *testing.T, text string) {
		entries, _ := parseFstab(text)
		lines := strings.Split(text, "\n")
		for _, e := range entries {
			if e.target == "" || !strings.HasPrefix(strings.TrimSpace(lines[e.line-1]), e.device) {
				t.Errorf("%+v from %q", e, lines[e.line-1])
			}
		}
	})
}
