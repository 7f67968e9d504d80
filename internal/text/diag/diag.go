// Package diag holds the positioned errors and warnings that every parser in
// halinit reports, and prints them.
package diag

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// Position is a place in a file. Line and Column start at 1, and Column counts
// characters. Zero means the whole file, or the whole line.
type Position struct {
	File   string `json:"file"`
	Line   int    `json:"line"`
	Column int    `json:"column"`
}

// String returns "file:line:column", less the parts that are not known.
func (p Position) String() string {
	switch {
	case p.Line == 0:
		return p.File
	case p.Column == 0:
		return fmt.Sprintf("%s:%d", p.File, p.Line)
	}
	return fmt.Sprintf("%s:%d:%d", p.File, p.Line, p.Column)
}

// FileLine returns "file:line", for pointing at another place within a message.
func (p Position) FileLine() string {
	return Position{File: p.File, Line: p.Line}.String()
}

// Severity says how sure a diagnostic is.
type Severity string

const (
	// Error marks what is certainly wrong.
	Error Severity = "error"
	// Warning marks what is likely a mistake.
	Warning Severity = "warning"
)

// Diagnostic is one problem in one place.
type Diagnostic struct {
	Position
	Severity Severity `json:"severity"`
	// Code names the kind of problem, such as "unknown-option". Scripts match
	// on it, so it never changes.
	Code    string `json:"code"`
	Message string `json:"message"`
}

// String returns "file:line:column: severity: message".
func (d Diagnostic) String() string {
	if d.File == "" && d.Line == 0 {
		return fmt.Sprintf("%s: %s", d.Severity, d.Message)
	}
	return fmt.Sprintf("%s: %s: %s", d.Position, d.Severity, d.Message)
}

// List is a collection of diagnostics. The zero value is ready to use.
type List []Diagnostic

// Addf adds a diagnostic.
func (l *List) Addf(severity Severity, pos Position, code, format string, args ...any) {
	*l = append(*l, Diagnostic{pos, severity, code, shorten(fmt.Sprintf(format, args...))})
}

// Errorf adds an error.
func (l *List) Errorf(pos Position, code, format string, args ...any) {
	l.Addf(Error, pos, code, format, args...)
}

// Warnf adds a warning.
func (l *List) Warnf(pos Position, code, format string, args ...any) {
	l.Addf(Warning, pos, code, format, args...)
}

// shorten keeps both ends of a message that quotes an enormous token.
func shorten(message string) string {
	const kept = 1000
	if len(message) <= 2*kept {
		return message
	}
	return strings.ToValidUTF8(message[:kept]+"..."+message[len(message)-kept:], "")
}

// Sort orders the list by position and drops exact repeats.
func (l *List) Sort() {
	slices.SortFunc(*l, func(a, b Diagnostic) int {
		return cmp.Or(cmp.Compare(a.File, b.File), cmp.Compare(a.Line, b.Line), cmp.Compare(a.Column, b.Column),
			cmp.Compare(a.Severity, b.Severity), cmp.Compare(a.Code, b.Code), cmp.Compare(a.Message, b.Message))
	})
	*l = slices.Compact(*l)
}

// Count returns how many diagnostics have that severity.
func (l List) Count(severity Severity) int {
	n := 0
	for _, d := range l {
		if d.Severity == severity {
			n++
		}
	}
	return n
}

// HasErrors reports whether the list holds more than warnings.
func (l List) HasErrors() bool { return l.Count(Error) > 0 }

// Err returns the list's errors as one error, a line each, or nil if it has
// none.
func (l List) Err() error {
	errs := slices.DeleteFunc(slices.Clone(l), func(d Diagnostic) bool { return d.Severity != Error })
	if len(errs) == 0 {
		return nil
	}
	return errors.New(errs.String())
}

// String returns the diagnostics, a line each.
func (l List) String() string {
	lines := make([]string, len(l))
	for i, d := range l {
		lines[i] = d.String()
	}
	return strings.Join(lines, "\n")
}
