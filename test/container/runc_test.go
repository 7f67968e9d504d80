// Package container_test runs halinit as PID 1 of real containers, and installs
// it the ways that its users do.
package container_test

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/halinit/halinit/internal/testkit"
)

// spec is a container with Docker's default capabilities, and without the system
// calls that Docker's default profile refuses and an init might want. Nothing is
// mounted on /sys, where the example HALs have their hardware.
const spec = `{
  "ociVersion": "1.0.2",
  "root": {"path": %s},
  "process": {"cwd": "/", "user": {"uid": 0, "gid": 0}, "args": %s, "env": %s,
    "capabilities": {"bounding": %[4]s, "effective": %[4]s, "permitted": %[4]s}},
  "mounts": [
    {"destination": "/proc", "type": "proc", "source": "proc"},
    {"destination": "/dev", "type": "tmpfs", "source": "tmpfs", "options": ["nosuid", "mode=755"]},
    {"destination": "/dev/shm", "type": "tmpfs", "source": "shm", "options": ["nosuid", "noexec", "mode=1777"]}
  ],
  "linux": {
    "namespaces": [{"type": "pid"}, {"type": "mount"}, {"type": "ipc"}, {"type": "uts"}, {"type": "network"}],
    "seccomp": {"defaultAction": "SCMP_ACT_ALLOW", "syscalls": [
      {"names": ["pidfd_getfd", "kcmp", "unshare", "setns", "mount", "userfaultfd", "io_uring_setup"], "action": "SCMP_ACT_ERRNO"},
      {"names": ["clone3"], "action": "SCMP_ACT_ERRNO", "errnoRet": 38}
    ]}
  }
}`

const capabilities = `["CAP_CHOWN", "CAP_DAC_OVERRIDE", "CAP_FOWNER", "CAP_FSETID", "CAP_KILL", "CAP_SETGID",
  "CAP_SETUID", "CAP_SETPCAP", "CAP_NET_BIND_SERVICE", "CAP_NET_RAW", "CAP_SYS_CHROOT", "CAP_MKNOD", "CAP_SETFCAP"]`

// container is one run of runc.
type container struct {
	t      *testing.T
	bundle string
	output testkit.Buffer
	exited chan struct{}
	status int // valid once exited is closed
}

func startContainer(t *testing.T, rootfs string, env []string, args ...string) *container {
	t.Helper()
	testkit.NeedNamespaces(t)
	testkit.NeedTool(t, "runc", "runc")
	quoted := func(value any) []byte {
		text, err := json.Marshal(value)
		testkit.Must(t, err)
		return text
	}
	config := fmt.Sprintf(spec, quoted(rootfs), quoted(args), quoted(env), capabilities)
	c := &container{t: t, bundle: testkit.Files{"config.json": config}.Tree(t), exited: make(chan struct{})}

	run := c.runc("run")
	run.Stdout, run.Stderr = &c.output, &c.output
	testkit.Must(t, run.Start())
	go func() {
		defer close(c.exited)
		_ = run.Wait() // The status says all there is to say.
		c.status = run.ProcessState.ExitCode()
	}()
	t.Cleanup(func() {
		_ = c.runc("kill", "KILL").Run() // It may have exited already.
		<-c.exited
		if t.Failed() {
			t.Logf("the container's output:\n%s", &c.output)
		}
	})
	return c
}

func (c *container) runc(verb string, args ...string) *exec.Cmd {
	id := fmt.Sprintf("halinit-test-%d-%s", os.Getpid(), filepath.Base(c.bundle))
	argv := append([]string{"--root", filepath.Join(c.bundle, "state"), verb, id}, args...)
	cmd := exec.Command("runc", argv...) //nolint:noctx // It is also needed after the test's context has ended.
	cmd.Dir = c.bundle
	return cmd
}

// exec runs a program in the container, which must print want.
func (c *container) exec(want string, args ...string) {
	c.t.Helper()
	if got := testkit.Run(c.t, c.runc("exec", args...)); got.Status != 0 || got.Stdout != want {
		c.t.Fatalf("%v gave %+v, want %q", args, got, want)
	}
}

func (c *container) waitForBoot() {
	c.t.Helper()
	testkit.Eventually(c.t, "the container to boot", func() bool {
		return testkit.Run(c.t, c.runc("exec", "getprop", "sys.boot_completed")).Stdout == "1\n"
	})
}

func (c *container) wait() int {
	c.t.Helper()
	testkit.Eventually(c.t, "the container to exit", func() bool {
		select {
		case <-c.exited:
			return true
		default:
			return false
		}
	})
	return c.status
}

func (c *container) stop() {
	c.t.Helper()
	testkit.Must(c.t, c.runc("kill", "TERM").Run())
	if status := c.wait(); status != 0 {
		c.t.Errorf("the container exited with status %d after SIGTERM", status)
	}
}

var androidPath = []string{"PATH=/system/bin"}

func TestFirstCallStartsALazyHAL(t *testing.T) {
	root := testkit.ExampleRoot(t)
	c := startContainer(t, root, androidPath, "/init")
	c.waitForBoot()
	c.exec("", "halinit", "waitprop", "--timeout", "1m", "init.svc.vendor.ir-hal-1-0", "running")

	c.exec("\n", "getprop", "init.svc.vendor.freg-1-0")
	c.exec("val = 97\n", "freg_test")
	testkit.Files{"sys/class/freg/freg/val": "12345\n"}.Write(t, root)
	c.exec("val = 12345\n", "freg_test")

	c.exec("", "halinit", "waitprop", "--timeout", "1m", "init.svc.vendor.freg-1-0", "stopped")
	c.stop()
}

func TestProgramsInCCallEachOtherAndGoAsDifferentUsers(t *testing.T) {
	root := testkit.ExampleRoot(t)
	testkit.NeedTool(t, "cc", "gcc")
	testkit.Files{"vendor/etc/init/client.rc": "service client /system/bin/freg_c_test c default\n" +
		" user radio\n emulate_binder\n ready exit\n disabled\n"}.Write(t, root)
	c := startContainer(t, root, androidPath, "/init")
	c.waitForBoot()
	c.exec("", "start", "client")
	testkit.Eventually(t, "both answers", func() bool { return strings.Contains(c.output.String(), "default: val = 97\n") })
	testkit.Contains(t, c.output.String(), "c: val = 1\n")
	c.exec("default: val = 97\n", "halinit", "exec", "--", "freg_c_test", "default")
	c.stop()
}

func TestCommandEndsTheContainer(t *testing.T) {
	root := testkit.ExampleRoot(t)
	c := startContainer(t, root, androidPath, "/init", "--", "freg_test")
	if status := c.wait(); status != 0 {
		t.Errorf("status %d, want 0", status)
	}
	testkit.Contains(t, c.output.String(), "val = 97\n")

	if status := startContainer(t, root, androidPath, "/init", "--", "no-such-program").wait(); status != 127 {
		t.Errorf("status %d for a missing command, want 127", status)
	}
}
