package check

import (
	"fmt"
	"slices"
	"strings"

	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/text/diag"
)

// cause is one fact that explains many findings, such as a partition that is not
// there. It is reported once in their place, and not at all if it explains none.
type cause struct {
	diag.Diagnostic
	// least is how many subjects it takes to be believed. Fewer stand for themselves.
	least   int
	effects []*effect
	index   map[subject]*effect
}

// subject is what a finding is about.
type subject struct{ kind, name string }

// effect is the findings about one subject, as they would be if the root were all there is.
type effect struct {
	subject
	list diag.List
}

// cause returns the one that says so, making it at its first use.
func (c *checker) cause(d diag.Diagnostic) *cause {
	if c.causes[d] == nil {
		c.causes[d] = &cause{Diagnostic: d, index: map[subject]*effect{}}
	}
	return c.causes[d]
}

// lack returns the cause that lies in a file or folder of the root.
func (c *checker) lack(path, code, format string, args ...any) *cause {
	return c.cause(diag.Diagnostic{Position: diag.Position{File: c.Root.Path(path)}, Severity: diag.Warning, Code: code, Message: fmt.Sprintf(format, args...)})
}

// routine is the cause of what every built device has. It is not worth even one finding.
func (c *checker) routine() *cause { return c.cause(diag.Diagnostic{}) }

// because returns the list for the findings about a subject that have this cause, which may be nil.
func (c *checker) because(by *cause, kind, name string) *diag.List {
	if by == nil {
		return &c.list
	}
	about := subject{kind, name}
	if by.index[about] == nil {
		by.index[about] = &effect{subject: about}
		by.effects = append(by.effects, by.index[about])
	}
	return &by.index[about].list
}

// hide adds a finding that has this cause, which may be nil.
func (c *checker) hide(by *cause, kind, name string, d diag.Diagnostic) {
	list := c.because(by, kind, name)
	*list = append(*list, d)
}

// findings is all that a check has found, before any is said in place of others.
type findings struct {
	list   diag.List
	causes map[diag.Diagnostic]*cause
}

// drop removes the findings for which unwanted is true, and then the effects that have none left.
func (f *findings) drop(unwanted func(diag.Diagnostic) bool) {
	f.list = slices.DeleteFunc(f.list, unwanted)
	for _, by := range f.causes {
		by.effects = slices.DeleteFunc(by.effects, func(e *effect) bool {
			e.list = slices.DeleteFunc(e.list, unwanted)
			return len(e.list) == 0
		})
	}
}

// unfolded returns each finding for itself, sorted.
func (f *findings) unfolded() diag.List {
	list := slices.Clone(f.list)
	for _, by := range f.causes {
		for _, e := range by.effects {
			list = append(list, e.list...)
		}
	}
	list.Sort()
	return list
}

// folded returns the findings with each cause in place of its effects, sorted.
func (f *findings) folded() diag.List {
	var list diag.List
	said := map[diag.Diagnostic]bool{}
	for _, by := range f.causes {
		if by.Code == "" {
			continue
		}
		if len(by.effects) >= max(by.least, 1) {
			said[by.Diagnostic] = true
			list.Addf(by.Severity, by.Position, by.Code, "%s", by.withEffects())
			continue
		}
		for _, e := range by.effects {
			list = append(list, e.list...)
		}
	}
	for _, d := range f.list {
		if !said[d] {
			list = append(list, d)
		}
	}
	list.Sort()
	return list
}

// withoutRepeats keeps one finding, the gravest, of those that miss the same name.
func withoutRepeats(list diag.List) diag.List {
	var kept diag.List
	place, others := map[string]int{}, map[int]int{}
	for _, d := range list {
		what := missed(d)
		i, repeated := place[what]
		switch {
		case !repeated:
			if what != "" {
				place[what] = len(kept)
			}
			kept = append(kept, d)
			continue
		case d.Severity == diag.Error && kept[i].Severity != diag.Error:
			kept[i] = d
		}
		others[i]++
	}
	for i, n := range others {
		fact, advice, advises := strings.Cut(kept[i].Message, "; ")
		if kept[i].Message = fmt.Sprintf("%s (and in %s)", fact, counted(n, "more place")); advises {
			kept[i].Message += "; " + advice
		}
	}
	kept.Sort()
	return kept
}

// missed returns what tells the name that a finding misses, or "" if it is of another kind.
func missed(d diag.Diagnostic) string {
	switch d.Code {
	case codeMissingProgram, codeUnknownCommand, codeUnknownOption, rcload.CodeUnknownService, rcload.CodeUnknownUser, rcload.CodeUnknownGroup:
		return d.Message
	case codeMissingLibrary, CodeMissingLinker:
		_, needed, _ := strings.Cut(d.Message, " needs the ")
		return needed
	}
	return ""
}

// withEffects returns the message, of the form "what is wrong; what to do", with what it hides in between.
func (by *cause) withEffects() string {
	var kinds []string
	names := map[string][]string{}
	for _, e := range by.effects {
		if names[e.kind] == nil {
			kinds = append(kinds, e.kind)
		}
		names[e.kind] = append(names[e.kind], e.name)
	}
	var parts []string
	for _, kind := range kinds {
		shown := 3
		if kind == aboutService { // A reader may spot a wrong one, if Android's own do not crowd it out.
			shown = 25
			slices.SortStableFunc(names[kind], func(a, b string) int { return compareBool(isStockService(a), isStockService(b)) })
		}
		parts = append(parts, fmt.Sprintf("%s (%s)", counted(len(names[kind]), kind), some(names[kind], shown)))
	}
	fact, advice, _ := strings.Cut(by.Message, "; ")
	return strings.TrimSuffix(fmt.Sprintf("%s; this hides %s, as --unfold shows; %s", fact, strings.Join(parts, ", "), advice), "; ")
}

// The kinds of subject. Each takes an "s" in the plural.
const (
	aboutClass     = "class name"
	aboutEvent     = "unfired event"
	aboutForeign   = "foreign program"
	aboutLinked    = "dynamic program"
	aboutHAL       = "unprovided HAL"
	aboutIdle      = "unstarted service"
	aboutImport    = "missing import"
	aboutInterface = "unknown interface"
	aboutKeyword   = "unknown keyword"
	aboutLibrary   = "missing library file"
	aboutProgram   = "missing program"
	aboutRepeated  = "repeated service"
	aboutLink      = "lost link"
	aboutRunBit    = "non-executable program"
	aboutService   = "undefined service"
	aboutWritable  = "writable file"
)

func counted(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

func some(names []string, most int) string {
	if len(names) > most {
		return strings.Join(names[:most], ", ") + ", ..."
	}
	return strings.Join(names, ", ")
}

// compareBool puts false first.
func compareBool(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return 1
	}
	return -1
}
