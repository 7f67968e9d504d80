package propfile

import (
	"strings"
	"unicode/utf8"

	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/proprule"
	"github.com/halinit/halinit/internal/text/textfile"
)

const blanks = " \t\r\v\f"

// statement is a valid line of a .prop file: NAME=VALUE, NAME?=VALUE, or import PATH [FILTER].
type statement struct {
	pos          diag.Position // of the value or the path
	name, value  string
	path, filter string
	// optional is set for "?=", with which a source tree gives a default.
	optional bool
}

// line is one line of a file, for turning offsets into positions.
type line struct {
	file   string
	number int
	text   string
}

// eachLine visits the lines that are neither blank nor comments, with the offset of their first word.
func eachLine(file, content string, visit func(l line, start int)) {
	number := 0
	for text := range strings.SplitSeq(content, "\n") {
		number++
		l := line{file, number, strings.TrimRight(text, blanks)}
		if start := l.skipBlanks(0); start < len(l.text) && l.text[start] != '#' {
			visit(l, start)
		}
	}
}

func (l line) skipBlanks(offset int) int {
	return len(l.text) - len(strings.TrimLeft(l.text[offset:], blanks))
}

func (l line) at(offset int) diag.Position {
	return diag.Position{File: l.file, Line: l.number, Column: utf8.RuneCountInString(l.text[:offset]) + 1}
}

// reportOddity reports the first character between two offsets that was not meant to be there.
func (l line) reportOddity(from, to int, diags *diag.List) bool {
	odd, found := textfile.FindOddity(l.text[from:to])
	if found {
		diags.Errorf(l.at(from+odd.Offset), "lookalike", "found %v", odd)
	}
	return found
}

func parse(file, content string, diags *diag.List) []statement {
	var statements []statement
	eachLine(file, content, func(l line, start int) {
		parseLine := l.assignment
		if words := strings.Fields(l.text); len(words) > 0 && words[0] == "import" && !strings.Contains(l.text, "=") {
			parseLine = l.importLine
		}
		if s, ok := parseLine(start, diags); ok {
			statements = append(statements, s)
		}
	})
	return statements
}

func (l line) importLine(start int, diags *diag.List) (statement, bool) {
	if l.reportOddity(start, len(l.text), diags) {
		return statement{}, false
	}
	words := strings.Fields(l.text)
	if len(words) < 2 || len(words) > 3 {
		diags.Errorf(l.at(start), "property-syntax", "expected import PATH, or import PATH NAME or PREFIX*")
		return statement{}, false
	}
	return statement{pos: l.at(l.skipBlanks(start + len("import"))), path: words[1], filter: strings.Join(words[2:], "")}, true
}

func (l line) assignment(start int, diags *diag.List) (statement, bool) {
	equals := strings.IndexByte(l.text, '=')
	if equals < 0 {
		if !l.reportOddity(start, len(l.text), diags) {
			diags.Warnf(l.at(start), "property-syntax", "this line has no \"=\" and is skipped; expected NAME=VALUE%s", importHint(l.text))
		}
		return statement{}, false
	}
	if l.reportOddity(start, equals, diags) {
		return statement{}, false
	}
	valueStart := l.skipBlanks(equals + 1)
	name, optional := strings.CutSuffix(l.text[:equals], "?")
	s := statement{pos: l.at(valueStart), name: strings.Trim(name, blanks), value: l.text[valueStart:], optional: optional}
	if err := proprule.CheckName(s.name); err != nil {
		diags.Errorf(l.at(start), "property-name", "%v", proprule.SetError(s.name, err))
		return statement{}, false
	}
	if isRequest(s.name) {
		diags.Warnf(l.at(start), "property-ignored", "%s is a request to a running halinit, and is ignored in a .prop file", s.name)
		return statement{}, false
	}
	if err := proprule.CheckValue(s.name, s.value); err != nil {
		advice := ""
		if !utf8.ValidString(s.value) {
			advice = "; save the file as UTF-8"
		} else if l.comment(valueStart) >= 0 {
			advice = "; the comment is part of it, so give that a line of its own"
		}
		diags.Errorf(s.pos, "property-value", "%v%s", proprule.SetError(s.name, err), advice)
		return statement{}, false
	}
	if at := l.comment(valueStart); at >= 0 {
		diags.Warnf(l.at(at), "property-comment", "the value of %s is %q, comment and all; give the comment a line of its own", s.name, s.value)
	} else {
		l.questionValue(valueStart, diags)
	}
	return s, true
}

func importHint(text string) string {
	if words := strings.Fields(text); len(words) > 0 && strings.EqualFold(words[0], "import") {
		return `, or "import" in lower case`
	}
	return ""
}

// comment returns the offset of what looks like a comment within the value that
// begins at start, or -1. A value such as #ff0000 or a#b does not.
func (l line) comment(start int) int {
	blankAt := func(i int) bool { return i == len(l.text) || strings.IndexByte(blanks, l.text[i]) >= 0 }
	for i := start; i < len(l.text); i++ {
		if l.text[i] == '#' && blankAt(i-1) && (i > start || blankAt(i+1)) {
			return i
		}
	}
	return -1
}

// questionValue warns of what a value keeps although its author likely meant
// otherwise. Within a value any character may be meant, so only its ends count.
func (l line) questionValue(start int, diags *diag.List) {
	value := l.text[start:]
	_, first := utf8.DecodeRuneInString(value)
	_, last := utf8.DecodeLastRuneInString(value)
	for _, end := range [][2]int{{0, first}, {len(value) - last, len(value)}} {
		odd, found := textfile.FindOddity(value[end[0]:end[1]])
		if found && odd.Rune != textfile.Placeholder {
			diags.Warnf(l.at(start+end[0]), "lookalike", "the value keeps this %s (%U); delete it unless it is meant", odd.Name, odd.Rune)
			return
		}
	}
	if strings.HasSuffix(value, `\`) {
		diags.Warnf(l.at(len(l.text)-1), "property-continuation", "the value keeps this backslash: a .prop file has no continuation lines")
	}
}
