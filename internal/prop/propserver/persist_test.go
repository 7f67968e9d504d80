package propserver_test

import (
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"github.com/halinit/halinit/internal/prop/propserver"
	"github.com/halinit/halinit/internal/sys/rootfs"
	"github.com/halinit/halinit/internal/testkit"
	"github.com/halinit/halinit/internal/testkit/proptest"
)

const savedFile = "persistent_properties"

// boot starts a service and loads its persistent properties.
func boot(t *testing.T, stateDir string) *proptest.Service {
	t.Helper()
	s := proptest.Start(t, propserver.StoreOptions{StateDir: stateDir}, propserver.ServerOptions{})
	s.Store.LoadPersistent()
	expect(t, s, "ro.persistent_properties.ready", "true")
	return s
}

func expect(t *testing.T, s *proptest.Service, name, want string) {
	t.Helper()
	if got := s.Client.Get(name); got != want {
		t.Errorf("%s = %q, want %q", name, got, want)
	}
}

func TestSavedValuesWinOverDefaultsSetBeforeTheLoad(t *testing.T) {
	state := t.TempDir()
	first := boot(t, state)
	testkit.Must(t, first.Client.Set(t.Context(), "persist.client", "saved"))
	testkit.Must(t, first.Store.Set("persist.rc", "saved"))
	testkit.Must(t, first.Store.Set("ordinary", "lost"))

	second := proptest.Start(t, propserver.StoreOptions{StateDir: state}, propserver.ServerOptions{})
	testkit.Must(t, second.Store.Set("persist.rc", "default"))
	testkit.Must(t, second.Store.Set("persist.early", "default"))
	second.Store.LoadPersistent()
	testkit.Must(t, second.Store.Set("persist.client", "changed"))
	second.Store.LoadPersistent()
	expect(t, second, "persist.rc", "saved")
	expect(t, second, "persist.early", "default")

	third := boot(t, state)
	for name, want := range map[string]string{"persist.client": "changed", "persist.rc": "saved", "persist.early": "", "ordinary": ""} {
		expect(t, third, name, want)
	}
}

func TestTheStateFolderIsMadeAtTheFirstSave(t *testing.T) {
	root, err := rootfs.New(t.TempDir())
	testkit.Must(t, err)
	s := proptest.Start(t, propserver.StoreOptions{Root: root}, propserver.ServerOptions{})
	s.Store.LoadPersistent()
	if _, err := root.Stat("/data"); err == nil {
		t.Error("loading made the folder")
	}
	testkit.Must(t, s.Store.Set("persist.a", "1"))
	if got, _ := os.ReadFile(root.Path("/data/property/" + savedFile)); string(got) != "\x0a\x0e\x0a\x09persist.a\x12\x011" {
		t.Errorf("saved %q", got)
	}
}

func TestMemoryAndDiskAgreeAfterRacingSets(t *testing.T) {
	state := t.TempDir()
	s := boot(t, state)
	var setters sync.WaitGroup
	for i := range 50 {
		setters.Go(func() {
			for _, name := range []string{fmt.Sprint("persist.own.", i), "persist.shared"} {
				if err := s.Client.Set(t.Context(), name, fmt.Sprint(i)); err != nil {
					t.Error(err)
				}
			}
		})
	}
	setters.Wait()
	if before, after := fmt.Sprint(s.Client.All()), fmt.Sprint(boot(t, state).Client.All()); before != after {
		t.Errorf("in memory: %s\n  on disk: %s", before, after)
	}
}

func TestInstancesThatShareAFolderKeepEachOthersValues(t *testing.T) {
	const sets = 20
	state := filepath.Join(t.TempDir(), "state")
	var setters sync.WaitGroup
	for instance, s := range []*proptest.Service{boot(t, state), boot(t, state)} {
		setters.Go(func() {
			for i := range sets {
				if err := s.Client.Set(t.Context(), fmt.Sprint("persist.", instance, ".", i), "kept"); err != nil {
					t.Error(err)
				}
			}
		})
	}
	setters.Wait()
	next := boot(t, state)
	for i := range sets {
		expect(t, next, fmt.Sprint("persist.0.", i), "kept")
		expect(t, next, fmt.Sprint("persist.1.", i), "kept")
	}
}

