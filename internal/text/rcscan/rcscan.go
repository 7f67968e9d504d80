// Package rcscan splits an rc file into lines of tokens. It knows no keyword.
package rcscan

import (
	"iter"
	"strings"
	"unicode/utf8"

	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/textfile"
)

// The codes of this package's diagnostics.
const (
	CodeContinuation  = "continuation"
	CodeUnclosedQuote = "unclosed-quote"
)

// Token is one word of an rc file.
type Token struct {
	Pos    diag.Position
	Offset int // of Raw in the source
	Text   string
	Raw    string // as written, with its quotes, escapes and continuations
	// Wrapped is set if a continuation came between this token and the last.
	Wrapped bool
	// Odd is a look-alike character outside quotes, or a byte that is not UTF-8.
	Odd *textfile.Oddity
}

// Line is a line of an rc file together with those that continue it.
type Line struct {
	Line, LastLine int
	Tokens         []Token
	Comment        string // from the "#" on
	Indented       bool
	Broken         bool // an error in it was reported
}

// scanner splits text into tokens exactly as Android's init does, and reports
// the places where that is not what the author can have meant.
type scanner struct {
	src    string
	offset int
	pos    diag.Position
	diags  *diag.List

	// distrustQuotes ends a quote with its line if the next quote sign looks
	// like the start of another string.
	distrustQuotes bool
	unclosed       bool
	current        Line
}

// Lines yields the lines of src, but for the blank ones, and adds what is wrong
// with each to diags.
func Lines(name, src string, diags *diag.List) iter.Seq[Line] {
	if !strings.HasSuffix(src, "\n") {
		src += "\n"
	}
	s := scanner{src: src, pos: diag.Position{File: name, Line: 1, Column: 1}, diags: diags}
	// A stray quote pairs with the next one, wherever that is, and leaves the
	// last in the file unclosed. Knowing that in advance helps to blame the right one.
	if trial := s; strings.Contains(src, `"`) {
		trial.diags = new(diag.List)
		for range trial.lines {
			*trial.diags = nil
		}
		s.distrustQuotes = trial.unclosed
	}
	return s.lines
}

func (s *scanner) lines(yield func(Line) bool) {
	for s.offset < len(s.src) {
		s.current = Line{Line: s.pos.Line, Indented: isBlank(s.peek())}
		s.scanLine()
		s.current.LastLine = s.pos.Line
		s.advance(1)
		if (len(s.current.Tokens) > 0 || s.current.Comment != "") && !yield(s.current) {
			return
		}
	}
}

// scanLine stops at the newline that ends the line.
func (s *scanner) scanLine() {
	for {
		switch c := s.peek(); {
		case c == '\n':
			return
		case isBlank(c):
			s.advance(1)
		case c == '#':
			s.current.Comment = s.restOfLine()
			s.advance(len(s.current.Comment))
		default:
			s.current.Tokens = append(s.current.Tokens, s.scanToken())
		}
	}
}

func (s *scanner) scanToken() Token {
	var t Token
	for s.atContinuation() {
		t.Wrapped = true
		s.skipContinuation()
	}
	t.Pos, t.Offset = s.pos, s.offset
	if t.Wrapped {
		s.checkContinued()
	}
	var text []byte
	for c := s.peek(); c != '\n' && !isBlank(c); c = s.peek() {
		switch {
		case c == '"':
			text = append(text, s.scanQuoted(&t)...)
		case s.atContinuation():
			s.skipContinuation()
		case c == '\\':
			text = append(text, s.scanEscape()...)
		default:
			run := s.src[s.offset:]
			run = run[:strings.IndexAny(run, " \t\r\n\"\\")]
			if odd, found := textfile.FindOddity(run); found && t.Odd == nil {
				t.Odd = &odd
			}
			text = append(text, run...)
			s.advance(len(run))
		}
	}
	t.Raw = s.src[t.Offset:s.offset]
	if t.Text = t.Raw; string(text) != t.Raw {
		t.Text = string(text)
	}
	return t
}

