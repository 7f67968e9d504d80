package lifecycle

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

	"github.com/google/go-cmp/cmp"

	"github.com/halinit/halinit/internal/authoring/simulate"
	"github.com/halinit/halinit/internal/boot/inputs"
	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/boot/status"
	"github.com/halinit/halinit/internal/sys/rootfs"
	"github.com/halinit/halinit/internal/testkit"
)

// deviceProperties are what the bootloader, the build and absent daemons would set.
var deviceProperties = map[string]string{
	"ro.hardware":                     "crosshatch",
	"ro.boot.hardware.platform":       "sdm845",
	"ro.zygote":                       "zygote64_32",
	"apexd.status":                    "activated",
	"odsign.key.done":                 "1",
	"odsign.verification.done":        "1",
	"vendor.qcom.time.set":            "true",
	"vendor.sys.listeners.registered": "true",
	"vendor.qcom.devup":               "1",
	"vendor.all.modules.ready":        "1",
}

// confine makes $MACHINE the root of its arguments. They see the folders in $SHARED
// and a /proc that cannot be written, and nothing else of the real machine.
const confine = `set -e
for dir in $SHARED; do mount --bind "$dir" "$MACHINE$dir"; done
mount -t proc -o ro proc "$MACHINE/proc"
exec chroot "$MACHINE" "$@"`

// TestAPhoneBoots boots a Pixel 3 XL's rc files below --root. All that halinit can
// reach outside that root is a mock machine, with a decoy at each path that the
// files name, so comparing it before and after shows that nothing was touched.
func TestAPhoneBoots(t *testing.T) {
	t.Parallel()
	testkit.NeedNamespaces(t)
	root, machine := filepath.Join(testkit.TempDir(t), "device"), testkit.TempDir(t)
	testkit.Must(t, os.CopyFS(root, os.DirFS(filepath.Join(testkit.Corpus(t), "device"))))
	for _, mountPoint := range []string{"data", "dev", "mnt"} {
		testkit.Must(t, os.Mkdir(filepath.Join(root, mountPoint), 0o755))
	}
	in := loadDevice(t, root)
	addStandIns(t, root, in.Config)
	addDecoys(t, machine, in.Config)

	var args []string
	for name, value := range deviceProperties {
		args = append(args, "--prop", name+"="+value)
	}
	var before map[string]string
	var shared []string
	phone := testkit.Start(t, testkit.Setup{Root: root, Args: args, PID1: true, Prepare: func(cmd *exec.Cmd) {
		binary := slices.Index(cmd.Args, "run") - 1
		shared = []string{root, filepath.Dir(cmd.Args[binary]), filepath.Dir(lookUp(cmd.Env, "HALINIT_RUNTIME_DIR"))}
		for _, dir := range append(shared, "/proc") {
			testkit.Must(t, os.MkdirAll(machine+dir, 0o755))
		}
		before = snapshot(t, machine)
		cmd.Args = slices.Insert(cmd.Args, binary, "sh", "-c", confine, "sh")
		cmd.Env = append(slices.Clone(cmd.Env), "MACHINE="+machine, "SHARED="+strings.Join(shared, " "))
		cmd.SysProcAttr.Cloneflags |= syscall.CLONE_NEWUTS | syscall.CLONE_NEWNET
	}})

	testkit.Eventually(t, "the boot to complete", func() bool { return report(t, phone).Stage == status.Booted })
	compareWithSimulation(t, in, report(t, phone))
	phone.WaitProp("init.svc.vendor.audio-hal", "running")
	phone.WaitProp("init.svc.zygote", "running")

	if _, err := os.Stat(filepath.Join(root, "data/misc/wifi")); err != nil {
		t.Errorf("the file commands did not act on the root: %v", err)
	}
	mounts, err := os.ReadFile(fmt.Sprintf("/proc/%d/mounts", phone.Process.Pid))
	if err != nil || strings.Count(string(mounts), "\n") != len(shared)+1 {
		t.Errorf("the mounts are not those that the test made (%v):\n%s", err, mounts)
	}
	if exit := phone.Stop(); exit != 0 {
		t.Errorf("halinit exited with status %d", exit)
	}
	if diff := cmp.Diff(before, snapshot(t, machine)); diff != "" {
		t.Errorf("the machine outside the root changed:\n%s", diff)
	}
}

