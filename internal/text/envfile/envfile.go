// Package envfile reads .env files as Docker Compose does.
//
// The values are often secrets, so an error names a line and quotes nothing from it.
// That, and Compose's ${NAME:-default}, is why no dotenv library is used.
package envfile

import (
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode"

	"github.com/halinit/halinit/internal/text/textfile"
)

const (
	// MaxSize bounds a file, and its values once they are expanded, in bytes.
	MaxSize = 1 << 20
	// MaxVariables is how many lines of a file may set a variable.
	MaxVariables = 10_000
	// maxEntry is the most that the kernel takes for one NAME=VALUE.
	maxEntry = 128<<10 - 1
)

// Variable is a name with its value.
type Variable struct{ Name, Value string }

// Lookup finds a variable from outside the file.
type Lookup func(name string) (value string, set bool)

// Read returns a file's variables in order; a later one wins. In an expansion, as
// in Compose, a variable from outside comes before one from an earlier line.
func Read(name string, r io.Reader, outside Lookup) ([]Variable, error) {
	raw, err := io.ReadAll(io.LimitReader(r, MaxSize+1))
	if err != nil {
		return nil, err
	}
	if len(raw) > MaxSize {
		return nil, fmt.Errorf("%s: the file is larger than the limit of %d MiB", name, MaxSize>>20)
	}
	text, err := textfile.Decode(raw)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}

	p := parser{rest: text.Content, outside: outside, earlier: map[string]string{}}
	for p.skipComments(); p.rest != ""; p.skipComments() {
		start := len(text.Content) - len(p.rest)
		if err := p.statement(); err != nil {
			return nil, fmt.Errorf("%s:%d: %w", name, 1+strings.Count(text.Content[:start], "\n"), err)
		}
	}
	return p.variables, nil
}

type parser struct {
	rest    string
	outside Lookup

	variables []Variable
	earlier   map[string]string
	size      int
}

func isBlank(r rune) bool { return r != '\n' && unicode.IsSpace(r) }

func (p *parser) skipBlanks() { p.rest = strings.TrimLeftFunc(p.rest, isBlank) }

func (p *parser) skipComments() {
	for {
		if p.rest = strings.TrimLeftFunc(p.rest, unicode.IsSpace); !strings.HasPrefix(p.rest, "#") {
			return
		}
		_, p.rest, _ = strings.Cut(p.rest, "\n")
	}
}

// name takes the characters that Compose allows in one.
func (p *parser) name() string {
	after := strings.TrimLeftFunc(p.rest, func(r rune) bool {
		return unicode.IsLetter(r) || unicode.IsNumber(r) || strings.ContainsRune("_.-[]", r)
	})
	name := p.rest[:len(p.rest)-len(after)]
	p.rest = after
	p.skipBlanks()
	return name
}

func (p *parser) statement() error {
	name := p.name()
	if name == "export" {
		if exported := p.name(); exported != "" {
			name = exported
		}
	}
	switch {
	case name == "":
	case p.rest == "" || p.rest[0] == '\n':
		// A name alone takes the value from outside, if there is one.
		if value, set := p.outside(name); set {
			return p.set(name, value)
		}
		return nil
	case p.rest[0] == '=' || p.rest[0] == ':':
		p.rest = p.rest[1:]
		value, err := p.value()
		if err != nil {
			return err
		}
		return p.set(name, value)
	}
	return errors.New(`expected NAME=VALUE, with only letters, digits and "_.-" in the name`)
}

func (p *parser) set(name, value string) error {
	entry := len(name) + len("=") + len(value)
	switch p.size += entry; {
	case entry > maxEntry:
		return errTooLong
	case p.size > MaxSize || len(p.variables) == MaxVariables:
		return fmt.Errorf("the limit is %d variables, of %d MiB in all", MaxVariables, MaxSize>>20)
	case strings.Contains(value, "\x00"):
		return errors.New("a value cannot hold a NUL byte")
	}
	p.variables, p.earlier[name] = append(p.variables, Variable{name, value}), value
	return nil
}

func (p *parser) value() (string, error) {
	p.skipBlanks()
	if !strings.HasPrefix(p.rest, `"`) && !strings.HasPrefix(p.rest, "'") {
		var line string
		line, p.rest, _ = strings.Cut(p.rest, "\n")
		line, _, _ = strings.Cut(line, " #")
		return p.expand(strings.TrimRightFunc(line, unicode.IsSpace))
	}

	quote := p.rest[0]
	var value strings.Builder
	for text := p.rest[1:]; text != ""; {
		piece, size := text[:1], 1
		switch {
		case text[0] == quote:
			if p.rest = text[1:]; !endsLine(p.rest) {
				return "", errors.New("only a comment may follow the closing quote")
			}
			if quote == '\'' {
				return value.String(), nil
			}
			return p.expand(value.String())
		case text[0] == '\\' && len(text) > 1:
			piece, size = unescape(text, quote)
		}
		value.WriteString(piece)
		text = text[size:]
	}
	return "", errors.New("the quote that opens the value is never closed")
}

func endsLine(text string) bool {
	text = strings.TrimLeftFunc(text, isBlank)
	return text == "" || text[0] == '\n' || text[0] == '#'
}

// unescape reads what begins with a backslash, and says how long that is.
func unescape(text string, quote byte) (meaning string, size int) {
	const letters, controls = `abfnrtv\`, "\a\b\f\n\r\t\v\\"
	switch i := strings.IndexByte(letters, text[1]); {
	case text[1] == quote:
		return text[1:2], 2
	case quote == '\'':
	case i >= 0:
		return controls[i : i+1], 2
	case text[1] == '$':
		return "$$", 2 // which the expansion makes one again
	case text[1] == '0' && len(text) >= len(`\0123`):
		if code, err := strconv.ParseUint(text[2:5], 8, 8); err == nil {
			return string(rune(code)), len(`\0123`)
		}
	}
	return text[:2], 2
}
