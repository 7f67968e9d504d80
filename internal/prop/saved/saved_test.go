package saved

import (
	"bytes"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/halinit/halinit/internal/testkit"
)

func fileIn(dir string) *File { return &File{Dir: dir, Log: slog.New(slog.DiscardHandler)} }

func (f *File) add(values Values) error {
	return f.Update(func(c Contents) { maps.Copy(c.Values, values) })
}

// expect reads a folder as the next boot would.
func expect(t *testing.T, dir string, want Values) {
	t.Helper()
	if got, err := fileIn(dir).Load(); err != nil || !maps.Equal(got.Values, want) {
		t.Errorf("loaded %q, %v; want %q", got.Values, err, want)
	}
}

// The golden file stands for every file that users have saved. It must never be regenerated.
func TestGoldenFile(t *testing.T) {
	want := Values{
		"next_boot.ro.mode":                       "safe",
		"persist.empty":                           "",
		"persist.long." + strings.Repeat("n", 40): strings.Repeat("v", 91),
		"persist.sys.locale":                      "中文",
	}
	expect(t, "testdata", want)
	wantBytes, err := os.ReadFile("testdata/" + fileName)
	testkit.Must(t, err)

	file := fileIn(filepath.Join(t.TempDir(), "data", "property"))
	testkit.Must(t, file.add(want))
	if got, _ := os.ReadFile(file.path(fileName)); !bytes.Equal(got, wantBytes) {
		t.Errorf("wrote\n%q, want\n%q", got, wantBytes)
	}
	for path, mode := range map[string]os.FileMode{file.path(fileName): 0o600, file.path(lockName): 0o600, file.Dir: 0o700} {
		if info, _ := os.Stat(path); info.Mode().Perm() != mode {
			t.Errorf("%s has mode %v, want %v", path, info.Mode(), mode)
		}
	}
}

func TestDamagedFilesAreAllKept(t *testing.T) {
	dir := t.TempDir()
	whole := string(encode(Values{"persist.a": "1"}))
	kept := map[string]string{
		".damaged":   "persist.a=1\n",
		".damaged.2": whole[:len(whole)-1],
		".damaged.3": whole + "\x00\x00\x00\x00",
		".damaged.4": string(encode(Values{"ro.secure": "0"})),
		".damaged.5": string(encode(Values{"persist.a": "\xff"})),
	}
	for _, suffix := range slices.Sorted(maps.Keys(kept)) {
		testkit.Files{fileName: kept[suffix]}.Write(t, dir)
		expect(t, dir, Values{})
	}
	for suffix, content := range kept {
		if got, _ := os.ReadFile(filepath.Join(dir, fileName+suffix)); string(got) != content {
			t.Errorf("%s holds %q, want %q", suffix, got, content)
		}
	}
}

func TestAFileThatIsSpoiledLaterIsMadeAgainFromMemory(t *testing.T) {
	file := fileIn(t.TempDir())
	testkit.Must(t, file.add(Values{"persist.a": "1"}))
	testkit.Must(t, os.Remove(file.path(fileName)))
	testkit.Must(t, file.add(Values{"persist.b": "2"}))
	testkit.Files{fileName: "garbage"}.Write(t, file.Dir)
	testkit.Must(t, file.add(Values{"persist.c": "3"}))
	expect(t, file.Dir, Values{"persist.a": "1", "persist.b": "2", "persist.c": "3"})
	if got, _ := os.ReadFile(file.path(fileName + ".damaged")); string(got) != "garbage" {
		t.Errorf("set aside %q", got)
	}
}

func TestDamagedOwnersCostNoValue(t *testing.T) {
	want := Values{"persist.a": "1"}
	expect(t, testkit.Files{fileName: string(encode(want)), ownersName: "garbage"}.Tree(t), want)
}

func TestAFileForEachPropertyIsCarriedOver(t *testing.T) {
	dir := testkit.Files{
		"persist.a":    "old",
		"persist.b":    "old",
		"persist.long": strings.Repeat("x", 92),
		"ro.secure":    "0",
	}.Tree(t)
	testkit.Must(t, os.Symlink("ro.secure", filepath.Join(dir, "persist.link")))
	expect(t, dir, Values{"persist.a": "old", "persist.b": "old"})
	testkit.Must(t, fileIn(dir).add(Values{"persist.b": "new"}))
	expect(t, dir, Values{"persist.a": "old", "persist.b": "new"})
}

func TestAFrozenInstanceDoesNotHoldUpAnotherForEver(t *testing.T) {
	dir := t.TempDir()
	synctest.Test(t, func(t *testing.T) {
		testkit.Must(t, fileIn(dir).Update(func(Contents) {
			testkit.Contains(t, fmt.Sprint(fileIn(dir).add(Values{"persist.a": "1"})), "another halinit has held", lockName)
			expect(t, dir, Values{})
		}))
	})
}

func TestSaveDoesNotWriteThroughALeftoverLink(t *testing.T) {
	dir := testkit.Files{"other": "untouched"}.Tree(t)
	testkit.Must(t, os.Symlink("other", filepath.Join(dir, tempName)))
	testkit.Must(t, fileIn(dir).add(Values{"persist.a": "1"}))
	expect(t, dir, Values{"persist.a": "1"})
	if other, _ := os.ReadFile(filepath.Join(dir, "other")); string(other) != "untouched" {
		t.Errorf("the link's target holds %q", other)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(encode(Values{"persist.a": "1", "next_boot.b": ""}))
	f.Fuzz(func(t *testing.T, data []byte) {
		values, err := decode(data)
		if err != nil {
			return
		}
		if len(values) == 0 && len(data) > 0 {
			t.Fatal("the file passes for an empty one")
		}
		if again, err := decode(encode(values)); err != nil || !maps.Equal(again, values) {
			t.Fatalf("%q came back as %q, %v", values, again, err)
		}
	})
}
