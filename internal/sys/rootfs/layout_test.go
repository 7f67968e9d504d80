package rootfs_test

import (
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/halinit/halinit/internal/sys/rootfs"
	"github.com/halinit/halinit/internal/testkit"
)

func TestDumpsReadAsTheDeviceWould(t *testing.T) {
	t.Parallel()
	const apexes = "system/system/apex/"
	dir := testkit.Files{
		"system/init.rc":                         "init",
		"system/odm/etc/a":                       "covered",
		"system/system/etc/hosts":                "hosts",
		"system/system/product/build.prop":       "product",
		"system/system/bin/sh":                   "sh",
		"vendor/build.prop":                      "vendor",
		"odm/etc/a":                              "odm",
		apexes + "rt.debug/apex_manifest.json":   `{"name": "rt", "version": 1}`,
		apexes + "rt.debug/bin/linker":           "debug",
		apexes + "rt.release/apex_manifest.pb":   "\x0a\x02rt\x10\x01",
		apexes + "rt.release/bin/linker":         "release",
		apexes + "vndk.current/apex_manifest.pb": "\x0a\x08vndk.v31\x10\x02",
		apexes + "vndk.current/lib":              "newer",
		"vendor/apex/vndk/apex_manifest.pb":      "\x0a\x08vndk.v31\x10\x01",
		apexes + "astray/apex_manifest.json":     `{"name": "../vendor"}`,
		apexes + "damaged/apex_manifest.pb":      "\x0a\x7fshort",
	}.Tree(t)
	testkit.Must(t, os.Symlink("/apex/rt/bin/linker", filepath.Join(dir, "system/system/bin/linker")))
	testkit.Must(t, os.Symlink("system/etc/hosts", filepath.Join(dir, "system/hosts")))
	root, err := rootfs.New(dir)
	testkit.Must(t, err)

	for name, want := range map[string]string{
		"/init.rc": "init", "/system/../init.rc": "init", "/hosts": "hosts", "/etc/hosts": "hosts", "/bin/sh": "sh",
		"/vendor/build.prop": "vendor", "/system/vendor/build.prop": "vendor", "/odm/etc/a": "odm",
		"/product/build.prop": "product", "/apex/rt/bin/linker": "release", "/apex/vndk.v31/lib": "newer",
	} {
		file, err := root.Guarded().Open(name)
		testkit.Must(t, err)
		opened, _ := io.ReadAll(file)
		file.Close()
		byText, _ := os.ReadFile(root.Path(name))
		if string(opened) != want || string(byText) != want {
			t.Errorf("%s: Open gives %q and Path %q, want %q", name, opened, byText, want)
		}
	}
	if got, err := root.Resolve("/system/bin/linker"); got != filepath.Join(dir, apexes, "rt.release/bin/linker") {
		t.Errorf("the linker resolves to %q, %v", got, err)
	}
	if got := root.APEXes(); len(got) != 2 {
		t.Errorf("want two APEXes, got %v", got)
	}
}

func TestOrdinaryRootsHaveNoGrafts(t *testing.T) {
	t.Parallel()
	root, err := rootfs.New(testkit.Files{"system/bin/a": "", "vendor/bin/b": "", "etc/c": ""}.Tree(t))
	testkit.Must(t, err)
	if got := root.Grafts(); len(got) != 0 {
		t.Errorf("got %v", got)
	}
}

func TestADumpWhoseLinksToOdmAreText(t *testing.T) {
	t.Parallel()
	root, err := rootfs.New(testkit.Files{"system/system/bin/sh": "", "system/odm/etc": "/vendor/odm/etc", "vendor/odm/etc/build.prop": ""}.Tree(t))
	testkit.Must(t, err)
	_, err = root.Stat("/odm/etc/build.prop")
	testkit.Must(t, err)
}
