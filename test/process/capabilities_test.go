package process

import (
	"os/exec"
	"testing"

	"github.com/halinit/halinit/internal/testkit"
)

// This is a container that drops all capabilities and adds back those for a change of user.
func TestRootWithSetuidAndSetgidAlone(t *testing.T) {
	t.Parallel()
	testkit.NeedTool(t, "setpriv", "util-linux")
	setup := scripted(t, "user app; stop_timeout 0.1; socket api stream 0660 app staff",
		"echo $ANDROID_SOCKET_api $(ulimit -Sn); exec sleep 1000")
	testkit.Files{"etc/init/limit.rc": "on init\n setrlimit nofile 9000 9000\n"}.Write(t, setup.Root)
	setup, _ = inOwnCgroup(t, setup)
	enterCgroup := setup.Prepare
	setup.Prepare = func(cmd *exec.Cmd) {
		wrap(cmd, "prlimit", "--nofile=500:800", "setpriv", "--bounding-set=-all,+setuid,+setgid")
		enterCgroup(cmd)
	}
	in := testkit.Boot(t, setup)
	in.WaitOutput("it | 3 800")
	in.Do("stop", "it")
	for _, text := range []string{"lacks CAP_KILL", "takes CAP_KILL", "the owner of socket api", "hard limit of 800"} {
		saidOnce(t, in, text)
	}
}

func TestAnotherUserInheritsNoCapabilities(t *testing.T) {
	t.Parallel()
	testkit.NeedRoot(t)
	testkit.NeedTool(t, "setpriv", "util-linux")
	setup := scripted(t, "user app", field("CapInh"))
	setup.Prepare = func(cmd *exec.Cmd) { wrap(cmd, "setpriv", "--inh-caps=+net_raw") }
	expect(t, setup, "0000000000000000")
}
