package rootfs_test

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/halinit/halinit/internal/sys/rootfs"
	"github.com/halinit/halinit/internal/testkit"
)

// tree returns a root with a file beside it, outside, that nothing may reach.
func tree(t *testing.T) (root rootfs.Root, outside string) {
	t.Helper()
	top := testkit.Files{"secret": "outside", "root/secret": "inside", "root/system/vendor/etc/a": "a"}.Tree(t)
	for link, target := range map[string]string{
		"vendor":     "/system/vendor",
		"up":         "../../..",
		"system/rel": "vendor/etc/a",
		"host":       top,
		"loop":       "loop",
		"dangling":   "/system/new",
	} {
		testkit.Must(t, os.Symlink(target, filepath.Join(top, "root", link)))
	}
	root, err := rootfs.New(filepath.Join(top, "root"))
	testkit.Must(t, err)
	return root, top
}

func TestPathsResolveAsInAChroot(t *testing.T) {
	root, _ := tree(t)
	for name, want := range map[string]string{
		"/vendor/etc/a":           "/system/vendor/etc/a",
		"vendor//etc/./a":         "/system/vendor/etc/a",
		"/vendor/../rel":          "/system/vendor/etc/a",
		"/../secret":              "/secret",
		"/up/secret":              "/secret",
		"/vendor/../../../secret": "/secret",
	} {
		if got, err := root.Resolve(name); err != nil || got != root.Dir()+want {
			t.Errorf("Resolve(%q) = %q, %v; want %s below the root", name, got, err, want)
		}
		file, err := root.Open(name)
		testkit.Must(t, err)
		got, _ := io.ReadAll(file)
		file.Close()
		if content, _ := os.ReadFile(root.Dir() + want); string(got) != string(content) {
			t.Errorf("Open(%q) read %q, want %q", name, got, content)
		}
	}
}

func TestErrorsNameTheHostPath(t *testing.T) {
	root, _ := tree(t)
	for name, want := range map[string]error{
		"/host/secret": fs.ErrNotExist,
		"/dangling":    fs.ErrNotExist,
		"/loop":        syscall.ELOOP,
		"/secret/x":    syscall.ENOTDIR,
		"":             fs.ErrNotExist,
	} {
		if _, err := root.Stat(name); !errors.Is(err, want) || !strings.Contains(err.Error(), root.Path(name)) {
			t.Errorf("Stat(%q) = %v, want %v with the path", name, err, want)
		}
	}
	if _, err := rootfs.New(root.Path("/secret")); !errors.Is(err, syscall.ENOTDIR) {
		t.Errorf("a file as the root: %v", err)
	}
}

func TestFinalSymlink(t *testing.T) {
	root, _ := tree(t)
	if info, err := root.Lstat("/vendor"); err != nil || info.Mode().Type() != fs.ModeSymlink {
		t.Errorf("Lstat = %v, %v; want the link", info, err)
	}
	if _, err := root.OpenFile("/system/rel", syscall.O_NOFOLLOW, 0); !errors.Is(err, syscall.ELOOP) {
		t.Errorf("O_NOFOLLOW: %v", err)
	}
	if _, err := root.OpenFile("/dangling", os.O_CREATE|os.O_EXCL, 0o600); !errors.Is(err, fs.ErrExist) {
		t.Errorf("O_EXCL: %v", err)
	}
}

func TestMkdirAllStaysInside(t *testing.T) {
	root, outside := tree(t)
	testkit.Must(t, root.MkdirAll("/up/made/deep/", 0o755))
	testkit.Must(t, root.MkdirAll("/vendor/etc", 0o755))
	if entries, err := root.ReadDir("/made"); err != nil || len(entries) != 1 || entries[0].Name() != "deep" {
		t.Errorf("ReadDir = %v, %v", entries, err)
	}
	_ = root.MkdirAll("/host/made", 0o755) // Whether it fails or not, it must not get out.
	if _, err := os.Stat(filepath.Join(outside, "made")); err == nil {
		t.Error("a folder was made outside the root")
	}
	if err := root.MkdirAll("/secret", 0o755); !errors.Is(err, syscall.ENOTDIR) {
		t.Errorf("over a file: %v", err)
	}
}

func TestParent(t *testing.T) {
	root, _ := tree(t)
	for _, c := range []struct {
		root            rootfs.Root
		name, dir, base string
	}{
		{root, "/vendor/etc/new", root.Path("/system/vendor/etc"), "new"},
		{root, "/vendor/", root.Dir(), "vendor"},
		{root, "/vendor/..", root.Path("/system"), "."},
		{root, "/", root.Dir(), "."},
		{rootfs.Root{}, root.Path("/system/new") + "/", root.Path("/system"), "new"},
		{rootfs.Root{}, "new", ".", "new"},
		{rootfs.Root{}, "/", "/", "."},
	} {
		dir, base, err := c.root.Parent(c.name)
		testkit.Must(t, err)
		got, _ := dir.Stat()
		dir.Close()
		if want, _ := os.Stat(c.dir); !os.SameFile(got, want) || base != c.base {
			t.Errorf("Parent(%q) = %s, %q; want %s, %q", c.name, dir.Name(), base, c.dir, c.base)
		}
	}
}
