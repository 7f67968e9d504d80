package keyword_test

import (
	"fmt"
	"iter"
	"slices"
	"strings"
	"testing"

	"github.com/halinit/halinit/internal/keyword"
	"github.com/halinit/halinit/internal/testkit/manual"
)

//go:generate go test -run TestReferenceIsCurrent -update-manual

func TestReferenceIsCurrent(t *testing.T) {
	own := func(k *keyword.Keyword) bool { return k.Origin == keyword.Halinit }
	androids := func(k *keyword.Keyword) bool { return !own(k) && !k.Ignored }
	ignored := func(k *keyword.Keyword) bool { return k.Ignored && k.Origin != keyword.Retired }
	manual.Generated(t, "docs/reference/rc.md",
		"\n## Service options\n\nThese are halinit's own. Android refuses them, and `check --android` says so.\n"+
			table("Option", keyword.Options(), own)+
			"\nThese are Android's:\n"+
			table("Option", keyword.Options(), androids)+
			"\n## Commands\n\nA *machine-wide* command is logged and skipped under [`--root` and `--chroot`](roots.md).\n"+
			table("Command", keyword.Commands(), func(k *keyword.Keyword) bool { return !k.Ignored })+
			"\n## Ignored keywords\n\nThese parse, do nothing, and are reported once at boot. The meaning given is Android's.\n"+
			table("Option", keyword.Options(), ignored)+
			table("Command", keyword.Commands(), ignored)+
			"\nThe same goes for these of older Android, with the last version that had each:\n"+retired()+".\n")
}

func retired() string {
	var names []string
	for _, k := range slices.AppendSeq(slices.Collect(keyword.Options()), keyword.Commands()) {
		if k.Ignored && k.Origin == keyword.Retired {
			names = append(names, fmt.Sprintf("`%s` (%s)", k.Name, k.Until))
		}
	}
	return strings.Join(names, ", ")
}

func table(kind string, keywords iter.Seq[*keyword.Keyword], wanted func(*keyword.Keyword) bool) string {
	var out strings.Builder
	out.WriteString("\n| " + kind + " | Meaning |\n|---|---|\n")
	for k := range keywords {
		if !wanted(k) {
			continue
		}
		meaning := k.Help
		if k.MachineWide {
			meaning += " Machine-wide."
		}
		if k.Origin == keyword.Retired {
			meaning += " Last in Android " + k.Until + "."
		}
		fmt.Fprintf(&out, "| `%s` | %s |\n", strings.ReplaceAll(k.Usage(), "|", `\|`), meaning)
	}
	return out.String()
}
