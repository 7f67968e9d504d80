// Package chroot_test runs "halinit run --chroot" on small trees, as root and as another user.
package chroot_test

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/halinit/halinit/internal/sys/rundir"
	"github.com/halinit/halinit/internal/testkit"
)

const stranger = 54321

// site is a tree, and the user who runs it.
type site struct {
	*testing.T
	uid          uint32
	binary, home string
	dir          string
	env          []string
}

func forBothUsers(t *testing.T, files testkit.Files, probes []string, test func(*site)) {
	t.Helper()
	forUsers(t, []uint32{0, stranger}, files, probes, test)
}

// forUsers gives test a tree that belongs to root, with the probe at each of the places.
func forUsers(t *testing.T, uids []uint32, files testkit.Files, probes []string, test func(*site)) {
	t.Helper()
	testkit.NeedNamespaces(t)
	for _, uid := range uids {
		t.Run(fmt.Sprint("uid ", uid), func(t *testing.T) {
			t.Parallel()
			if err := testkit.AsUser(exec.CommandContext(t.Context(), "unshare", "-r", "true"), uid).Run(); err != nil {
				testkit.Missing(t, "needs user namespaces: "+err.Error())
			}
			s := &site{T: t, uid: uid, binary: testkit.Program(t, "./cmd/halinit"), home: testkit.TempDir(t)}
			s.dir = filepath.Join(testkit.TempDir(t), "a tree, with:odd name")
			s.env = []string{rundir.EnvVar + "=" + s.home + "/run"}
			testkit.Must(t, os.Chown(s.home, int(uid), int(uid)))
			files.Write(t, s.dir)
			for _, place := range probes {
				testkit.Must(t, os.MkdirAll(filepath.Dir(filepath.Join(s.dir, place)), 0o755))
				testkit.Must(t, os.Rename(testkit.Program(t, "./test/chroot/testdata/probe"), filepath.Join(s.dir, place)))
			}
			before := s.listing()
			test(s)
			if after := s.listing(); after != before {
				t.Errorf("the tree has changed from\n%s\nto\n%s", before, after)
			}
		})
	}
}

func (s *site) listing() string {
	var list strings.Builder
	testkit.Must(s, filepath.Walk(s.dir, func(path string, info fs.FileInfo, err error) error {
		if err == nil {
			fmt.Fprintln(&list, path, info.Mode(), info.Size(), info.ModTime())
		}
		return err
	}))
	return list.String()
}

func (s *site) command(args ...string) *exec.Cmd {
	cmd := testkit.AsUser(exec.CommandContext(s.Context(), s.binary, args...), s.uid)
	cmd.Env = s.env
	return cmd
}

func (s *site) chroot(args ...string) *exec.Cmd {
	return s.command(append([]string{"run", "--transport", "user", "--chroot", s.dir}, args...)...)
}

// expect runs the probe with the verb and operand of each line, and wants those lines back.
func (s *site) expect(before []string, lines ...string) testkit.Result {
	s.Helper()
	args := slices.Concat(before, []string{"--", "probe"})
	for _, line := range lines {
		question, _, _ := strings.Cut(line, ": ")
		args = append(args, strings.Fields(question)...)
	}
	result := testkit.Run(s, s.chroot(args...))
	if want := strings.Join(lines, "\n") + "\n"; result.Stdout != want || result.Status != 0 {
		s.Errorf("status %d, and\n%s\nwant\n%s\n%s", result.Status, result.Stdout, want, result.Stderr)
	}
	return result
}

// boot starts an instance, and returns what it logs.
func (s *site) boot(args ...string) (*exec.Cmd, *testkit.Buffer) {
	cmd, log := s.chroot(args...), new(testkit.Buffer)
	cmd.Stdout, cmd.Stderr = log, log
	testkit.Must(s, cmd.Start())
	s.Cleanup(func() {
		if _ = cmd.Wait(); s.Failed() {
			s.Log(log.String())
		}
	})
	s.await("1", "getprop", "sys.boot_completed")
	return cmd, log
}

// await runs a client on the host until it prints the text.
func (s *site) await(text string, args ...string) {
	s.Helper()
	testkit.Eventually(s, fmt.Sprint(args, " to print ", text), func() bool {
		return strings.Contains(testkit.Run(s, s.command(args...)).Stdout, text)
	})
}

