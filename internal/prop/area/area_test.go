package area

import (
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"pgregory.net/rapid"

	"github.com/halinit/halinit/internal/testkit"
)

func private(tb testing.TB) *Writer {
	tb.Helper()
	w, err := NewPrivate()
	testkit.Must(tb, err)
	return w
}

// shared returns a writer, and a second mapping of its file.
func shared(tb testing.TB) (*Writer, *Area) {
	tb.Helper()
	w, err := Create(filepath.Join(tb.TempDir(), "area"))
	testkit.Must(tb, err)
	tb.Cleanup(func() { w.Close() })
	a, err := Open(w.file.Name())
	testkit.Must(tb, err)
	return w, a
}

func set(tb testing.TB, w *Writer, name, value string) {
	tb.Helper()
	testkit.Must(tb, w.Set(name, value))
}

// The numbers here are what Android's libc expects, and are spelt out so that no
// change to a constant can go unnoticed.
func TestBytesAreThoseThatAndroidReads(t *testing.T) {
	w, _ := shared(t)
	long := strings.Repeat("L", 92)
	set(t, w, "ab.c", "old")
	set(t, w, "ab.c", "value")
	set(t, w, "ab", long)
	file, err := os.ReadFile(w.file.Name())
	testkit.Must(t, err)
	u32 := func(words ...uint32) string {
		b, _ := binary.Append(nil, binary.NativeEndian, words)
		return string(b)
	}
	const data = 128
	for _, c := range []struct {
		what string
		at   int
		want string
	}{
		{"header", 0, u32(460, 3, 0x504f5250, 0xfc6ed0ab) + strings.Repeat("\x00", 112)},
		{"root node", data, u32(0, 0, 0, 0, 216)},
		{"backup slot", data + 20, "old\x00"},
		{"record", data + 112, u32(5<<24|2) + "value\x00"},
		{"record's name", data + 112 + 96, "ab.c\x00"},
		{"node ab", data + 216, u32(2, 264, 0, 0, 240) + "ab\x00"},
		{"node c", data + 240, u32(1, 112, 0, 0, 0) + "c\x00"},
		{"long record", data + 264, u32(uint32(len(longNotice))<<24|1<<16) + longNotice + "\x00"},
		{"long value's offset", data + 264 + 60, u32(100)},
		{"long value", data + 364, long + "\x00"},
	} {
		if got := string(file[c.at:][:len(c.want)]); got != c.want {
			t.Errorf("%s at %d:\n got %q\nwant %q", c.what, c.at, got, c.want)
		}
	}
	if info, _ := w.file.Stat(); info.Mode() != 0o444 {
		t.Errorf("mode %v, want read-only for all", info.Mode())
	}
}

func TestSiblingsAreOrderedByLengthFirst(t *testing.T) {
	w := private(t)
	for _, name := range []string{"aaa", "z", "ab", "B", "aa"} {
		set(t, w, name, "")
	}
	var order []string
	w.walk(w.load(nodeChildren), func(record offset) { order = append(order, w.name(record)) })
	if want := []string{"B", "z", "aa", "ab", "aaa"}; !slices.Equal(order, want) {
		t.Errorf("got %q, want %q", order, want)
	}
}

func TestBehavesLikeAMap(t *testing.T) {
	names := rapid.StringMatching(`[a-c]{1,2}(\.[a-c]{1,2}){0,2}`)
	rapid.Check(t, func(rt *rapid.T) {
		w, model := private(t), map[string]string{}
		for range rapid.IntRange(0, 200).Draw(rt, "sets") {
			name, value := names.Draw(rt, "name"), rapid.StringMatching(`[ -~]{0,91}`).Draw(rt, "value")
			want, wantOK := model[name]
			if got, ok := w.Lookup(name); got != want || ok != wantOK {
				rt.Fatalf("Lookup(%q) = %q, %v; want %q, %v", name, got, ok, want, wantOK)
			}
			set(t, w, name, value)
			model[name] = value
		}
		if got := w.All(); !maps.Equal(got, model) {
			rt.Fatalf("got %q, want %q", got, model)
		}
	})
}

func TestIllegalNamesAreNeverFound(t *testing.T) {
	w := private(t)
	set(t, w, "a", "1")
	set(t, w, "a.b", "2")
	for _, name := range []string{"", ".", "a.", ".a", "a..b", "a.b."} {
		if value, ok := w.Lookup(name); ok {
			t.Errorf("Lookup(%q) = %q", name, value)
		}
	}
}

func TestSortedNamesStayBalancedAndFit(t *testing.T) {
	const count = 100_000
	w := private(t)
	for i := range count {
		set(t, w, fmt.Sprintf("vendor.some.long.prefix.property_%06d", i), "1")
	}
	var depth func(offset) int
	depth = func(node offset) int {
		if node == 0 {
			return 0
		}
		return 1 + max(depth(w.load(node+nodeLeft)), depth(w.load(node+nodeRight)))
	}
	parent, _ := w.descend("vendor.some.long.prefix")
	if got := depth(w.load(parent + nodeChildren)); got > 80 {
		t.Errorf("the level is %d nodes deep", got)
	}
	if got := len(w.All()); got != count || w.Used() > w.Capacity()/2 {
		t.Errorf("%d properties take %d bytes", got, w.Used())
	}
}

