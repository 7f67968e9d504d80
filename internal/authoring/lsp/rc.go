package lsp

import (
	"strings"

	"github.com/halinit/halinit/internal/keyword"
	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/rcscan"
)

var rcSections = []string{"import", "on", "service"}

func (s *syntax) readRC() {
	body := roleSection // what the first word of a line is, unless it starts a section
	lineStart, lineNumber := 0, 1
	for line := range rcscan.Lines("", s.src, new(diag.List)) {
		for ; lineNumber < line.LastLine && lineStart < len(s.src); lineNumber++ {
			lineStart = s.endOfLine(lineStart) + 1
		}
		if line.Comment != "" {
			at := span{s.endOfLine(lineStart) - len(line.Comment), s.endOfLine(lineStart)}
			s.add(token{at, at, line.Comment}, roleComment)
		}
		if len(line.Tokens) > 0 {
			body = s.readRCLine(body, line)
		}
	}
}

func (s *syntax) endOfLine(offset int) int {
	if n := strings.IndexByte(s.src[offset:], '\n'); n >= 0 {
		return offset + n
	}
	return len(s.src)
}

func (s *syntax) rcToken(t rcscan.Token) token {
	outer := span{min(t.Offset, len(s.src)), min(t.Offset+len(t.Raw), len(s.src))} // The scanner ends the last line for itself.
	inner := outer
	if strings.HasPrefix(t.Raw, `"`) && strings.TrimSuffix(t.Raw[1:], `"`) == t.Text {
		inner = span{outer.start + 1, outer.start + 1 + len(t.Text)}
	}
	return token{inner, outer, t.Text}
}

// readRCLine returns what the following lines are.
func (s *syntax) readRCLine(body role, line rcscan.Line) role {
	tokens := make([]token, len(line.Tokens))
	for i, t := range line.Tokens {
		tokens[i] = s.rcToken(t)
	}
	head, args := tokens[0], tokens[1:]
	whole := span{head.outer.start, tokens[len(tokens)-1].outer.end}
	switch {
	case head.text == "service" && len(args) > 0:
		s.words = append(s.words, word{token: args[0], role: roleService, defines: true})
		for _, arg := range args[1:] {
			s.value(word{token: arg})
		}
		s.outline = append(s.outline, entry{roleService, args[0], args[0].text, joined(args[1:], " "), whole, nil})
		body = roleOption
	case head.text == "on" && len(args) > 0:
		for _, arg := range args {
			s.trigger(arg)
		}
		s.outline = append(s.outline, entry{roleEvent, head, "on " + joined(args, " "), "", whole, nil})
		body = roleCommand
	case head.text == "import" && len(args) > 0:
		s.add(args[0], roleImport)
		s.outline = append(s.outline, entry{roleImport, args[0], "import " + args[0].text, "", whole, nil})
		body = roleSection
	case body == roleSection, !line.Indented && keyword.Option(head.text) == nil && keyword.Command(head.text) == nil:
		// A word at the margin is most likely a section's, half typed.
	default:
		s.line(body, head, args)
		section := &s.outline[len(s.outline)-1]
		section.whole.end = whole.end
		section.children = append(section.children, entry{body, head, head.text, joined(args, " "), whole, nil})
		return body
	}
	s.words = append(s.words, word{token: head, role: roleSection, choices: rcSections})
	return body
}

func joined(tokens []token, separator string) string {
	texts := make([]string, len(tokens))
	for i, t := range tokens {
		texts[i] = t.text
	}
	return strings.Join(texts, separator)
}
