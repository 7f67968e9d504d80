package propserver_test

import (
	"maps"
	"os"
	"path/filepath"
	"testing"

	"github.com/halinit/halinit/internal/prop/area"
	"github.com/halinit/halinit/internal/prop/propserver"
	"github.com/halinit/halinit/internal/sys/rootfs"
	"github.com/halinit/halinit/internal/sys/rundir"
	"github.com/halinit/halinit/internal/testkit"
	"github.com/halinit/halinit/internal/testkit/proptest"
)

func publish(t *testing.T, dir string) *proptest.Service {
	t.Helper()
	root, err := rootfs.New(dir)
	testkit.Must(t, err)
	return proptest.Start(t, propserver.StoreOptions{Root: root}, propserver.ServerOptions{Android: true})
}

// expectPublished checks that the files below dir/dev are those of s.
func expectPublished(t *testing.T, dir string, s *proptest.Service) {
	t.Helper()
	if got := answer(t, connect(t, rundir.Dir(dir+"/dev/socket"), protocol2("from.libc", "1"))); got != u32(0) {
		t.Errorf("the socket answered %q", got)
	}
	expect(t, s, "from.libc", "1")
	mirror, err := area.Open(dir + "/dev/__properties__")
	testkit.Must(t, err)
	if got, want := mirror.All(), s.Client.All(); !maps.Equal(got, want) {
		t.Errorf("libc would read %q, want %q", got, want)
	}
}

func TestPublishesForAndroidAndCleansUp(t *testing.T) {
	dir := testkit.TempDir(t)
	s := publish(t, dir)
	expectPublished(t, dir, s)
	s.Stop()
	for _, name := range []string{"dev/__properties__", "dev/socket/property_service"} {
		if _, err := os.Lstat(filepath.Join(dir, name)); err == nil {
			t.Errorf("%s is left behind", name)
		}
	}
}

func TestLeavesALiveInstancesFilesAlone(t *testing.T) {
	dir := testkit.TempDir(t)
	first, second := publish(t, dir), publish(t, dir)
	testkit.Contains(t, second.Log.String(), "another program serves")
	second.Stop()
	expectPublished(t, dir, first)

	testkit.Must(t, os.Remove(dir+"/dev/socket/property_service"))
	testkit.Contains(t, publish(t, dir).Log.String(), "belongs to another program")
}

func TestLeavesOtherProgramsFilesAlone(t *testing.T) {
	for _, name := range []string{"dev/__properties__", "dev/__properties__/property_info", "dev/socket/property_service"} {
		dir := testkit.Files{name: "theirs"}.Tree(t)
		s := publish(t, dir)
		testkit.Contains(t, s.Log.String(), "not published")
		s.Stop()
		if got, _ := os.ReadFile(filepath.Join(dir, name)); string(got) != "theirs" {
			t.Errorf("%s now holds %q", name, got)
		}
	}
}

func TestReplacesWhatADeadInstanceLeft(t *testing.T) {
	dir := testkit.Files{"dev/socket/other": ""}.Tree(t)
	listener, err := rundir.Dir(dir+"/dev/socket").Listen("unix", "property_service")
	testkit.Must(t, err)
	testkit.Must(t, listener.Close())
	stale, err := area.Create(dir + "/dev/__properties__")
	testkit.Must(t, err)
	testkit.Must(t, stale.Set("stale", "1"))
	testkit.Must(t, stale.Close())

	expectPublished(t, dir, publish(t, dir))
}