func TestAClientsSetIsSavedEvenBeforeTheLoad(t *testing.T) {
	state := t.TempDir()
	first := boot(t, state)
	testkit.Must(t, first.Client.Set(t.Context(), "persist.a", "old"))
	testkit.Must(t, first.Client.Set(t.Context(), "persist.b", "old"))

	second := proptest.Start(t, propserver.StoreOptions{StateDir: state}, propserver.ServerOptions{})
	testkit.Must(t, second.Client.Set(t.Context(), "persist.a", "new"))
	testkit.Must(t, second.Client.Set(t.Context(), "next_boot.persist.b", "new"))
	second.Store.LoadPersistent()
	expect(t, second, "persist.a", "new")
	expect(t, second, "persist.b", "old")

	third := boot(t, state)
	expect(t, third, "persist.a", "new")
	expect(t, third, "persist.b", "new")
}

func TestNextBootAppliesOnce(t *testing.T) {
	state := t.TempDir()
	first := boot(t, state)
	for name, value := range map[string]string{"persist.a": "old", "next_boot.persist.a": "new", "next_boot.b": "once"} {
		testkit.Must(t, first.Client.Set(t.Context(), name, value))
	}
	expect(t, first, "persist.a", "old")

	second := boot(t, state)
	expect(t, second, "persist.a", "new")
	expect(t, second, "b", "once")

	third := boot(t, state)
	expect(t, third, "persist.a", "new")
	expect(t, third, "b", "")
}

func TestADamagedFileIsReportedAndSavingGoesOn(t *testing.T) {
	state := testkit.Files{savedFile: "garbage"}.Tree(t)
	s := boot(t, state)
	testkit.Contains(t, s.Log.String(), "damaged", filepath.Join(state, savedFile+".damaged"))
	testkit.Must(t, s.Client.Set(t.Context(), "persist.a", "1"))
	expect(t, boot(t, state), "persist.a", "1")
}

func TestASetThatCannotBeSavedChangesNothing(t *testing.T) {
	blocker := filepath.Join(testkit.Files{"file": ""}.Tree(t), "file")
	s := boot(t, filepath.Join(blocker, "state"))
	testkit.Contains(t, fmt.Sprint(s.Client.Set(t.Context(), "persist.a", "1")),
		"cannot set persist.a", blocker, "not a directory", "HALINIT_STATE_DIR")
	if _, ok := s.Client.Lookup("persist.a"); ok {
		t.Error("the value is visible")
	}
	testkit.Must(t, os.Remove(blocker))
	testkit.Must(t, s.Client.Set(t.Context(), "persist.b", "2"))
	again := boot(t, filepath.Join(blocker, "state"))
	expect(t, again, "persist.a", "")
	expect(t, again, "persist.b", "2")
}

func TestAFileThatCouldNotBeReadIsNotReplaced(t *testing.T) {
	state := t.TempDir()
	testkit.Must(t, boot(t, state).Store.Set("persist.old", "1"))
	path, away := filepath.Join(state, savedFile), filepath.Join(state, "away")
	testkit.Must(t, os.Rename(path, away))
	testkit.Must(t, os.Symlink("away", path))

	s := boot(t, state)
	testkit.Contains(t, s.Log.String(), "cannot load persistent properties")
	if err := s.Store.Set("persist.new", "2"); err == nil {
		t.Error("saved over a file that was never read")
	}
	testkit.Must(t, os.Rename(away, path))
	testkit.Must(t, s.Store.Set("persist.new", "2"))
	expect(t, boot(t, state), "persist.old", "1")
}
