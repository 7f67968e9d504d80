package process

import (
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"unsafe"

	"github.com/halinit/halinit/internal/testkit"
)

// bareImage lays out an image in $1, with halinit from $2 and busybox from $3. Its
// root is read-only, and its one writable place is noexec. It runs the rest there.
const bareImage = `root=$1
mkdir -p $root/bin $root/proc $root/dev/shm
cp $2 $3 $root/bin
for tool in sh id cat grep cut sleep; do ln -s busybox $root/bin/$tool; done
mount --bind $root $root
mount -o remount,bind,ro $root
mount -t tmpfs -o noexec,nosuid,nodev,mode=1777 shm $root/dev/shm
[ -z "$WITH_PROC" ] || mount -t proc -o noexec proc $root/proc
shift 3
exec setpriv --bounding-set=-all,+setuid,+setgid,+sys_chroot --no-new-privs \
	chroot --userspec=1000:1000 --groups= $root "$@"`

const bareRC = `service it sh -c "id -u; ulimit -n; echo $$LISTEN_FDS; halinit setprop it.ran 1; exec sleep 1000"
 user system
 group system audio
 capabilities NET_ADMIN
 priority -5
 rlimit nofile 99 99
 socket api stream+listen 0660 system system
 pids.max 10

service other sleep 1000
 user radio

on boot
 mkdir /dev/shm/data 0750 radio radio
 write /dev/shm/data/file kept
`

func TestAsAnOrdinaryUserInABareImage(t *testing.T) {
	t.Parallel()
	testkit.NeedNamespaces(t)
	testkit.NeedTool(t, "setpriv", "util-linux")
	busybox := testkit.NeedTool(t, "busybox", "busybox-static")
	for name, env := range map[string]string{"with /proc": "WITH_PROC=1", "without /proc": "WITH_PROC="} {
		t.Run(name, func(t *testing.T) {
			root := testkit.Files{"app.rc": bareRC}.Tree(t)
			script := `halinit waitprop --timeout 60s it.ran 1 && halinit health && halinit stop it && cat /dev/shm/data/file &&
				! halinit setprop persist.x 1 && [ -d /dev/shm/halinit-1000/socket ]`
			cmd := exec.CommandContext(t.Context(), "sh", "-ec", bareImage, "sh", root, testkit.Program(t, "./cmd/halinit"), busybox,
				"halinit", "run", "/app.rc", "--", "sh", "-c", "halinit start other && "+script)
			cmd.Env = []string{"PATH=/usr/sbin:/usr/bin:/sbin:/bin", env}
			cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWPID, Unshareflags: syscall.CLONE_NEWNS}
			result := testkit.Run(t, cmd)
			if result.Status != 0 || strings.Count(result.Stderr, "not root") != 1 {
				t.Errorf("%+v", result)
			}
			testkit.Contains(t, result.Stdout, "it | 1000\n", "it | 99\n", "it | 1\n", "kept")
			testkit.Contains(t, result.Stderr, "priority", "capabilities", "pids.max", "read-only file system")
		})
	}
}

func TestRootThatCannotSwitchUserNeverRunsTheServiceAsRoot(t *testing.T) {
	t.Parallel()
	testkit.NeedRoot(t)
	testkit.NeedTool(t, "setpriv", "util-linux")
	powerless := func(cmd *exec.Cmd) { wrap(cmd, "setpriv", "--bounding-set=-all,+net_raw") }
	for options, says := range map[string]string{
		"user app":                 "cannot switch to uid 1500",
		"user app; " + viaLauncher: "cannot switch to uid 1500",
		"user nobody-at-all":       "nobody-at-all",
		"namespace pid":            "CAP_SYS_ADMIN",
	} {
		t.Run(options, func(t *testing.T) {
			setup := scripted(t, options, "echo ran")
			setup.Prepare = powerless
			in := testkit.Boot(t, setup)
			testkit.Contains(t, finished(t, in).Error, says)
			if got := printed(in); got != "" {
				t.Errorf("it printed %q", got)
			}
		})
	}

	// Staying root takes no privilege, and neither does giving some up.
	setup := scripted(t, "user root; group root; capabilities", "id -u; "+field("CapEff"))
	setup.Prepare = powerless
	expect(t, setup, "0 0000000000000000")
}