func TestTheTreeIsTheRootAndTheHostIsSafe(t *testing.T) {
	t.Parallel()
	files := testkit.Files{
		"etc/motd":      "inside",
		"etc/init/a.rc": "on init\n  mkdir /data 0771 system system\n  write /data/a made\n  hostname elsewhere\n",
	}
	forBothUsers(t, files, []string{"bin/probe"}, func(s *site) {
		result := s.expect(nil,
			"read /etc/motd: inside", "read /data/a: made", "write /etc/new: ok", "read /etc/new: changed",
			"read "+s.binary+": no such file or directory", "link /proc/1/root: /",
			"write /dev/null: ok", "write /dev/new: ok", "write /tmp/new: ok", "listen 127.0.0.1:80: ok",
			"open /proc/sys/net/unix/max_dgram_qlen: read-only file system", "write /sys/new: read-only file system",
			"stat /dev/__properties__: 0:0 444", "stat /dev/socket/property_service: 0:0 666",
			"stat /system/bin/hwservicemanager: 0:0 644")
		testkit.Contains(s, result.Stderr, "skipped under --chroot")
		if strings.Contains(result.Stderr, "warn") || strings.Contains(result.Stderr, "error") {
			s.Error(result.Stderr)
		}
		if s.uid == 0 {
			s.expect(nil, "write /etc/motd: ok", "read /etc/motd: changed")
		}
		for _, kind := range []string{"mnt", "pid", "net", "ipc", "uts"} {
			path := "/proc/self/ns/" + kind
			own, _ := os.Readlink(path)
			if got := testkit.Run(s, s.chroot("--", "probe", "link", path)).Stdout; strings.Contains(got, own) || !strings.Contains(got, kind+":[") {
				s.Errorf("the host has %s, and the command says %q", own, got)
			}
		}
		if got := testkit.Run(s, s.chroot("--", "probe", "exit", "7")).Status; got != 7 {
			s.Errorf("the status is %d", got)
		}
	})
}

func TestADumpBecomesADevice(t *testing.T) {
	t.Parallel()
	const runtime = "system/system/apex/com.android.runtime.release/"
	files := testkit.Files{
		"system/init.rc":               "# the system partition is the top",
		"system/system/etc/hosts":      "hosts",
		"system/system/bin/large":      strings.Repeat("x", 33<<20), // Without overlayfs this makes the partition read-only.
		"vendor/build.prop":            "ro.vndk.version=31\n",
		"system/system/build.prop":     "ro.build.version.sdk=31\n",
		"vendor/etc/init/hal.rc":       "on boot\n  write /dev/memfd ${sys.use_memfd}\n",
		runtime + "apex_manifest.json": `{"name": "com.android.runtime"}`,
		runtime + "lib/libc.so":        "libc",
	}
	forBothUsers(t, files, []string{"system/system/bin/probe", runtime + "bin/linkerconfig"}, func(s *site) {
		s.expect([]string{"/vendor/etc/init/hal.rc"},
			"read /dev/memfd: true", "read /etc/hosts: hosts", "read /system/vendor/build.prop: ro.vndk.version=31",
			"read /apex/com.android.runtime/lib/libc.so: libc", "read /init.rc: # the system partition is the top",
			"read /linkerconfig/ld.config.txt: vndk 31", "stat /system/bin/hwservicemanager: 0:0 644", "stat /d/binder/proc/1: 0:0 555")
	})
}

func TestOnlyAServiceManagerFindsSELinux(t *testing.T) {
	t.Parallel()
	forBothUsers(t, testkit.Files{"a.rc": ""}, []string{"bin/probe", "bin/vndservicemanager"}, func(s *site) {
		const procFS, selinuxFS = "9fa0", "f97cff8c"
		emulated := []string{"--emulate-binder", "all", "/a.rc"}
		s.expect(emulated, "statfs /selinux: no such file or directory", "statfs /proc: "+procFS)
		got := testkit.Run(s, s.chroot(append(emulated, "--", "vndservicemanager", "statfs", "/proc", "statfs", "/selinux", "read", "/selinux/deny_unknown")...))
		testkit.Contains(s, got.Stdout, "/proc: "+procFS, "/selinux: "+selinuxFS, "deny_unknown: 0")
	})
}

