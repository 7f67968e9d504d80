package envfile

import (
	"errors"
	"fmt"
	"strings"
)

// maxNesting is how deep ${A:-${B:-...}} may go.
const maxNesting = 32

var (
	errTooLong   = errors.New("the value is longer than the 128 KiB that a variable can hold")
	errBadBraces = errors.New("a ${ is not closed, or does not hold a name; for a plain $, write $$ or use single quotes")
)

func (p *parser) lookUp(name string) (value string, set bool) {
	if value, set = p.outside(name); !set {
		value, set = p.earlier[name]
	}
	return value, set
}

func (p *parser) expand(text string) (string, error) { return p.expandNested(text, 0) }

func (p *parser) expandNested(text string, depth int) (string, error) {
	var out strings.Builder
	for {
		plain, after, found := strings.Cut(text, "$")
		if out.WriteString(plain); out.Len() > maxEntry {
			return "", errTooLong
		}
		if !found {
			return out.String(), nil
		}
		var value string
		switch name, rest := cutName(after); {
		case name != "":
			value, _ = p.lookUp(name)
			text = rest
		case strings.HasPrefix(after, "{"):
			end := closingBrace(after)
			if end < 0 || depth == maxNesting {
				return "", errBadBraces
			}
			var err error
			if value, err = p.braced(after[1:end], depth); err != nil {
				return "", err
			}
			text = after[end+1:]
		default:
			value, text = "$", strings.TrimPrefix(after, "$")
		}
		out.WriteString(value)
	}
}

// braced expands what stands between "${" and "}".
func (p *parser) braced(text string, depth int) (string, error) {
	name, rest := cutName(text)
	value, set := p.lookUp(name)
	if name != "" && rest == "" {
		return value, nil
	}
	rest, emptyIsUnset := strings.CutPrefix(rest, ":")
	if name == "" || rest == "" || !strings.ContainsAny(rest[:1], "-+?") {
		return "", errBadBraces
	}
	set = set && (value != "" || !emptyIsUnset)
	switch operator := rest[0]; {
	case operator == '-' && !set, operator == '+' && set:
		return p.expandNested(rest[1:], depth+1)
	case operator == '?' && !set:
		return "", fmt.Errorf("it requires the variable %s, which has no value", name)
	}
	return value, nil
}

// cutName splits off a name as a shell would.
func cutName(text string) (name, rest string) {
	end := 0
	for ; end < len(text); end++ {
		b := text[end]
		if lower := b | 0x20; b != '_' && (lower < 'a' || lower > 'z') && (end == 0 || b < '0' || b > '9') {
			break
		}
	}
	return text[:end], text[end:]
}

// closingBrace returns where the brace that text begins with is closed, or -1.
func closingBrace(text string) int {
	open := 0
	for i := range len(text) {
		switch text[i] {
		case '{':
			open++
		case '}':
			if open--; open == 0 {
				return i
			}
		}
	}
	return -1
}
