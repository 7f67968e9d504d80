package halgen_test

import (
	"bytes"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/halinit/halinit/internal/testkit"
)

var directivePattern = regexp.MustCompile(`(?m)^//go:generate go run (?:-C (\S+) )?\S*cmd/halgen (.*)$`)

// TestGeneratedCodeIsFresh runs every go:generate line that names halgen, in a
// copy of the checkout that has its sources but none of its output.
func TestGeneratedCodeIsFresh(t *testing.T) {
	t.Parallel()
	halgen, scratch := testkit.Program(t, "./cmd/halgen"), t.TempDir()
	committed := readTree(t, testkit.Module(t))
	for name, text := range committed {
		if !strings.HasSuffix(name, ".hal.go") {
			testkit.Files{name: string(text)}.Write(t, scratch)
		}
	}
	for name, text := range committed {
		for _, directive := range directivePattern.FindAllSubmatch(text, -1) {
			cmd := exec.CommandContext(t.Context(), halgen, strings.Fields(string(directive[2]))...)
			cmd.Dir = filepath.Join(scratch, filepath.Dir(name), string(directive[1]))
			if result := testkit.Run(t, cmd); result.Status != 0 {
				t.Errorf("%s: %s", name, result.Stderr)
			}
		}
	}

	for name, fresh := range readTree(t, scratch) {
		if !bytes.Equal(fresh, committed[name]) {
			t.Errorf(`%s is stale or missing; run "go generate ./..." in its module`, name)
		}
		delete(committed, name)
	}
	for name := range committed {
		t.Errorf("no go:generate line writes %s", name)
	}
}

// readTree returns the files below dir that halgen reads or writes, or that say how it is run.
func readTree(t *testing.T, dir string) map[string][]byte {
	files := map[string][]byte{}
	testkit.Must(t, fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		switch base := filepath.Base(name); {
		case err != nil:
		case entry.IsDir() && (name == "build" || name == "dist" || name == ".git"):
			return fs.SkipDir
		case base == "go.mod", base == "current.txt", filepath.Ext(base) == ".hal", filepath.Ext(base) == ".go":
			files[name], err = os.ReadFile(filepath.Join(dir, name))
		}
		return err
	}))
	return files
}
