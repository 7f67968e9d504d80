package process

import (
	"errors"
	"io"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/halinit/halinit/internal/testkit"
)

func greeting(t *testing.T, path string) string {
	t.Helper()
	conn, err := new(net.Dialer).DialContext(t.Context(), "unix", path)
	testkit.Must(t, err)
	defer conn.Close()
	text, err := io.ReadAll(conn)
	testkit.Must(t, err)
	return string(text)
}

func TestSocketKinds(t *testing.T) {
	t.Parallel()
	options := "socket a.b stream 0600; socket sub/c dgram+passcred 0600; socket d seqpacket+listen 0600"
	script := `for name in a_b sub_c d; do $PROBE describe ANDROID_SOCKET_$name; done
echo $LISTEN_FDS $LISTEN_FDNAMES $ANDROID_SOCKET_d $((LISTEN_PID - $$))`
	expect(t, withProbe(t, scripted(t, options, script)),
		"type=1 listen=0 passcred=0 type=2 listen=0 passcred=1 type=5 listen=1 passcred=0 1 d 3 0")
}

func TestSocketFile(t *testing.T) {
	t.Parallel()
	testkit.NeedRoot(t)
	setup := withProbe(t, scripted(t, "user app; socket api stream+listen 0660 system staff", "exec $PROBE serve api"))
	path := setup.Root + "/dev/socket/api"
	in := testkit.Boot(t, setup)
	in.WaitOutput("serving")
	var stat syscall.Stat_t
	testkit.Must(t, syscall.Stat(path, &stat))
	if stat.Mode != syscall.S_IFSOCK|0o660 || stat.Uid != 1000 || stat.Gid != 1700 {
		t.Errorf("mode %o, owner %d:%d", stat.Mode, stat.Uid, stat.Gid)
	}
	in.Do("restart", "it")
	if got := greeting(t, path); got != "hello" {
		t.Errorf("it answered %q", got)
	}
	in.Do("stop", "it")
	if _, err := os.Lstat(path); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("after the exit: %v", err)
	}
}

func TestOnlyADeadSocketIsReplaced(t *testing.T) {
	t.Parallel()
	setup := withProbe(t, scripted(t, "socket api stream+listen 0600", "exec $PROBE serve api"))
	path := setup.Root + "/dev/socket/api"
	testkit.Must(t, os.MkdirAll(setup.Root+"/dev/socket", 0o755))
	// Bound but not listening yet, it refuses connections just as a dead one does.
	other, err := syscall.Socket(syscall.AF_UNIX, syscall.SOCK_STREAM|syscall.SOCK_CLOEXEC, 0)
	testkit.Must(t, err)
	testkit.Must(t, syscall.Bind(other, &syscall.SockaddrUnix{Name: path}))

	in := testkit.Boot(t, setup)
	in.WaitOutput("serving")
	saidOnce(t, in, "another program has put something there")
	if got := greeting(t, in.Runtime.Path("socket/api")); got != "hello" {
		t.Errorf("in the runtime folder it answered %q", got)
	}

	testkit.Must(t, syscall.Close(other))
	in.Do("restart", "it")
	if got := greeting(t, path); got != "hello" {
		t.Errorf("in its proper place it answered %q", got)
	}
}

func TestNotifySocket(t *testing.T) {
	t.Parallel()
	script := `$PROBE notify STATUS=READY=1; echo waiting; halinit waitprop go 1; $PROBE notify "A=b
READY=1"; echo done; exec sleep 1000`
	for name, runtimeDir := range map[string]string{"short path": "run", "path too long for an address": strings.Repeat("deep/", 20)} {
		t.Run(name, func(t *testing.T) {
			setup := withProbe(t, scripted(t, "ready notify", script))
			link := testkit.TempDir(t) + "/" + runtimeDir
			setup.Prepare = runtimeThrough(t, link)
			in := testkit.Boot(t, setup)
			in.WaitOutput("it | waiting")
			if describe(t, in, "it").Ready {
				t.Error("it is ready too soon")
			}
			in.Do("setprop", "go", "1")
			in.WaitOutput("it | done")
			testkit.Eventually(t, "it to be ready", func() bool { return describe(t, in, "it").Ready })
		})
	}
}

// runtimeThrough gives halinit another path to its runtime folder, one that leads through dir.
func runtimeThrough(t *testing.T, dir string) func(*exec.Cmd) {
	t.Helper()
	return func(cmd *exec.Cmd) {
		testkit.Must(t, errors.Join(os.MkdirAll(dir, 0o755), os.Symlink("/", dir+"/top")))
		wrap(cmd, "sh", "-c", `HALINIT_RUNTIME_DIR=$0/top$HALINIT_RUNTIME_DIR exec "$@"`, dir)
	}
}