// scanQuoted returns the text between two quotes, where nothing is special.
func (s *scanner) scanQuoted(t *Token) string {
	open := s.pos
	s.advance(1)
	text, after, closed := strings.Cut(s.src[s.offset:], `"`)
	runaway := closed && strings.Contains(text, "\n") && looksLikeOpening(text, after)
	if !closed || runaway && s.distrustQuotes {
		s.unclosed, s.current.Broken = true, true
		text = s.restOfLine()
		s.diags.Errorf(open, CodeUnclosedQuote, "this quote is never closed%s", unclosedCause(s.src[:s.offset-1], text))
		s.advance(len(text))
		return text
	}
	s.advance(len(text) + 1)
	if runaway {
		s.diags.Warnf(open, CodeUnclosedQuote, "this quote runs on to line %d; is its closing quote missing?", s.pos.Line)
	}
	if !utf8.ValidString(text) {
		t.Odd = &textfile.Oddity{Rune: textfile.Placeholder}
	}
	return text
}

// looksLikeOpening judges a quote sign by what lies on either side of it.
func looksLikeOpening(before, after string) bool {
	return strings.ContainsAny(before[len(before)-1:], " \t=") && after[0] != '\n' && !isBlank(after[0])
}

func unclosedCause(before, after string) string {
	line := before[strings.LastIndexByte(before, '\n')+1:] + `"` + after
	if odd, found := textfile.FindOddity(line); found && odd.Plain == `"` {
		return ": the line has " + odd.String()
	}
	if strings.Contains(line, `\"`) {
		return `: a backslash escapes nothing inside quotes, so \" ends them`
	}
	return ""
}

func (s *scanner) scanEscape() string {
	at, startsToken := s.pos, s.offset == 0 || isBlank(s.src[s.offset-1])
	s.advance(1)
	if isBlank(s.peek()) {
		after := strings.TrimLeft(s.src[s.offset:], " \t\r")
		const cause = "a space follows this backslash, so it does not continue the line; delete the trailing space"
		switch {
		case after[0] == '\n' && startsToken, after[0] == '#' && startsToken:
			message := cause
			if after[0] == '#' {
				message = "a comment follows this backslash, so it does not continue the line; move the comment"
			}
			s.diags.Errorf(at, CodeContinuation, "%s", message)
			// Read on as the author meant, so that the next line is not blamed too.
			s.current.Broken = true
			s.advance(len(s.restOfLine()) + 1)
			return ""
		case after[0] == '\n':
			s.diags.Warnf(at, CodeContinuation, cause)
		}
	}
	_, size := utf8.DecodeRuneInString(s.src[s.offset:])
	c := s.src[s.offset : s.offset+size]
	s.advance(size)
	switch c {
	case "n":
		return "\n"
	case "r":
		return "\r"
	case "t":
		return "\t"
	case "\r":
		return ""
	}
	return c
}

func (s *scanner) atContinuation() bool { return strings.HasPrefix(s.src[s.offset:], "\\\n") }

func (s *scanner) skipContinuation() {
	s.advance(2)
	for s.peek() == ' ' || s.peek() == '\t' {
		s.advance(1)
	}
}

// checkContinued warns of the two surprises in a line that continues another.
func (s *scanner) checkContinued() {
	switch s.peek() {
	case '\n':
		backslash := diag.Position{File: s.pos.File, Line: s.pos.Line - 1}
		s.diags.Warnf(backslash, CodeContinuation, "the backslash continues onto a blank line, which adds an empty argument; delete the backslash")
	case '#':
		s.diags.Warnf(s.pos, CodeContinuation, `"#" starts no comment after a continuation backslash, so these words are arguments; move the comment`)
	}
}

// peek returns the next byte. The end of the file ends a line.
func (s *scanner) peek() byte {
	if s.offset >= len(s.src) {
		return '\n'
	}
	return s.src[s.offset]
}

func (s *scanner) restOfLine() string {
	line, _, _ := strings.Cut(s.src[s.offset:], "\n")
	return line
}

func (s *scanner) advance(n int) {
	end := min(s.offset+n, len(s.src))
	for _, r := range s.src[s.offset:end] {
		s.pos.Column++
		if r == '\n' {
			s.pos.Line, s.pos.Column = s.pos.Line+1, 1
		}
	}
	s.offset = end
}

func isBlank(c byte) bool { return c == ' ' || c == '\t' || c == '\r' }
