package saved

import (
	"bytes"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/halinit/halinit/internal/testkit"
)

// The golden file stands for every file that users have saved. It must never be regenerated.
func TestGoldenFile(t *testing.T) {
	want := Values{
		"next_boot.ro.mode":                       "safe",
		"persist.empty":                           "",
		"persist.long." + strings.Repeat("n", 40): strings.Repeat("v", 91),
		"persist.sys.locale":                      "中文",
	}
	golden := File{Dir: "testdata"}
	wantBytes, err := os.ReadFile(golden.Path())
	testkit.Must(t, err)
	if got, err := decode(wantBytes); err != nil || !maps.Equal(got, want) {
		t.Errorf("read %q, %v", got, err)
	}

	file := File{Dir: filepath.Join(t.TempDir(), "data", "property")}
	testkit.Must(t, file.Save(want))
	if got, _ := os.ReadFile(file.Path()); !bytes.Equal(got, wantBytes) {
		t.Errorf("wrote\n%q, want\n%q", got, wantBytes)
	}
	for path, mode := range map[string]os.FileMode{file.Path(): 0o600, file.Dir: 0o700} {
		if info, _ := os.Stat(path); info.Mode().Perm() != mode {
			t.Errorf("%s has mode %v, want %v", path, info.Mode(), mode)
		}
	}
}

func TestDamagedFilesAreAllKept(t *testing.T) {
	file := File{Dir: t.TempDir()}
	whole := string(encode(Values{"persist.a": "1"}))
	kept := map[string]string{}
	for _, content := range []string{
		"persist.a=1\n",
		whole[:len(whole)-1],
		whole + "\x00\x00\x00\x00",
		string(encode(Values{"ro.secure": "0"})),
		string(encode(Values{"persist.a": "\xff"})),
	} {
		testkit.Files{fileName: content}.Write(t, file.Dir)
		_, err := file.Load()
		damage, ok := errors.AsType[*DamageError](err)
		if !ok || kept[damage.MovedTo] != "" {
			t.Fatalf("%q: got %v", content, err)
		}
		kept[damage.MovedTo] = content
		if values, err := file.Load(); err != nil || len(values) != 0 {
			t.Errorf("afterwards: %q, %v", values, err)
		}
	}
	for path, content := range kept {
		if got, _ := os.ReadFile(path); string(got) != content {
			t.Errorf("%s holds %q, want %q", path, got, content)
		}
	}
}

func TestSaveDoesNotWriteThroughALeftoverLink(t *testing.T) {
	file := File{Dir: testkit.Files{"other": "untouched"}.Tree(t)}
	testkit.Must(t, os.Symlink("other", filepath.Join(file.Dir, tempName)))
	testkit.Must(t, file.Save(Values{"persist.a": "1"}))
	other, _ := os.ReadFile(filepath.Join(file.Dir, "other"))
	if values, err := file.Load(); err != nil || values["persist.a"] != "1" || string(other) != "untouched" {
		t.Errorf("loaded %q, %v; the link's target holds %q", values, err, other)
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
