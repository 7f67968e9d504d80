// Package importer reads what other supervisors are configured with, and halinit's
// own JSON, into the model of an rc file.
//
// Each reader writes rc text, which [rcparse] then judges like any other, so that
// an import can yield nothing that a person could not have written. What is not
// carried over is named twice: in a diagnostic, and in a comment of the result.
package importer

import (
	"fmt"
	"strings"

	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/textfile"
	"github.com/halinit/halinit/rcparse"
)

const (
	// maxSize is the most that is read of supervisord's files together, or of a Procfile.
	maxSize = 1 << 20

	codeSyntax     = "syntax"
	codeBadValue   = "bad-value"
	codeTooLarge   = "too-large"
	codeNotCarried = "untranslatable"
)

// Reader turns a file into the model. What is in error is left out, and the file is never nil.
type Reader func(path string, raw []byte) (*rcparse.File, rcparse.Diagnostics)

// script is the rc text under way.
type script struct {
	text    strings.Builder
	origins []origin // of each line
	diags   diag.List
	said    map[diag.Diagnostic]bool
}

// origin is what a line was made from.
type origin struct {
	diag.Position
	// part locates it in a file whose lines are not known.
	part string
}

func at(pos diag.Position) origin { return origin{Position: pos} }

func (s *script) write(from origin, line string) {
	s.text.WriteString(line + "\n")
	s.origins = append(s.origins, from)
}

// section starts a service, an action or an import.
func (s *script) section(from origin, keyword string, args ...string) {
	s.write(from, rcparse.Line{Keyword: keyword, Args: args}.String())
}

func (s *script) line(from origin, keyword string, args ...string) {
	s.write(from, "    "+rcparse.Line{Keyword: keyword, Args: args}.String())
}

// note warns of a difference, once, and leaves the same words above what is written next.
func (s *script) note(pos diag.Position, format string, args ...any) {
	if d, isNew := s.report(pos, diag.Warning, codeNotCarried, format, args...); isNew {
		s.write(at(pos), "# "+strings.Join(strings.Fields(d.Message), " "))
	}
}

func (s *script) fail(pos diag.Position, code, format string, args ...any) {
	s.report(pos, diag.Error, code, format, args...)
}

func (s *script) report(pos diag.Position, severity diag.Severity, code, format string, args ...any) (d diag.Diagnostic, isNew bool) {
	const most = 1000
	d = diag.Diagnostic{Position: pos, Severity: severity, Code: code, Message: fmt.Sprintf(format, args...)}
	switch {
	case s.said[d] || len(s.said) > most:
		return d, false
	case s.said == nil:
		s.said = map[diag.Diagnostic]bool{}
	case len(s.said) == most:
		s.diags.Errorf(pos, codeTooLarge, "there are more problems than the limit of %d, so the rest are not listed", most)
	}
	s.said[d], s.diags = true, append(s.diags, d)
	return d, true
}

// decode returns "" for a file that is no text or is larger than limit, and says so.
func (s *script) decode(path string, raw []byte, limit int) (content string, ok bool) {
	text, err := textfile.Decode(raw)
	switch {
	case len(raw) > limit:
		s.fail(diag.Position{File: path}, codeTooLarge, "there is more to read than the limit of %d MiB", max(limit, maxSize)>>20)
	case err != nil:
		s.fail(diag.Position{File: path}, "encoding", "%v", err)
	default:
		return text.Content, true
	}
	return "", false
}

// finish parses the text, and blames its faults on what they were made from.
func (s *script) finish(path string) (*rcparse.File, rcparse.Diagnostics) {
	file, faults := rcparse.Parse(path+".rc", []byte(s.text.String()))
	for _, fault := range faults {
		from := origin{Position: diag.Position{File: path}}
		if fault.Line > 0 && fault.Line <= len(s.origins) {
			from = s.origins[fault.Line-1]
		}
		if fault.Severity == diag.Error { // Its warnings are about how rc is typed.
			s.fail(from.Position, fault.Code, "%s", strings.TrimPrefix(from.part+": "+fault.Message, ": "))
		}
	}
	s.diags.Sort()
	return file, rcparse.Diagnostics(s.diags)
}

// oddity returns the end of a message about text that failed to parse, which names a look-alike character in it.
func oddity(text string) string {
	if odd, found := textfile.FindOddity(text); found {
		return "; the line has " + odd.String()
	}
	return ""
}
