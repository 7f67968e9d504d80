package syntax

import (
	"fmt"
	"regexp"
	"strings"
	"sync"
	"unicode/utf8"

	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/textfile"
)

type tokenKind int

const (
	tokenEnd  tokenKind = iota
	tokenName           // a keyword, an identifier or a qualified name
	tokenNumber
	tokenString
	tokenSymbol
)

type token struct {
	kind tokenKind
	text string
	doc  string
	at   cursor
}

func (t token) String() string {
	if t.kind == tokenEnd {
		return "the end of the file"
	}
	return fmt.Sprintf("%.40q", t.text)
}

// cursor is a place in the source.
type cursor struct {
	diag.Position
	offset int
}

const (
	identifierPattern = `[A-Za-z_]\w*`
	versionPattern    = `@\d+\.\d+`
)

// lexemes are tried in order. A number takes all the letters and dots after it,
// so that "1.5" and "0b1" are each reported as a whole.
var lexemes = sync.OnceValue(func() []lexeme {
	return []lexeme{
		{tokenName, regexp.MustCompile(fmt.Sprintf(`^(?:%[1]s|%[2]s)(?:(?:\.|:+)%[1]s|%[2]s)*`, identifierPattern, versionPattern))},
		{tokenSymbol, regexp.MustCompile(`^(?:<<|>>|&&|\|\||[<>=!]=|[-+*/%&|^~!?@#=<>(){}\[\]:;,.])`)},
		{tokenNumber, regexp.MustCompile(`^\d[\w.]*`)},
		{tokenString, regexp.MustCompile(`^"(?:\\.|[^\\"])*"`)},
	}
})

type lexeme struct {
	kind    tokenKind
	pattern *regexp.Regexp
}

type scanner struct {
	cursor
	source      string
	diagnostics *diag.List
	abandoned   bool // the source was cut short at an error
}

func (s *scanner) rest() string { return s.source[s.offset:] }

func (s *scanner) advance(bytes int) string {
	text := s.rest()[:bytes]
	s.offset += bytes
	for _, r := range text {
		s.Column++
		if r == '\n' {
			s.Line, s.Column = s.Line+1, 1
		}
	}
	return text
}

func (s *scanner) scan() token {
	for {
		doc := s.skipBlanks()
		at := s.cursor
		if s.rest() == "" {
			return token{kind: tokenEnd, at: at}
		}
		for _, lexeme := range lexemes() {
			if text := lexeme.pattern.FindString(s.rest()); text != "" {
				return token{kind: lexeme.kind, text: s.advance(len(text)), doc: doc, at: at}
			}
		}
		s.skipStray()
	}
}

// skipStray reports what can start no token. It skips the rest of the file,
// since whatever it guessed instead would only cause more errors.
func (s *scanner) skipStray() {
	r, _ := utf8.DecodeRuneInString(s.rest())
	if oddity, ok := textfile.FindOddity(string(r)); ok {
		s.diagnostics.Errorf(s.Position, "odd-character", "found %s", oddity)
	} else if r == '"' {
		s.diagnostics.Errorf(s.Position, "syntax", "this string is never closed")
	} else {
		s.diagnostics.Errorf(s.Position, "syntax", "unexpected character %q", r)
	}
	s.abandon()
}

// abandon ends the source here.
func (s *scanner) abandon() { s.source, s.abandoned = s.source[:s.offset], true }

// skipBlanks skips spaces and comments, and returns the documentation of the
// next token: the last /** comment */, or else the // lines right above it.
func (s *scanner) skipBlanks() string {
	var block string
	var lines []string
	previousLine, lastLine := s.Line, 0
	if s.offset == 0 {
		previousLine = 0
	}
	for {
		s.advance(len(s.rest()) - len(strings.TrimLeft(s.rest(), " \t\n\r\f\v")))
		if s.Line != lastLine+1 {
			lines = nil
		}
		switch {
		case strings.HasPrefix(s.rest(), "//"):
			line, _, _ := strings.Cut(s.rest(), "\n")
			if s.advance(len(line)); s.Line != previousLine {
				lines, lastLine = append(lines, strings.TrimLeft(line, "/")), s.Line
			}
		case strings.HasPrefix(s.rest(), "/*"):
			if text, ok := strings.CutPrefix(s.blockComment(), "*"); ok {
				block = text
			}
		case block != "":
			return cleanDoc(undecorate(block))
		default:
			return cleanDoc(lines)
		}
	}
}

func (s *scanner) blockComment() string {
	text, _, closed := strings.Cut(s.rest()[len("/*"):], "*/")
	if !closed {
		s.diagnostics.Errorf(s.Position, "syntax", "this comment is never closed")
		s.abandon()
		return ""
	}
	s.advance(len("/*") + len(text) + len("*/"))
	return text
}

// undecorate splits a block comment into lines, without the stars down its left side.
func undecorate(block string) []string {
	lines := strings.Split(strings.TrimRight(block, "*"), "\n")
	for i, line := range lines {
		line = strings.TrimLeft(line, " \t")
		lines[i] = strings.TrimLeft(line, "*")
	}
	return lines
}

func cleanDoc(lines []string) string {
	for i, line := range lines {
		lines[i] = strings.TrimRight(strings.TrimPrefix(line, " "), " \t")
	}
	return strings.TrimSpace(textfile.Scrub(strings.Join(lines, "\n")))
}
