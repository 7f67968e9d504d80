package rewrite_test

import (
	"io"
	"os"
	"testing"

	"github.com/halinit/halinit/internal/authoring/rewrite"
	"github.com/halinit/halinit/internal/testkit"
)

func TestWritingKeepsHardLinks(t *testing.T) {
	t.Parallel()
	const want = "on boot\n    start a\n"
	for _, before := range []string{"on boot\nstart a\n", "on    boot\n\t\t\t\tstart       a\n"} {
		dir := testkit.Files{"a.rc": before}.Tree(t)
		testkit.Must(t, os.Link(dir+"/a.rc", dir+"/b.rc"))
		if !(rewrite.Streams{Out: io.Discard, Err: t.Output()}).Format([]string{dir + "/a.rc"}, rewrite.Mode{Write: true}) {
			t.Fatal("fmt failed")
		}
		if got, _ := os.ReadFile(dir + "/b.rc"); string(got) != want {
			t.Errorf("the other name has %q", got)
		}
	}
}