func TestAPhoneIsSimulated(t *testing.T) {
	t.Parallel()
	result := testkit.Run(t, exec.CommandContext(t.Context(), testkit.Program(t, "./cmd/halinit"), "simulate",
		"--root", filepath.Join(testkit.Corpus(t), "device"), "--prop", "ro.hardware=crosshatch",
		"--prop", "ro.boot.hardware.platform=sdm845", "--prop", "ro.zygote=zygote64_32", "--set", "sys.boot_completed=1"))
	if result.Status != 0 {
		t.Fatalf("%+v", result)
	}
	testkit.Contains(t, result.Stdout,
		`assumed: something sets apexd.status to "activated"`,
		"started vendor.drm-hal-1-0: class_start hal at system/etc/init/hw/init.rc:1152",
		"== the boot is complete",
		"assumed: /bin/rm exits with status 0",
		"nothing fired charger")
}

func compareWithSimulation(t *testing.T, in *inputs.Inputs, actual status.Report) {
	t.Helper()
	paper, err := simulate.Run(simulate.Options{Config: in.Config, Properties: in.Properties, Types: in.Types})
	testkit.Must(t, err)
	for _, service := range actual.Services {
		config := in.Config.Service(service.Name)
		onPaper := paper.Service(service.Name).Status
		if !config.Oneshot && onPaper.State != service.State {
			t.Errorf("%s is %s (%s), but %s in the simulation", service.Name, service.State, service.Problem, onPaper.State)
		}
		if slices.Contains(config.Classes, "hal") && !config.Disabled && !config.Oneshot && service.State != status.Running {
			t.Errorf("%s is of class hal, but %s", service.Name, service.State)
		}
	}
}

func loadDevice(t *testing.T, dir string) *inputs.Inputs {
	t.Helper()
	root, err := rootfs.New(dir)
	testkit.Must(t, err)
	in, err := inputs.Load(inputs.Request{Root: root, Given: deviceProperties})
	testkit.Must(t, err)
	return in
}

// addStandIns puts an inert program in the place of each that the files run.
func addStandIns(t *testing.T, root string, config *rcload.Config) {
	t.Helper()
	stays, awaited := map[string]bool{}, map[string]bool{}
	for command := range config.Commands {
		switch command.Keyword {
		case "exec_start":
			awaited[command.Args[0]] = true
		case "exec", "exec_background":
			stays[command.Args[slices.Index(command.Args, "--")+1]] = false
		}
	}
	for _, service := range config.Services {
		if _, ends := stays[service.Args[0]]; !ends {
			stays[service.Args[0]] = !service.Oneshot && !awaited[service.Name]
		}
	}
	standIn := testkit.Program(t, "./test/lifecycle/testdata/standin")
	for program, stay := range stays {
		path := filepath.Join(root, program)
		testkit.Must(t, os.MkdirAll(filepath.Dir(path), 0o755))
		testkit.Must(t, os.Link(standIn, path))
		if stay {
			testkit.Must(t, os.WriteFile(path+".stays", nil, 0o644))
		}
	}
}

// addDecoys makes sure that any file command would succeed outside the root.
func addDecoys(t *testing.T, machine string, config *rcload.Config) {
	t.Helper()
	var files []string
	for command := range config.Commands {
		for _, arg := range command.Args {
			if filepath.IsAbs(arg) && !strings.HasPrefix(arg, "/proc/") {
				path := filepath.Join(machine, arg)
				testkit.Must(t, os.MkdirAll(filepath.Dir(path), 0o755))
				if command.Keyword != "mkdir" && command.Keyword != "symlink" {
					files = append(files, path)
				}
			}
		}
	}
	for _, path := range files {
		if _, err := os.Stat(path); err != nil {
			testkit.Must(t, os.WriteFile(path, []byte("decoy"), 0o644))
		}
	}
}

// snapshot notes when each file below dir last changed in any way.
func snapshot(t *testing.T, dir string) map[string]string {
	t.Helper()
	files := map[string]string{}
	testkit.Must(t, filepath.WalkDir(dir, func(path string, _ fs.DirEntry, err error) error {
		var stat syscall.Stat_t
		if err == nil {
			err = syscall.Lstat(path, &stat)
		}
		files[path] = fmt.Sprint(stat.Mode, stat.Uid, stat.Gid, stat.Size, stat.Ctim)
		return err
	}))
	return files
}

func lookUp(env []string, name string) (value string) {
	for _, entry := range env {
		if found, ok := strings.CutPrefix(entry, name+"="); ok {
			value = found
		}
	}
	return value
}
