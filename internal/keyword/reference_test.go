package keyword_test

import (
	"flag"
	"fmt"
	"iter"
	"os"
	"strings"
	"testing"

	"github.com/halinit/halinit/internal/keyword"
	"github.com/halinit/halinit/internal/testkit"
)

//go:generate go test -run TestReferenceIsCurrent -update

var update = flag.Bool("update", false, "rewrite the tables in the rc reference")

const (
	referencePage = "../../docs/rc-reference.md"
	generatedFrom = "<!-- The rest is generated from internal/keyword by \"make generate\". -->\n"
)

func TestReferenceIsCurrent(t *testing.T) {
	page, err := os.ReadFile(referencePage)
	testkit.Must(t, err)
	prose, _, _ := strings.Cut(string(page), generatedFrom)
	want := prose + generatedFrom +
		table("Service options", keyword.Options(), false) + table("Commands", keyword.Commands(), false) +
		table("Options of older Android", keyword.Options(), true) + table("Commands of older Android", keyword.Commands(), true)
	if *update {
		testkit.Must(t, os.WriteFile(referencePage, []byte(want), 0o644))
	} else if string(page) != want {
		t.Errorf("%s is stale; run: make generate", referencePage)
	}
}

func table(title string, keywords iter.Seq[*keyword.Keyword], retired bool) string {
	var out strings.Builder
	fmt.Fprintf(&out, "\n## %s\n\n| Syntax | Status | Meaning |\n|---|---|---|\n", title)
	for k := range keywords {
		if (k.Origin == keyword.Retired) == retired {
			fmt.Fprintf(&out, "| `%s` | %s | %s |\n", strings.ReplaceAll(k.Usage(), "|", `\|`), status(k), k.Help)
		}
	}
	return out.String()
}

func status(k *keyword.Keyword) string {
	status := "acts"
	switch {
	case k.Origin == keyword.Halinit:
		status = "halinit only"
	case k.Ignored:
		status = "ignored off Android"
	case k.MachineWide:
		status = "acts, machine-wide"
	}
	if k.Origin == keyword.Retired {
		status += "; last in Android " + k.Until
	}
	return status
}
