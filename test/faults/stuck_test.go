package faults

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/testkit"
)

// lease makes every other open of a file wait, until release is called or 45 s have passed.
func lease(t *testing.T, path string) (release func()) {
	t.Helper()
	fd, err := unix.Open(path, unix.O_RDONLY|unix.O_CLOEXEC, 0)
	testkit.Must(t, err)
	t.Cleanup(func() { unix.Close(fd) })
	// Another test's fork may still have the file open.
	testkit.Eventually(t, "a lease", func() bool {
		_, err = unix.FcntlInt(uintptr(fd), unix.F_SETLEASE, unix.F_WRLCK)
		return err != unix.EAGAIN
	})
	if err != nil {
		testkit.Missing(t, "needs file leases: "+err.Error())
	}
	return func() {
		_, err := unix.FcntlInt(uintptr(fd), unix.F_SETLEASE, unix.F_UNLCK)
		testkit.Must(t, err)
	}
}

func awaitStatus(t *testing.T, in *testkit.Instance, text string) {
	t.Helper()
	testkit.Eventually(t, "status to say "+text, func() bool { return strings.Contains(in.Do("status"), text) })
}

func TestAStuckStartHoldsUpOnlyItself(t *testing.T) {
	t.Parallel()
	for _, leased := range []string{"program", "interpreter", "env"} {
		t.Run(leased, func(t *testing.T) {
			t.Parallel()
			dir := testkit.Files{"interpreter": "#!/bin/sh\nexec sleep 1000\n", "env": "A=1\n"}.Tree(t)
			testkit.Files{"program": "#!" + dir + "/interpreter\n"}.Write(t, dir)
			release := lease(t, dir+"/"+leased)
			rc := fmt.Sprintf("service stuck %s/program\n env_file %[1]s/env\n stop_timeout 1000\n", dir)
			in := testkit.Boot(t, testkit.Setup{RC: rc + steady})
			in.WaitProp("init.svc.steady", "running")
			awaitStatus(t, in, dir+"/"+leased)
			in.Do("reload")
			in.Do("stop", "stuck")

			in.Do("setprop", "ctl.start", "stuck")
			awaitStatus(t, in, dir+"/"+leased)
			if leased == "program" {
				checkWell(t, in) // It shuts down with the start still stuck.
				return
			}
			release()
			in.WaitProp("init.svc.stuck", "running")
			if started := strings.Count(in.Stderr.String(), "service started service=stuck"); started > 1 {
				t.Errorf("it started %d times", started)
			}
			checkWell(t, in)
		})
	}
}

func TestADeadMountHoldsUpOnlyWhatIsOnIt(t *testing.T) {
	testkit.NeedVM(t)
	device, err := os.OpenFile("/dev/fuse", os.O_RDWR, 0)
	if err != nil {
		t.Skip("this kernel has no FUSE")
	}
	dead := testkit.TempDir(t)
	testkit.Must(t, unix.Mount("dead", dead, "fuse", 0, fmt.Sprintf("fd=%d,rootmode=40000,user_id=0,group_id=0", device.Fd())))
	t.Cleanup(func() { device.Close(); testkit.Must(t, unix.Unmount(dead, unix.MNT_DETACH)) })

	services := []string{
		"DEAD/program", "sleep 1000\n setenv PATH DEAD/bin:/bin", "sleep 1000\n workdir DEAD/dir", "sleep 1000\n file DEAD/file r",
		"sleep 1000\n console ..DEAD/console", "sleep 1000\n writepid DEAD/pid", "sleep 1000\n env_file DEAD/env", "sleep 1000\n enter_namespace net DEAD/net",
	}
	var rc strings.Builder
	for i, service := range services {
		fmt.Fprintf(&rc, "service s%d %s\n", i, strings.ReplaceAll(service, "DEAD", dead))
	}
	in := testkit.Boot(t, testkit.Setup{RC: rc.String() + steady})
	in.WaitProp("init.svc.steady", "running")
	for _, name := range []string{"program", "bin", "dir", "file", "console", "pid", "env", "net"} {
		awaitStatus(t, in, dead+"/"+name)
	}
	in.Do("stop", "s0", "s5")
	checkWell(t, in)
}

func TestASignalEndsABootThatCannotReadItsFiles(t *testing.T) {
	t.Parallel()
	dir := testkit.TempDir(t)
	testkit.Must(t, unix.Mkfifo(dir+"/pipe.rc", 0o600))
	pipe, err := os.OpenFile(dir+"/pipe.rc", os.O_RDWR, 0)
	testkit.Must(t, err)
	defer pipe.Close()

	var log testkit.Buffer
	cmd := exec.CommandContext(t.Context(), testkit.Program(t, "./cmd/halinit"), "run", "--transport", "user", dir+"/pipe.rc")
	cmd.Env, cmd.Stderr = []string{"HALINIT_RUNTIME_DIR=" + dir + "/run"}, &log
	testkit.Must(t, cmd.Start())
	testkit.Eventually(t, "a warning", func() bool { return strings.Contains(log.String(), "still reading") })
	testkit.Signal(t, cmd.Process.Pid, syscall.SIGTERM)
	if err := cmd.Wait(); cmd.ProcessState.ExitCode() != 1 {
		t.Errorf("it ended with %v", err)
	}
	testkit.Contains(t, log.String(), "received SIGTERM")
}
