package hals

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/halinit/halinit/internal/testkit"
)

// The tree lies in a home folder that only its owner can enter.
func TestDemo(t *testing.T) {
	t.Parallel()
	for name, uid := range map[string]int{"as oneself": os.Geteuid(), "as an ordinary user": 4000} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			home := filepath.Dir(testkit.ExampleRoot(t))
			for _, file := range []string{"demo.sh", "tour.sh", "freg/1.0/IFreg.hal"} {
				text, err := os.ReadFile(filepath.Join(testkit.Module(t), "examples", "hals", file))
				testkit.Must(t, err)
				testkit.Files{file: string(text)}.Write(t, home)
			}
			cmd := exec.CommandContext(t.Context(), "sh", "demo.sh", "root")
			if uid != os.Geteuid() {
				testkit.NeedRoot(t)
				testkit.Must(t, os.Chown(home, uid, uid))
				testkit.AsUser(cmd, uint32(uid))
			}
			testkit.Must(t, os.Chmod(home, 0o700))
			cmd.Dir, cmd.Env = home, append(os.Environ(), "TMPDIR="+home)

			got := testkit.Run(t, cmd)
			if got.Status != 0 {
				t.Fatalf("status %d\n%s%s", got.Status, got.Stdout, got.Stderr)
			}
			testkit.Contains(t, got.Stdout, "[sys.boot_completed]: [1]", "sent [9000 4500 560] at 38000 Hz", fregName, "val = 97")
			if _, err := os.Stat(filepath.Join(home, "root/system/bin/freg_c_test")); err == nil {
				testkit.Contains(t, got.Stdout, `{"result":1}`, "c: val = 2\ndefault: val = 97\n")
			} else {
				testkit.Contains(t, got.Stdout, "The HAL in C was left out")
			}
		})
	}
}
