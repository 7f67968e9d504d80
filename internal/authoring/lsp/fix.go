package lsp

import (
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	protocol "github.com/tliron/glsp/protocol_3_16"

	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/suggest"
	"github.com/halinit/halinit/rcparse"
)

// format does what "halinit fmt" does, but leaves the line ends to the editor.
func (s *server) format(params protocol.DocumentFormattingParams) ([]protocol.TextEdit, error) {
	f := s.document(params.TextDocument)
	if !f.isScript() {
		return nil, nil
	}
	formatted, problems := rcparse.Format(f.path, f.raw)
	if i := slices.IndexFunc(problems, func(d diag.Diagnostic) bool { return d.Severity == diag.Error }); i >= 0 {
		s.show(protocol.MessageTypeWarning, "cannot format a file that has an error: line %d: %s", problems[i].Line, problems[i].Message)
		return nil, nil
	}
	t := f.text()
	old, lines := strings.SplitAfter(t.content, "\n"), strings.SplitAfter(string(formatted), "\n")
	// Whole lines at either end stay untouched, and so do the editor's marks in them.
	changed := span{0, len(t.content)}
	for len(old) > 0 && len(lines) > 0 && old[0] == lines[0] {
		changed.start, old, lines = changed.start+len(old[0]), old[1:], lines[1:]
	}
	for len(old) > 0 && len(lines) > 0 && old[len(old)-1] == lines[len(lines)-1] {
		changed.end, old, lines = changed.end-len(old[len(old)-1]), old[:len(old)-1], lines[:len(lines)-1]
	}
	if len(old) == 0 && len(lines) == 0 {
		return []protocol.TextEdit{}, nil
	}
	with := strings.Join(lines, "")
	if strings.Contains(t.raw, "\r\n") {
		with = strings.ReplaceAll(with, "\n", "\r\n")
	} else if !strings.Contains(t.raw, "\n") && strings.Contains(t.raw, "\r") {
		with = strings.ReplaceAll(with, "\n", "\r")
	}
	return []protocol.TextEdit{{Range: t.rangeOf(changed), NewText: with}}, nil
}

// codeActionParams leaves out the editor's copy of the diagnostics, which may be out of date.
type codeActionParams struct {
	TextDocument protocol.TextDocumentIdentifier
	Range        protocol.Range
}

// quickFixes offers what each "did you mean" on the chosen lines suggests.
func (s *server) quickFixes(params codeActionParams) ([]protocol.CodeAction, error) {
	s.publish()
	f := s.document(params.TextDocument)
	actions := []protocol.CodeAction{}
	for _, d := range s.reports[f.uri].list {
		diagnostic := f.diagnostic(d)
		if diagnostic.Range.End.Line < params.Range.Start.Line || diagnostic.Range.Start.Line > params.Range.End.Line {
			continue
		}
		if at, meant, ok := f.slip(d); ok {
			edit := protocol.TextEdit{Range: f.text().rangeOf(at), NewText: meant}
			actions = append(actions, protocol.CodeAction{
				Title: "Change to " + strconv.Quote(meant), Kind: new(protocol.CodeActionKindQuickFix), IsPreferred: new(true),
				Diagnostics: []protocol.Diagnostic{diagnostic},
				Edit:        &protocol.WorkspaceEdit{Changes: map[protocol.DocumentUri][]protocol.TextEdit{f.uri: {edit}}},
			})
		}
	}
	return actions, nil
}

var (
	didYouMean = regexp.MustCompile(`did you mean ("(?:[^"\\]|\\.)*")\?`)
	// The slip may be a whole token, or a part such as a path's last name or a socket's type.
	tokenParts = []*regexp.Regexp{regexp.MustCompile(`[^\s"]+`), regexp.MustCompile(`[^\s"/+=]+`), regexp.MustCompile(`[\w.@-]+`)}
)

// slip returns what a diagnostic takes for a slip, and what was meant.
func (f *file) slip(d diag.Diagnostic) (at span, meant string, ok bool) {
	match := didYouMean.FindStringSubmatch(d.Message)
	if match == nil {
		return span{}, "", false
	}
	meant, _ = strconv.Unquote(match[1]) // It was written with %q.
	marked := f.spanOf(d)
	// A finding about a whole line points at its keyword.
	line := span{marked.start, max(marked.end, f.text().line(max(d.Line-1, 0)).end)}
	for _, within := range []span{marked, line} {
		parts := map[string]span{}
		for _, pattern := range tokenParts {
			for _, m := range slices.Backward(pattern.FindAllStringIndex(f.text().slice(within), -1)) {
				part := span{within.start + m[0], within.start + m[1]}
				parts[f.text().slice(part)] = part
			}
		}
		if slip, found := suggest.Closest(meant, maps.Keys(parts)); found {
			return parts[slip], meant, true
		}
		// It is no slip of the finger, but another program's word, such as "depends_on".
		if w, found := f.wordOf(d); found && strings.Contains(d.Message, strconv.Quote(w.text)) {
			return w.span, meant, true
		}
	}
	return span{}, "", false
}
