package passthrough

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"strings"
	"testing"

	"github.com/halinit/halinit/hal"
	"github.com/halinit/halinit/internal/sys/rootfs"
	"github.com/halinit/halinit/internal/sys/rundir"
	"github.com/halinit/halinit/internal/testkit"
)

const (
	pkg     = "android.hidl.base@1.0"
	library = "/lib64/hw/" + pkg + "-impl"
)

// build runs a compiler, which must take "-o FILE" after its first argument.
func build(t *testing.T, output string, argv ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), argv[0], append([]string{argv[1], "-o", output}, argv[2:]...)...)
	cmd.Env = append(os.Environ(), "CGO_ENABLED=1")
	if result := testkit.Run(t, cmd); result.Status != 0 {
		t.Fatalf("%s: %s", cmd, result.Stderr)
	}
	return output
}

func TestLoadingLibraries(t *testing.T) {
	gcc, out := testkit.NeedTool(t, "gcc", "gcc"), t.TempDir()
	loader := build(t, out+"/loader", "go", "build", "-trimpath", "./testdata/loader")
	good := build(t, out+"/good.so", "go", "build", "-trimpath", "-buildmode=plugin", "./testdata/library")
	stale := build(t, out+"/stale.so", "go", "build", "-trimpath", "-buildmode=plugin",
		"-gcflags=github.com/halinit/halinit/interfaces/base/v1_0=-l", "./testdata/library")
	testkit.Files{"c.c": "void *HIDL_FETCH_IBase(const char *name) { return 0; }"}.Write(t, out)
	foreign := build(t, out+"/c.so", gcc, "-shared", "-fPIC", out+"/c.c")

	type files map[string]string
	for _, c := range []struct {
		name, loader, iface, instance string
		files                         files
		want                          []string
	}{
		{"any suffix", loader, "IBase", "default", files{"system" + library + "-acme.so": good}, []string{"loaded"}},
		{
			"past bad libraries", loader, "IBase", "default",
			files{"odm" + library + ".so": foreign, "vendor" + library + ".so": good}, []string{"loaded"},
		},
		{"no such instance", loader, "IBase", "other", nil, []string{`HIDL_FETCH_IBase has no instance "other"`}},
		{"fetch fails", loader, "IBase", "broken", nil, []string{"the hardware is on fire"}},
		{"no such symbol", loader, "IFoo", "default", nil, []string{"-impl.so: it has no function HIDL_FETCH_IFoo", "/odm/lib64/hw: no"}},
		{"wrong signature", loader, "IMistyped", "default", nil, []string{"is a func(); expected func(string) (*hwbinder.Binder, error)"}},
		{"wrong interface", loader, "IImpostor", "default", nil, []string{"returned the wrong object"}},
		{"C library", loader, "IBase", "default", files{"odm" + library + ".so": foreign}, []string{"not a Go plugin", "C++"}},
		{"text", loader, "IBase", "default", files{"odm" + library + ".so": out + "/c.c"}, []string{"not a shared library"}},
		{"Go program", loader, "IBase", "default", files{"odm" + library + ".so": loader}, []string{"use -buildmode=plugin"}},
		{
			"built otherwise", loader, "IBase", "default", files{"odm" + library + ".so": stale},
			[]string{"version mismatch", "interfaces/base/v1_0", "-gcflags is", "rebuild both"},
		},
		{"static loader", testkit.Program(t, "./hal/passthrough/testdata/loader"), "IBase", "default", nil, []string{"CGO_ENABLED=1"}},
	} {
		t.Run(c.name, func(t *testing.T) {
			root := t.TempDir()
			if c.files == nil {
				c.files = files{"vendor" + library + ".so": good}
			}
			for name, from := range c.files {
				testkit.Must(t, os.MkdirAll(filepath.Dir(filepath.Join(root, name)), 0o755))
				testkit.Must(t, os.Link(from, filepath.Join(root, name)))
			}
			cmd := exec.CommandContext(t.Context(), c.loader, pkg+"::"+c.iface, c.instance)
			cmd.Env = []string{rootfs.EnvVar + "=" + root, rundir.EnvVar + "=" + root}
			result := testkit.Run(t, cmd)
			testkit.Contains(t, result.Stdout+result.Stderr, c.want...)
		})
	}
}

func TestAMissingLibraryListsThePlacesInOrder(t *testing.T) {
	root := testkit.Files{"vendor/lib64/hw/a@1.1-impl.so": "", "vendor/lib64/hw/a@1.0-impl.so.bak": ""}.Tree(t)
	t.Setenv(rootfs.EnvVar, root)
	t.Setenv(rundir.EnvVar, root)
	_, err := Load(t.Context(), "a@1.0::IA", "default")
	const want = `cannot load a@1.0::IA/default: no passthrough library provides it; searched:
  /odm/lib64/hw: no a@1.0-impl*.so
  /vendor/lib64/hw: no a@1.0-impl*.so
  /system/lib64/vndk-sp/hw: no a@1.0-impl*.so
  /system/lib64/hw: no a@1.0-impl*.so`
	if got := strings.ReplaceAll(fmt.Sprint(err), root, ""); got != want || !errors.Is(err, hal.ErrUnavailable) {
		t.Errorf("got:\n%s\nwant:\n%s", got, want)
	}
}

func TestMismatchesAreNamed(t *testing.T) {
	ours := &debug.BuildInfo{GoVersion: "go1.26.1", Deps: []*debug.Module{{Path: "example.com/m", Version: "v1.1.0"}}}
	theirs := &debug.BuildInfo{
		GoVersion: "go1.26.0",
		Deps:      []*debug.Module{{Path: "example.com/m", Version: "v1.0.0"}},
		Settings:  []debug.BuildSetting{{Key: "-race", Value: "true"}, {Key: "-trimpath", Value: "true"}},
	}
	testkit.Contains(t, fmt.Sprint(compatible(theirs, ours)),
		"the Go release is go1.26.0 in the plugin and go1.26.1 in this program", "-race is true")
	testkit.Contains(t, explain(errors.New("plugin was built with a different version of package example.com/m/p"), theirs, ours).Error(),
		"-trimpath is true in the plugin and not set in this program", "module example.com/m is v1.0.0 in the plugin and v1.1.0")
}
