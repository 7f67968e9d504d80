package rcparse

import (
	"strings"

	"github.com/halinit/halinit/internal/text/diag"
)

type (
	// Position is a place in a file: its File, and a Line and Column that start at 1.
	Position = diag.Position
	// Diagnostic is one problem: an embedded [Position], a [Severity], a stable
	// Code such as "unknown-option", and a Message.
	Diagnostic = diag.Diagnostic
	// Severity is the string "error" for what is certainly wrong, or else "warning".
	Severity = diag.Severity
)

// Diagnostics is what is wrong with a file, in order of position.
type Diagnostics []Diagnostic

// Err returns the errors, a line each, or nil if there are at most warnings.
func (d Diagnostics) Err() error { return diag.List(d).Err() }

// String returns each diagnostic as a line: "file:line:column: severity: message".
func (d Diagnostics) String() string { return diag.List(d).String() }

// File is what one .rc or .hcl file says, each kind of section in file order.
// Tokens are as written, less their quotes and escapes: nothing is expanded,
// merged or looked up. Sections and lines in error are left out.
type File struct {
	Imports  []Import
	Services []Service
	Actions  []Action
	Policy   []Rule // only HCL can spell these

	comments []comment
}

// Import names another file, or a folder of them.
type Import struct {
	Pos  Position // of the path
	Path string
}

// Service is a program to run, and how.
type Service struct {
	Pos     Position // of the name
	Name    string
	Args    []string // the program, then its arguments
	Options []Line
	// Skipped holds the options in error, so that a caller can refuse to run a
	// service that lost, say, its user.
	Skipped []Line

	argPos []Position
}

// ArgPos returns where Args[i] was written.
func (s *Service) ArgPos(i int) Position { return positionOr(s.argPos, i, s.Pos) }

// Action is a list of commands that run when all of its triggers are met.
type Action struct {
	Pos      Position
	Triggers []Trigger // at most one is an event
	Commands []Line
}

// Trigger returns the triggers as they follow "on", such as "boot && property:a=1".
func (a *Action) Trigger() string { return strings.Join(a.triggers(), " && ") }

func (a *Action) triggers() []string {
	texts := make([]string, len(a.Triggers))
	for i, trigger := range a.Triggers {
		texts[i] = trigger.String()
	}
	return texts
}

// Trigger is an event, or else a condition on a property.
type Trigger struct {
	Pos             Position
	Event           string
	Property, Value string // a Value of "*" matches any
}

const propertyPrefix = "property:"

// String returns the trigger as it is written.
func (t Trigger) String() string {
	if t.Event != "" {
		return t.Event
	}
	return propertyPrefix + t.Property + "=" + t.Value
}

// Line is one option of a service, or one command of an action.
type Line struct {
	Pos     Position
	Keyword string
	Args    []string

	argPos []Position
}

// ArgPos returns where Args[i] was written.
func (l Line) ArgPos(i int) Position { return positionOr(l.argPos, i, l.Pos) }

// Nested returns the arguments as a line of their own, which is how onrestart
// holds a command. It returns the zero Line if there are none.
func (l Line) Nested() Line {
	if len(l.Args) == 0 {
		return Line{}
	}
	return Line{Pos: l.ArgPos(0), Keyword: l.Args[0], Args: l.Args[1:], argPos: l.argPos[min(1, len(l.argPos)):]}
}

// String returns the line in rc syntax, quoted where it has to be.
func (l Line) String() string { return joinTokens(l.tokens()) }

func (l Line) tokens() []string { return append([]string{l.Keyword}, l.Args...) }

func (l *Line) add(arg string, pos Position) {
	l.Args, l.argPos = append(l.Args, arg), append(l.argPos, pos)
}

func positionOr(positions []Position, i int, fallback Position) Position {
	if i < 0 || i >= len(positions) {
		return fallback
	}
	return positions[i]
}

// Rule is an allow or deny block within a policy block.
type Rule struct {
	Pos  Position
	Deny bool
	// Users and Groups say whom the rule is about. With neither, it is everyone.
	Users, Groups []string
	// Set holds property prefixes, Register and Find interface patterns, and
	// Control service names.
	Set, Register, Find, Control []string
}

// comment is kept so that a translation can carry it along.
type comment struct {
	line     int
	text     string // after the comment sign
	trailing bool   // it follows something else on its line
}
