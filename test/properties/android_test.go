package properties

import (
	"fmt"
	"os/exec"
	"syscall"
	"testing"

	"github.com/halinit/halinit/internal/testkit"
)

func TestFilesInDevIgnoreUmaskAndGroup(t *testing.T) {
	t.Parallel()
	in := testkit.Boot(t, testkit.Setup{PID1: true, Prepare: func(cmd *exec.Cmd) {
		cmd.Args[2] = "umask 077\n" + cmd.Args[2] // The script that prepares the namespace.
		cmd.SysProcAttr.Credential = &syscall.Credential{Gid: 4321}
	}})
	for name, mode := range map[string]uint32{
		"__properties__": 0o444, "socket": 0o755, "socket/property_service": 0o666, "socket/logdw": 0o666, "log": 0o666,
	} {
		var stat syscall.Stat_t
		testkit.Must(t, syscall.Stat(fmt.Sprintf("/proc/%d/root/dev/%s", in.Process.Pid, name), &stat))
		if stat.Uid != 0 || stat.Gid != 0 || stat.Mode&0o7777 != mode {
			t.Errorf("/dev/%s is %d:%d %o, want 0:0 %o", name, stat.Uid, stat.Gid, stat.Mode&0o7777, mode)
		}
	}
}
