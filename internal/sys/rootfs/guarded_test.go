package rootfs_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/halinit/halinit/internal/sys/rootfs"
	"github.com/halinit/halinit/internal/testkit"
)

func TestGuardedFollowsOnlyTrustedLinks(t *testing.T) {
	testkit.NeedRoot(t)
	dir := testkit.Files{"secret/key": "x"}.Tree(t)
	testkit.Must(t, os.Chown(dir, 2000, 2000))
	for name, uid := range map[string]int{"roots": 0, "owners": 2000, "planted": 3000} {
		testkit.Must(t, os.Symlink("secret", filepath.Join(dir, name)))
		testkit.Must(t, os.Lchown(filepath.Join(dir, name), uid, uid))
	}
	standIn, err := rootfs.New(dir)
	testkit.Must(t, err)
	t.Chdir(dir)

	for _, c := range []struct {
		root    rootfs.Root
		path    string
		refused bool
	}{
		{standIn, "/planted/key", false},
		{standIn.Guarded(), "/roots/key", false},
		{standIn.Guarded(), "/owners/key", false},
		{standIn.Guarded(), "/planted/key", true},
		{rootfs.Root{}.Guarded(), dir + "/roots/key", false},
		{rootfs.Root{}.Guarded(), "roots/key", false},
		{rootfs.Root{}.Guarded(), dir + "/owners/key", true},
		{rootfs.Root{}.Guarded(), "planted", true},
	} {
		file, err := c.root.Open(c.path)
		file.Close()
		if (err != nil) != c.refused {
			t.Errorf("%+v: %v", c, err)
		} else if c.refused {
			testkit.Contains(t, err.Error(), "a symlink that belongs to uid")
		}
	}
}
