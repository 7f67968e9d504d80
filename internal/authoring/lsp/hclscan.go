package lsp

import (
	"slices"
	"strings"
)

// HCL's own parser gives up at a syntax error, and its lexer lets an unclosed
// string swallow the lines below. What follows reads on, as an editor must.

// hclToken is a name or number, a string, or one sign.
type hclToken struct {
	token
	sign       byte // '"' for a string, and 0 for a name or number
	startsLine bool
}

const hclSigns = "{}[]()=,:"

func (s *syntax) scanHCL() []hclToken {
	var tokens []hclToken
	startsLine := true
	for i := 0; i < len(s.src); {
		rest := s.src[i:]
		t := hclToken{token: token{span: span{i, i + 1}}, startsLine: startsLine}
		switch c := rest[0]; {
		case c == ' ' || c == '\t' || c == '\r' || c == '\n':
			startsLine = startsLine || c == '\n'
			i++
			continue
		case c == '#' || strings.HasPrefix(rest, "//") || strings.HasPrefix(rest, "/*"):
			i = s.scanHCLComment(i)
			continue
		case c == '"':
			t.sign, t.span, t.outer = c, s.quoted(i), span{start: i}
			if t.outer.end = t.end; strings.HasPrefix(s.src[t.end:], `"`) {
				t.outer.end++
			}
		case strings.HasPrefix(rest, "<<"):
			t.sign = '"'
			t.span, t.outer = s.heredoc(i)
		case strings.IndexByte(hclSigns, c) >= 0:
			t.sign, t.outer = c, t.span
		default:
			t.end = len(s.src)
			if n := strings.IndexAny(rest, hclSigns+" \t\r\n\"#"); n >= 0 {
				t.end = i + n
			}
			t.outer = t.span
		}
		t.text = s.src[t.start:t.end]
		tokens, i, startsLine = append(tokens, t), t.outer.end, false
	}
	return tokens
}

func (s *syntax) scanHCLComment(start int) (end int) {
	end = s.endOfLine(start)
	if body, isBlock := strings.CutPrefix(s.src[start:], "/*"); isBlock {
		_, after, _ := strings.Cut(body, "*/")
		end = len(s.src) - len(after)
	}
	s.add(token{span{start, end}, span{start, end}, s.src[start:end]}, roleComment)
	return end
}

// quoted returns the inside of the string that opens at quote. The end of the line closes it too.
func (s *syntax) quoted(quote int) span {
	i := quote + 1
	for ; i < len(s.src) && s.src[i] != '"' && s.src[i] != '\n'; i++ {
		if strings.HasPrefix(s.src[i:], `\"`) || strings.HasPrefix(s.src[i:], `\\`) {
			i++
		}
	}
	return span{quote + 1, i}
}

func (s *syntax) heredoc(start int) (inner, outer span) {
	header := s.endOfLine(start)
	marker := strings.Trim(s.src[start:header], "<- \t")
	for end := header; end < len(s.src) && marker != ""; {
		next := s.endOfLine(end + 1)
		if strings.TrimSpace(s.src[end:next]) == marker {
			return span{min(header+1, end), end}, span{start, next}
		}
		end = next
	}
	return span{start, header}, span{start, header}
}

// hclItem is an attribute or a block, or so far just the name of one.
type hclItem struct {
	name   token
	labels []token
	value  []hclToken
	body   []hclItem
	whole  span
}

type hclParser struct {
	tokens []hclToken
	end    int // of the last token taken
}

func (p *hclParser) take() hclToken {
	t := p.tokens[0]
	p.tokens, p.end = p.tokens[1:], t.outer.end
	return t
}

// sees reports whether the nth token from here is one of the signs.
func (p *hclParser) sees(n int, signs string) bool {
	return n < len(p.tokens) && strings.IndexByte(signs, p.tokens[n].sign) >= 0
}

const hclName = "\x00"

// done reports whether the text is over or a section starts, which closes all that is open.
func (p *hclParser) done() bool {
	return len(p.tokens) == 0 ||
		p.sees(0, hclName) && p.tokens[0].startsLine && slices.Contains(hclSections, p.tokens[0].text) && p.sees(1, `"{`)
}

func (p *hclParser) items(depth int) []hclItem {
	var items []hclItem
	for len(p.tokens) > 0 && (depth == 0 || !p.done()) {
		switch t := p.take(); {
		case t.sign == 0:
			items = append(items, p.item(t.token, depth))
		case t.sign == '}' && depth > 0:
			return items
		}
	}
	return items
}

func (p *hclParser) item(name token, depth int) hclItem {
	const deepest = 2 // a block in a section
	item := hclItem{name: name}
	for p.sees(0, `"`+hclName) && !p.tokens[0].startsLine {
		item.labels = append(item.labels, p.take().token)
	}
	switch {
	case p.sees(0, "="):
		p.take()
		item.value = p.value()
	case p.sees(0, "{") && depth < deepest:
		p.take()
		item.body = p.items(depth + 1)
	}
	item.whole = span{name.start, p.end}
	return item
}

// value takes the rest of the line, and further lines while a bracket is open.
func (p *hclParser) value() []hclToken {
	var value []hclToken
	lists, objects := 0, 0
	for !p.done() {
		nextAttribute := objects == 0 && (lists <= 0 || p.sees(0, hclName) && p.sees(1, `="{`))
		if p.tokens[0].startsLine && nextAttribute || objects == 0 && p.sees(0, "}") {
			break
		}
		value = append(value, p.take())
		switch value[len(value)-1].sign {
		case '[', '(':
			lists++
		case ']', ')':
			lists--
		case '{':
			objects++
		case '}':
			objects--
		}
	}
	return value
}