// In a rootless container, the real root's files seem to belong to nobody.
func TestTheKernelsSymlinksAreFollowedInAUserNamespace(t *testing.T) {
	t.Parallel()
	testkit.NeedNamespaces(t)
	testkit.NeedTool(t, "setpriv", "util-linux")
	const rootless = `root=$1
mkdir -p $root/proc $root/sys $root/dev/shm
cp $2 $root
chown -R 1000:1000 $root
mount --rbind /proc $root/proc
mount --rbind /sys $root/sys
exec setpriv --reuid=1000 --regid=1000 --clear-groups unshare --map-root-user chroot $root /halinit run /app.rc`
	root := testkit.Files{"app.rc": `on boot
 copy /proc/self/comm /comm
 copy /sys/class/net/lo/type /type
 setprop sys.powerctl shutdown
`}.Tree(t)
	cmd := exec.CommandContext(t.Context(), "sh", "-ec", rootless, "sh", root, testkit.Program(t, "./cmd/halinit"))
	cmd.Env = []string{"PATH=/usr/sbin:/usr/bin:/sbin:/bin"}
	cmd.SysProcAttr = &syscall.SysProcAttr{Unshareflags: syscall.CLONE_NEWNS}
	result := testkit.Run(t, cmd)
	if strings.HasPrefix(result.Stderr, "unshare:") {
		t.Skip("ordinary users get no user namespace here:", result.Stderr)
	}
	for name, want := range map[string]string{"/comm": "halinit\n", "/type": "772\n"} {
		if got, err := os.ReadFile(root + name); err != nil || string(got) != want {
			t.Errorf("%s holds %q, %v\n%s", name, got, err, result.Stderr)
		}
	}
}

func TestMachineCommands(t *testing.T) {
	t.Parallel()
	testkit.NeedNamespaces(t)
	dir := testkit.TempDir(t)
	inDir := strings.NewReplacer("@", dir).Replace
	testkit.Files{"source/file": "bound", "fstab": inDir(`
none @/early nosuchfs defaults defaults
none @/early tmpfs nosuid,size=1m defaults
none @/late tmpfs defaults latemount
none @/missing tmpfs defaults nofail
/devices/sd auto vfat defaults voldmanaged=sd:auto
`), "undo": inDir("none @/undone tmpfs defaults defaults\n")}.Write(t, dir)
	for _, point := range []string{"tmp", "bind", "gone", "early", "late", "undone"} {
		testkit.Must(t, os.Mkdir(dir+"/"+point, 0o755))
	}
	setup := withProbe(t, testkit.Setup{RC: inDir(`on init
 hostname box
 domainname example
 ifup lo
 mount tmpfs none @/tmp noexec nodev mode=0711
 mount none @/source @/bind bind
 mount tmpfs none @/gone
 umount @/gone
 mount_all @/fstab --early
 mount_all @/undo --early
 umount_all @/undo
service it sh -c "cd /proc/sys/kernel; cat hostname domainname @/bind/file; echo; $$PROBE flags lo; grep -o -E '@/(tmp|gone|early|late|undone) .*(711|k)' /proc/mounts; grep -c @ /proc/mounts"
 oneshot
`)})
	setup.Prepare = func(cmd *exec.Cmd) { wrap(cmd, "unshare", "--mount", "--uts", "--net") }
	in := expect(t, setup, inDir("box example bound up|loopback|running "+
		"@/tmp tmpfs rw,nodev,noexec,relatime,mode=711 @/early tmpfs rw,nosuid,relatime,size=1024k 3"))
	if log := in.Stderr.String(); strings.Contains(log, "fstab") {
		t.Errorf("mount_all complained:\n%s", log)
	}
}

// No namespace confines these commands, so they are tried only in the VM of "make test-kernel".
func TestKernelWideCommands(t *testing.T) {
	if os.Getenv("HALINIT_TEST_BINDER") == "" {
		t.Skip("would change this machine; make test-kernel covers it")
	}
	dir := testkit.Files{"empty": ""}.Tree(t)
	testkit.Files{"fstab": dir + "/empty none swap defaults swapprio=5\n"}.Write(t, dir)
	in := testkit.Boot(t, testkit.Setup{RC: "on init\n sysclktz 60\n insmod /binder_linux.ko\n swapon_all " + dir + "/fstab\n"})
	in.WaitOutput("file exists") // The kernel has read the module, and has it already.
	in.WaitOutput("swapon " + dir + "/empty: invalid argument")
	var zone struct{ minutesWest, daylightSaving int32 }
	if _, _, errno := syscall.Syscall(syscall.SYS_GETTIMEOFDAY, 0, uintptr(unsafe.Pointer(&zone)), 0); errno != 0 || zone.minutesWest != 60 {
		t.Errorf("time zone %+v, %v", zone, errno)
	}
}
