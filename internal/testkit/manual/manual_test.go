package manual

import (
	"slices"
	"testing"
	"testing/fstest"

	"github.com/halinit/halinit/internal/testkit"
)

func TestLinkFaults(t *testing.T) {
	faults, err := LinkFaults(fstest.MapFS{
		"README.md":     {Data: []byte("[a](docs/a.md#1-the---root-flag) [b](docs/a.md#comment) [c](main.go) `f[T](x)` [d](https://example.com)")},
		"main.go":       {},
		"docs/a.md":     {Data: []byte("## 1. The `--root` flag\n[up](../README.md) [here](#gone)\n```sh\n# comment\nf[T](x)\n```\n")},
		"docs/sub/b.md": {},
	})
	testkit.Must(t, err)
	want := []string{
		"README.md: the link to docs/a.md#comment is dead",
		"README.md: the link to main.go is dead",
		"docs/a.md: the link to #gone is dead",
		"docs/sub/b.md: no link leads here",
	}
	if !slices.Equal(faults, want) {
		t.Errorf("got %q", faults)
	}
}

func TestWhatAConsoleBlockAccepts(t *testing.T) {
	for _, c := range []struct {
		words, shown, output string
		status               int
		want                 bool
	}{
		{shown: "a  1\nb …", output: "a 1\n\nb c\nd\n", want: true},
		{shown: "a", output: "halinit: 09:30:07.514 started\na\n", want: true},
		{shown: "a", output: "a\nhalinit: no such file\n"},
		{shown: "a", output: "a\n", status: 1},
		{shown: "a 1.5", output: "a 20\n"},
		{shown: "a 1.5", output: "a 20\n", words: "varies", want: true},
		{shown: "a 1.5", output: "a -\n", words: "varies"},
		{shown: "a", output: "a\n", words: "fails"},
		{shown: "a", output: "a\n", words: "fails", status: 1, want: true},
	} {
		steps := parse("```console "+c.words+"\n$ command\n"+c.shown+"\n```\n", false)
		if steps[0].accepts(c.output, c.status) != c.want {
			t.Errorf("wrong for %+v", c)
		}
	}
}
