package importer

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/textfile"
)

// mark stands on both sides of the name of a variable that is known only at run
// time. No text file has it, so it passes through all splitting unharmed.
const mark = "\x00"

const blanks = " \t\r\n"

func variable(name string) string { return mark + name + mark }

// variableName returns the name if text is one variable and nothing else.
func variableName(text string) (string, bool) {
	parts := strings.Split(text, mark)
	if len(parts) != 3 || parts[0] != "" || parts[2] != "" {
		return "", false
	}
	return parts[1], true
}

// fill replaces each variable, and each piece of text between them.
func fill(text string, literal, named func(string) string) string {
	parts := strings.Split(text, mark)
	for i, part := range parts {
		if i%2 == 0 {
			parts[i] = literal(part)
		} else {
			parts[i] = named(part)
		}
	}
	return strings.Join(parts, "")
}

// rcWords spells a command so that halinit's expansion gives it back. The program itself is not expanded.
func rcWords(words []string) []string {
	words = slices.Clone(words)
	for i := 1; i < len(words); i++ {
		words[i] = rcWord(words[i], "")
	}
	return words
}

// rcWord puts fallback after the name of each variable.
func rcWord(word, fallback string) string {
	return fill(word,
		func(text string) string { return strings.ReplaceAll(text, "$", "$$") },
		func(name string) string { return "${env." + name + fallback + "}" })
}

// rcOption is rcWord for an argument that is expanded only if it mentions the environment.
func rcOption(word, fallback string) string {
	if spelled := rcWord(word, fallback); strings.Contains(spelled, "${env.") {
		return spelled
	}
	return word
}

// noteOddity warns of what a word processor has done to a command's quotes, dashes or spaces.
func (s *script) noteOddity(pos diag.Position, text string) {
	if odd, found := textfile.FindOddity(strings.ReplaceAll(text, mark, "")); found {
		s.report(pos, diag.Warning, "lookalike", "it is kept as it is, but the line has %s", odd)
	}
}

// splitWords splits as a shell does, with quotes and backslashes but no expansion.
func splitWords(text string) (words []string, err error) {
	var word []byte
	var inWord bool
	var quote byte
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case c == '\\' && i+1 == len(text):
			return nil, errors.New("it ends in a backslash")
		case c == '\\' && (quote == 0 || quote == '"' && (text[i+1] == '"' || text[i+1] == '\\')):
			i++
			word, inWord = append(word, text[i]), true
		case quote != 0 && c == quote:
			quote = 0
		case quote == 0 && (c == '"' || c == '\''):
			quote, inWord = c, true
		case quote != 0 || strings.IndexByte(blanks, c) < 0:
			word, inWord = append(word, c), true
		case inWord:
			words, word, inWord = append(words, string(word)), nil, false
		}
	}
	if inWord {
		words = append(words, string(word))
	}
	switch {
	case quote != 0:
		return nil, fmt.Errorf("a %c is not closed; a ; or # after a space starts a comment, even between quotes", quote)
	case len(words) == 0 || words[0] == "":
		return nil, errors.New("it names no program")
	}
	return words, nil
}

// assignment is one variable of an environment.
type assignment struct{ name, value string }

// splitAssignments reads A=1,B="x, y". Quotes hold no escapes.
func splitAssignments(text string) (list []assignment, err error) {
	for rest := strings.Trim(text, blanks); rest != ""; {
		name, after, found := strings.Cut(rest, "=")
		name, after = strings.Trim(name, blanks), strings.TrimLeft(after, blanks)
		if !found || name == "" || strings.ContainsAny(name, blanks+mark+`,"'`) {
			return nil, errors.New(`expected NAME="VALUE" pairs with commas between them`)
		}
		var value string
		if after != "" && (after[0] == '"' || after[0] == '\'') {
			if value, rest, found = strings.Cut(after[1:], after[:1]); !found {
				return nil, fmt.Errorf("the quote after %s= is not closed", name)
			}
			value = strings.Trim(value, `"'`) // As supervisord does.
		} else {
			end := strings.IndexAny(after+",", blanks+",")
			value, rest = after[:end], after[end:]
		}
		if rest, found = strings.CutPrefix(strings.TrimLeft(rest, blanks), ","); !found && rest != "" {
			return nil, fmt.Errorf("expected a comma after the value of %s; put a value with spaces in quotes", name)
		}
		list, rest = append(list, assignment{name, value}), strings.TrimLeft(rest, blanks)
	}
	return list, nil
}

// expand applies Python's "%(name)s" and "%(name)02d" formats.
func expand(text string, lookUp func(name string) (string, bool)) (string, error) {
	var out strings.Builder
	for out.Len() <= maxSize {
		before, after, found := strings.Cut(text, "%")
		if out.WriteString(before); !found {
			return out.String(), nil
		}
		if rest, ok := strings.CutPrefix(after, "%"); ok {
			out.WriteByte('%')
			text = rest
			continue
		}
		name, format, _ := strings.Cut(after, ")")
		name, opened := strings.CutPrefix(name, "(")
		verb := strings.TrimLeft(format, "-0123456789")
		width := format[:len(format)-len(verb)]
		if !opened || strings.IndexAny(verb, "sdi") != 0 || len(width) > 3 {
			return "", errors.New("expected %(NAME)s, %(NAME)d or %% after a percent sign")
		}
		value, known := lookUp(name)
		number, notNumber := strconv.Atoi(value)
		switch {
		case !known:
			return "", fmt.Errorf("%%(%s) names nothing that supervisord defines", name)
		case verb[0] == 's' && (width == "" || !strings.Contains(value, mark)):
			fmt.Fprintf(&out, "%"+strings.TrimLeft(width, "0")+"s", value)
		case notNumber != nil:
			return "", fmt.Errorf("%%(%s) is not a number", name)
		default:
			fmt.Fprintf(&out, "%"+width+"d", number)
		}
		text = verb[1:]
	}
	return "", fmt.Errorf("it expands to more than the limit of %d MiB", maxSize>>20)
}
