// Package why explains why a service or a HAL is or is not up. It follows the chain
// from the manifest to the running process, and ends with what would mend it.
//
// It judges nothing by rules of its own where the checker, the simulation or the
// policy can be asked, so it cannot disagree with them.
package why

import (
	"context"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/halinit/halinit/internal/authoring/check"
	"github.com/halinit/halinit/internal/authoring/simulate"
	"github.com/halinit/halinit/internal/boot/inputs"
	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/fqname"
	"github.com/halinit/halinit/internal/text/termtext"
)

// verdict is what a link of the chain is worth.
type verdict string

const (
	sound  verdict = "ok"
	unsure verdict = "?"
	broken verdict = "FAIL"
)

// link is one step of an explanation.
type link struct {
	verdict verdict
	topic   string
	text    string
	details []string
	fix     string // may have several lines; empty if there is nothing to do
}

// Explanation is the chain for one service or HAL.
type Explanation struct {
	subject string
	links   []*link
	// Unknown is set if there is no such service.
	Unknown bool
}

// Subject is the name of a service or an AIDL instance, or else of a HIDL one.
type Subject struct {
	Service string
	HAL     fqname.Name
}

// study is an explanation in the making, and what it draws on.
type study struct {
	Explanation
	*inputs.Inputs
	problems diag.List // all that check finds
	boot     *simulate.Result
	live     *instance // nil unless one runs these files
	self     uint32    // the uid that halinit runs as
}

// Explain studies what request would boot and, if a running instance has booted
// that, its present state too. An empty request means whatever is running.
func Explain(ctx context.Context, request inputs.Request, subject Subject) (*Explanation, error) {
	live, request, err := findInstance(ctx, request)
	if err != nil {
		return nil, err
	}
	in, err := inputs.Load(request)
	if err != nil {
		return nil, err
	}
	boot, err := simulate.Run(simulate.Options{Config: in.Config, Properties: in.Properties, Types: in.Types})
	if err != nil {
		return nil, err
	}
	s := &study{Inputs: in, problems: check.Study(in), boot: boot, live: live, self: uint32(os.Geteuid())}
	if live != nil {
		s.self = live.origin.UID
	}
	if name, isAIDL := s.aidlName(subject.Service); isAIDL {
		s.subject = name
		s.explainAIDL(ctx, name)
	} else if subject.Service != "" {
		s.subject = "service " + subject.Service
		s.explainService(ctx, subject.Service)
	} else {
		s.subject = subject.HAL.String()
		s.explainHAL(ctx, subject.HAL)
	}
	if s.Config.Service(subject.Service) != nil || !strings.HasPrefix(s.subject, "service ") {
		s.explainFailures("")
	}
	return &s.Explanation, nil
}

func (e *Explanation) add(v verdict, topic, format string, args ...any) *link {
	l := &link{verdict: v, topic: topic, text: fmt.Sprintf(format, args...)}
	e.links = append(e.links, l)
	return l
}

func (l *link) detail(format string, args ...any) {
	l.details = append(l.details, fmt.Sprintf(format, args...))
}

func firstFew[T any](all []T) []T { return all[:min(len(all), maxListed)] }

func (l *link) mend(format string, args ...any) { l.fix = fmt.Sprintf(format, args...) }

// addProblem makes a link of one of the checker's diagnostics, whose message has
// the form "what is wrong; what to do". If it lacks the second part, that is fix.
func (e *Explanation) addProblem(topic string, d diag.Diagnostic, fix string) {
	v := unsure
	if d.Severity == diag.Error {
		v = broken
	}
	text, advice, _ := strings.Cut(d.Message, "; ")
	switch {
	case advice == "":
		advice = fix
	case strings.HasSuffix(advice, "?"), strings.HasPrefix(advice, "usage:"):
		advice = fix + "; " + advice
	}
	e.add(v, topic, "%s", text).mend("%s: %s", d.FileLine(), advice)
}

// fixes returns what would mend the broken links or, if none is, the doubtful ones.
func (e *Explanation) fixes() (fixes []string, certain bool) {
	for _, v := range []verdict{broken, unsure} {
		for _, l := range e.links {
			if l.verdict == v && l.fix != "" && !slices.Contains(fixes, l.fix) {
				fixes = append(fixes, l.fix)
			}
		}
		if len(fixes) > 0 {
			return fixes, v == broken
		}
	}
	return nil, slices.ContainsFunc(e.links, func(l *link) bool { return l.verdict == broken })
}

// Print writes the links in order, and then the fix.
func (e *Explanation) Print(w io.Writer) error {
	const row = "  %-4s  %-9s  %s\n"
	var out strings.Builder
	fmt.Fprintf(&out, "%s\n\n", termtext.Escape(e.subject))
	// The interfaces of one service share much, which is said once.
	said := map[string]bool{}
	say := func(v verdict, topic, text string) {
		if line := fmt.Sprintf(row, v, topic, text); !said[line] {
			said[line] = true
			out.WriteString(line)
		}
	}
	for _, l := range e.links {
		say(l.verdict, l.topic, termtext.Escape(l.text))
		for _, detail := range l.details {
			say("", "", "  "+termtext.Line(detail))
		}
	}
	out.WriteByte('\n')
	fixes, certain := e.fixes()
	if len(fixes) == 0 && certain {
		out.WriteString("Fix: start with the first link that fails.\n")
	} else if len(fixes) == 0 {
		out.WriteString("Nothing to fix.\n")
	}
	heading := "If it is not up: "
	if certain {
		heading = "Fix: "
	}
	for _, fix := range fixes {
		for line := range strings.SplitSeq(heading+fix, "\n") {
			out.WriteString(termtext.Escape(line) + "\n")
		}
	}
	_, err := io.WriteString(w, out.String())
	return err
}
