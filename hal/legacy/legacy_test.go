package legacy_test

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"unsafe"

	"github.com/halinit/halinit/hal/legacy"
	"github.com/halinit/halinit/internal/prop/propserver"
	"github.com/halinit/halinit/internal/sys/rootfs"
	"github.com/halinit/halinit/internal/sys/rundir"
	"github.com/halinit/halinit/internal/testkit"
)

// device sets up an empty root with those properties.
func device(t *testing.T, properties map[string]string) (root string) {
	t.Helper()
	claim, err := rundir.AcquireAt(rundir.Dir(testkit.TempDir(t)))
	testkit.Must(t, err)
	store, err := propserver.NewStore(propserver.StoreOptions{Runtime: claim.Dir, Initial: properties})
	testkit.Must(t, err)
	testkit.Must(t, claim.Publish(rundir.Transport{}))
	t.Cleanup(func() { testkit.Must(t, errors.Join(store.Close(), claim.Release())) })
	root = t.TempDir()
	t.Setenv(rundir.EnvVar, string(claim.Dir))
	t.Setenv(rootfs.EnvVar, root)
	return root
}

func compile(t *testing.T, path string, flags ...string) {
	t.Helper()
	testkit.Must(t, os.MkdirAll(filepath.Dir(path), 0o755))
	flags = append(flags, "-shared", "-fPIC", "-Wl,-z,relro", "-o", path, "testdata/module.c")
	if result := testkit.Run(t, exec.CommandContext(t.Context(), testkit.NeedTool(t, "gcc", "gcc"), flags...)); result.Status != 0 {
		t.Fatal(result.Stderr)
	}
}

func TestOpenAndClose(t *testing.T) {
	compile(t, device(t, nil)+"/vendor/lib64/hw/demo.left.default.so")
	module, err := legacy.GetModuleByClass("demo", "left")
	testkit.Must(t, err)
	if module.ID != "demo" || module.Name != "A demo" || module.Author != "" || module.APIVersion != 0x0102 ||
		*(*uint32)(module.Pointer()) != 0x48574d54 {
		t.Errorf("got %+v", module)
	}
	if _, err := module.Open("other"); !errors.Is(err, syscall.ENODEV) {
		t.Errorf("an unknown device: %v", err)
	}
	_, err = module.Open("null")
	testkit.Contains(t, fmt.Sprint(err), "returned no device")

	opened, err := module.Open("good")
	testkit.Must(t, err)
	closes := (*int32)(unsafe.Add(opened.Pointer(), legacy.DeviceHeaderSize))
	if first, second := opened.Close(), opened.Close(); !errors.Is(first, syscall.EBUSY) || second != nil || *closes != 1 {
		t.Errorf("closing twice gave %v, %v and %d calls", first, second, *closes)
	}
}

func TestVariantsComeBeforePartitions(t *testing.T) {
	root := device(t, map[string]string{
		"ro.hardware.demo": "own", "ro.hardware": "hw", "ro.product.board": "board", "ro.board.platform": "soc", "ro.arch": "arch",
	})
	for _, better := range []string{
		"/system/lib64/hw/demo.default.so", "/vendor/lib64/hw/demo.default.so", "/odm/lib64/hw/demo.default.so",
		"/system/lib64/hw/demo.arch.so", "/system/lib64/hw/demo.soc.so", "/system/lib64/hw/demo.board.so",
		"/system/lib64/hw/demo.hw.so", "/system/lib64/hw/demo.own.so",
	} {
		compile(t, root+better)
		if module, err := legacy.GetModule("demo"); err != nil || module.Path != root+better {
			t.Fatalf("got %+v, %v; want %s", module, err, better)
		}
	}
}

func TestAMissingModuleListsThePlaces(t *testing.T) {
	root := device(t, map[string]string{"ro.hardware": "hw"})
	compile(t, root+"/vendor/lib64/elsewhere.so")
	testkit.Must(t, os.MkdirAll(root+"/vendor/lib64/hw", 0o755))
	testkit.Must(t, os.Symlink("../elsewhere.so", root+"/vendor/lib64/hw/demo.hw.so"))
	_, err := legacy.GetModule("demo")
	if !errors.Is(err, fs.ErrNotExist) {
		t.Fatalf("got %v", err)
	}
	testkit.Contains(t, err.Error(), "demo.hw.so, demo.default.so", root+"/odm/lib64/hw", root+"/system/lib64/hw", "leads out of that folder")
}

func TestTheFirstFileIsFinal(t *testing.T) {
	for flag, says := range map[string]string{
		`-DID="other"`:  `its id is "other", not "demo"`,
		"-DHMI=renamed": "no symbol HMI",
		"-DCONST=const": "declared const",
		"-E":            "invalid ELF header",
	} {
		root := device(t, nil)
		compile(t, root+"/odm/lib64/hw/demo.default.so", flag)
		compile(t, root+"/vendor/lib64/hw/demo.default.so")
		_, err := legacy.GetModule("demo")
		testkit.Contains(t, fmt.Sprint(err), root+"/odm/", says)
	}
}