func TestReadersMissNothingWhileTheWriterWorks(t *testing.T) {
	w, a := shared(t)
	pattern := func(i int) string { return strings.Repeat(string(rune('a'+i%26)), 3*(i%26+1)) }
	set(t, w, "changing", pattern(0))
	set(t, w, "p.0", "")
	var added atomic.Int64
	var readers sync.WaitGroup
	for range 2 {
		readers.Go(func() {
			for i := int64(0); ; i += 7919 {
				last := added.Load()
				if last < 0 {
					return
				}
				if _, ok := a.Lookup(fmt.Sprint("p.", i%(last+1))); !ok {
					t.Errorf("p.%d vanished", i%(last+1))
					return
				}
				if value, _ := a.Lookup("changing"); value == "" || value != pattern(int(value[0]-'a')) {
					t.Errorf("torn value %q", value)
					return
				}
			}
		})
	}
	for i := 1; i < 20_000; i++ {
		set(t, w, fmt.Sprint("p.", i), "")
		added.Store(int64(i))
		set(t, w, "changing", pattern(i))
	}
	added.Store(-1)
	readers.Wait()
}

func TestAWriterThatDiesHalfwayLeavesTheOldValue(t *testing.T) {
	w, a := shared(t)
	set(t, w, "a", "old")
	record := w.find("a")
	w.storeValue(backupSlot, "old")
	w.word(record).Or(serialDirty)
	w.storeValue(record+recordValue, "ne")
	if value, _ := a.Lookup("a"); value != "old" {
		t.Errorf("got %q", value)
	}
}

func TestTheCountOfChangesNeverSetsTheLongFlag(t *testing.T) {
	w := private(t)
	set(t, w, "a", "")
	for _, count := range []uint32{0x00fffe, 0xfefffe} {
		w.word(w.find("a")).Store(count)
		set(t, w, "a", "next")
		if value, serial := w.read(w.find("a")); value != "next" || serial&serialLong != 0 {
			t.Errorf("after %#x: %q, serial %#x", count, value, serial)
		}
	}
}

func TestAFullAreaRefusesAndKeepsWorking(t *testing.T) {
	w := private(t)
	set(t, w, "early", "1")
	w.used = offset(w.Capacity()) - 200
	before := w.Used()
	if err := w.Set("a.b.c.d.e.f", "1"); !errors.Is(err, ErrFull) || w.Used() != before {
		t.Fatalf("got %v, and %d bytes were lost", err, w.Used()-before)
	}
	set(t, w, "early.a", "2")
	set(t, w, "early", "3")
	if got, want := w.All(), map[string]string{"early": "3", "early.a": "2"}; !maps.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestAReservedPropertyIsUnseenUntilSet(t *testing.T) {
	w := private(t)
	testkit.Must(t, w.Reserve("a.b", "first"))
	used := w.Used()
	if _, ok := w.Lookup("a.b"); ok || len(w.All()) != 0 || !w.Has("a.b") {
		t.Error("the reservation is visible, or forgotten")
	}
	set(t, w, "a.b", "second")
	if value, _ := w.Lookup("a.b"); value != "second" || w.Used() != used {
		t.Errorf("got %q, and %d more bytes", value, w.Used()-used)
	}
}

func TestCursor(t *testing.T) {
	w, a := shared(t)
	set(t, w, "before", "1")
	all, one := a.Follow(""), a.Follow("b")
	long := strings.Repeat("x", 500)
	want := []Change{{"a", "1"}, {"b", "1"}, {"a", "1"}, {"ro.long", long}, {"b", ""}}
	for _, change := range want {
		set(t, w, change.Name, change.Value)
	}
	if got := all.Next(); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	if got := one.Next(); !slices.Equal(got, []Change{want[1], want[4]}) {
		t.Errorf("following b: got %q", got)
	}

	set(t, w, "b", "overwritten in the journal")
	for i := range JournalLength {
		set(t, w, "a", fmt.Sprint(i))
	}
	want = []Change{{"a", fmt.Sprint(JournalLength - 1)}, {"b", "overwritten in the journal"}}
	if got := all.Next(); !slices.Equal(got, want) {
		t.Errorf("after falling behind: got %q, want %q", got, want)
	}
	if got := one.Next(); !slices.Equal(got, want[1:]) {
		t.Errorf("following b, after falling behind: got %q", got)
	}
	if got := all.Next(); got != nil {
		t.Errorf("with no change: got %q", got)
	}
}

func TestOpenRefusesOtherFiles(t *testing.T) {
	w, _ := shared(t)
	dir := testkit.Files{"empty": "", "zeros": strings.Repeat("\x00", 128<<10)}.Tree(t)
	testkit.Must(t, os.Symlink(w.file.Name(), filepath.Join(dir, "link")))
	for _, name := range []string{"empty", "zeros", "link", "."} {
		if _, err := Open(filepath.Join(dir, name)); err == nil {
			t.Errorf("opened %s", name)
		}
	}
	testkit.Must(t, w.file.Chmod(0o666))
	if _, err := Open(w.file.Name()); err == nil {
		t.Error("opened an area that anyone can write to")
	}
}