func TestClientsReachItFromTheHost(t *testing.T) {
	t.Parallel()
	files := testkit.Files{"a.rc": `
service a /bin/probe uid - syslog via-syslog liblog via-liblog stay -
    user system
    socket a stream 0660 system system
service b /bin/probe stay -
    user radio
`}
	forBothUsers(t, files, []string{"bin/probe"}, func(s *site) {
		cmd, log := s.boot("/a.rc")
		s.await(map[uint32]string{0: "uid -: 1000", stranger: "uid -: 0"}[s.uid], "logs", "a")
		s.await("probe: via-syslog", "logs", "a")
		s.await("I/probe: via-liblog", "logs", "a")
		s.await("IServiceManager", "lshal")
		s.await("a.rc", "why", "a")
		s.await("read /a.rc: service a", "exec", "--", "/bin/probe", "read", "/a.rc")
		for range 2 {
			testkit.Must(s, s.command("setprop", "persist.a", "1").Run())
		}
		testkit.Signal(s, cmd.Process.Pid, syscall.SIGTERM)
		testkit.Must(s, cmd.Wait())
		if got := strings.Count(log.String(), "HALINIT_STATE_DIR"); got != 1 {
			s.Errorf("%d warnings that properties do not last", got)
		}
		if got := strings.Count(log.String(), "run as its own user"); got != min(int(s.uid), 1) {
			s.Errorf("%d warnings about users", got)
		}

		s.env = append(s.env, "HALINIT_STATE_DIR="+s.home+"/state")
		cmd, _ = s.boot("/a.rc")
		testkit.Must(s, s.command("setprop", "persist.a", "kept").Run())
		testkit.Must(s, cmd.Process.Kill())
		testkit.Eventually(s, "the child to die with its parent", func() bool { return !rundir.Dir(s.home + "/run").Live() })
		s.boot("/a.rc")
		s.await("kept", "getprop", "persist.a")
	})
}

func TestTheCommandWaitsForHALsToSettle(t *testing.T) {
	t.Parallel()
	files := testkit.Files{
		"slow.rc": "service slow /vendor/bin/hw/hal work 2s write /dev/registered stay -\nservice crashing /vendor/bin/hw/hal exit 1\n",
		"busy.rc": "service busy /vendor/bin/hw/hal work 1h\n",
	}
	forBothUsers(t, files, []string{"bin/probe", "vendor/bin/hw/hal"}, func(s *site) {
		result := testkit.Run(s, s.chroot("/slow.rc", "--", "probe", "read", "/dev/registered"))
		testkit.Contains(s, result.Stdout, "read /dev/registered: changed")
		result = s.expect([]string{"--prop", "ro.halinit.settle_ms=100", "/busy.rc"}, "write /dev/null: ok")
		testkit.Contains(s, result.Stderr, "still busy")
	})
}

// The device takes one manager, and that always of one uid, so this is for root alone.
func TestTheKernelsBinderIsUsedIfFree(t *testing.T) {
	device := testkit.BinderDevice(t)
	forUsers(t, []uint32{0}, testkit.Files{"vendor/build.prop": ""}, []string{"bin/probe"}, func(s *site) {
		auto := []string{"--transport", "auto", "--binder-device", device}
		s.expect(auto, "type /dev/hwbinder: device", "type /dev/vndbinder: device", "open /dev/hwbinder: ok")
		_, log := s.boot(auto...)
		s.await("IServiceManager", "lshal")
		testkit.Contains(s, log.String(), "kernel "+device)

		s.env = []string{rundir.EnvVar + "=" + s.home + "/second"}
		s.expect(append(auto, "--emulate-binder", "all"), "type /dev/hwbinder: no device", "type /dev/vndbinder: no device")
	})
}

func TestMistakesAreExplained(t *testing.T) {
	t.Parallel()
	forBothUsers(t, testkit.Files{"a.rc": ""}, nil, func(s *site) {
		for want, cmd := range map[string]*exec.Cmd{
			"either --chroot or --root": s.chroot("--root", "/"),
			"cannot use /absent":        s.command("run", "--chroot", "/absent"),
			"needs a folder":            s.command("run", "--chroot", ""),
			"/absent.rc":                s.chroot("/absent.rc"),
		} {
			result := testkit.Run(s, cmd)
			if testkit.Contains(s, result.Stderr, want); result.Status == 0 {
				s.Errorf("%v succeeded", cmd.Args)
			}
		}
	})
}
