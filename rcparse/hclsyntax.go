package rcparse

import (
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/hashicorp/hcl/v2"
	"github.com/hashicorp/hcl/v2/hclsyntax"

	"github.com/halinit/halinit/internal/keyword"
	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/textfile"
)

const (
	// maxHCLSize is below the limit on other files, because HCL's tokens take a
	// hundred times the room of their text.
	maxHCLSize = 4 << 20
	// maxHCLDepth keeps HCL's recursive parser from overflowing the stack.
	maxHCLDepth = 64
)

func parseHCL(b *builder, name, src string) {
	if len(src) > maxHCLSize {
		b.diags.Errorf(Position{File: name}, codeTooLarge, "the file is larger than the limit of %d MiB for HCL; split it", maxHCLSize>>20)
		return
	}
	p := hclParser{builder: b, name: name, src: src}
	if mayHaveHeredoc(src) && len(p.parseSpan(hcl.InitialPos, len(src))) == 0 {
		return
	}
	// Taking one section at a time needs little memory, and lets a syntax error,
	// at which HCL gives up, cost only its own.
	start := hcl.InitialPos
	for _, end := range append(sectionStarts(src), len(src)) {
		if b.givesUp(Position{File: name, Line: start.Line}) {
			return
		}
		syntax := p.parseSpan(start, end)
		b.diags = append(b.diags, syntax...)
		start = hcl.Pos{Byte: end, Line: start.Line + strings.Count(src[start.Byte:end], "\n"), Column: 1}
	}
}

// mayHaveHeredoc reports whether sectionStarts could take text for a section.
func mayHaveHeredoc(src string) bool { return strings.Contains(src, "<<") }

// sectionStarts finds the lines that start a section, outside comments and strings.
func sectionStarts(src string) []int {
	var starts []int
	offset, inComment := 0, false
	for line := range strings.Lines(src) {
		word := line[:max(strings.IndexAny(line, " \t\"{"), 0)]
		isHeader := word == wordPolicy || slices.Contains(sectionWords, word)
		if isHeader && !inComment && !strings.HasPrefix(strings.TrimSpace(line[len(word):]), "=") {
			starts = append(starts, offset)
		}
		offset, inComment = offset+len(line), endsInComment(line, inComment)
	}
	return starts
}

// endsInComment reports whether a /* comment */ is open at the end of a line.
func endsInComment(line string, inComment bool) bool {
	inString := false
	for i := 0; i < len(line); i++ {
		switch rest := line[i:]; {
		case inComment:
			if strings.HasPrefix(rest, "*/") {
				inComment, i = false, i+1
			}
		case rest[0] == '"':
			inString = !inString
		case rest[0] == '\\':
			i++
		case inString:
		case rest[0] == '#', strings.HasPrefix(rest, "//"):
			return false
		case strings.HasPrefix(rest, "/*"):
			inComment, i = true, i+1
		}
	}
	return inComment
}

// parseSpan reads a part of the file, or else returns its first syntax error.
// Those after the first mostly follow from it.
func (p *hclParser) parseSpan(start hcl.Pos, end int) (syntax diag.List) {
	span := []byte(p.src[start.Byte:end])
	tokens, _ := hclsyntax.LexConfig(span, p.name, start) // ParseConfig repeats its errors.
	if at, tooDeep := findTooDeep(tokens); tooDeep {
		syntax.Errorf(p.pos(at), codeTooLarge, "expressions are nested deeper than the limit of %d", maxHCLDepth)
		return syntax
	}
	file, diags := hclsyntax.ParseConfig(span, p.name, start)
	if body, ok := file.Body.(*hclsyntax.Body); ok && !diags.HasErrors() {
		p.keepComments(tokens)
		p.parseBody(body)
		return nil
	}
	first := hcl.Diagnostic{Subject: &hcl.Range{Start: hcl.Pos{Byte: end + 1}}}
	for _, d := range diags {
		if d.Subject != nil && d.Subject.Start.Byte < first.Subject.Start.Byte {
			first = *d
		}
	}
	code, message := p.explain(first)
	syntax.Errorf(p.pos(*first.Subject), code, "%s", message)
	return syntax
}

// explain puts one of HCL's errors in halinit's terms.
func (p *hclParser) explain(d hcl.Diagnostic) (code, message string) {
	at := min(d.Subject.Start.Byte, len(p.src))
	lineStart := strings.LastIndexByte(p.src[:at], '\n') + 1
	line, _, _ := strings.Cut(p.src[lineStart:], "\n")
	word := strings.TrimSpace(line)
	word = word[:strings.IndexAny(word+" ", " \t=")]
	code, message = codeSyntax, lowerFirst(d.Summary)
	withoutComment, _, _ := strings.Cut(line, "#")
	odd, isOdd := textfile.FindOddity(withoutComment)
	switch {
	case isOdd:
		return codeLookalike, message + "; the line has " + odd.String()
	case d.Summary == "Invalid multi-line string", d.Summary == "Unterminated template string":
		return codeUnclosedQuote, "a quote on this line is never closed"
	case isInInterpolation(p.src[lineStart:at]), strings.Contains(line, "${") && strings.Contains(d.Summary, "string literal"):
		return code, message + "; " + escapeAdvice
	case strings.Contains(word, ".") && keyword.Option(word) != nil:
		return code, fmt.Sprintf("a name in HCL cannot hold a dot; write %s", hclName(word))
	case word == wordImport && !strings.Contains(withoutComment, "{"):
		return code, `an import is a block; write import { path = "PATH" }`
	case d.Summary == "Attribute redefined":
		return code, message + "; an attribute is set once, so join the values in one list, or repeat a block instead"
	}
	detail, _, _ := strings.Cut(d.Detail, "\n")
	return code, message + ": " + strings.TrimSuffix(lowerFirst(detail), ".")
}

const escapeAdvice = `write $${...} for a property in a label, with a default, or with "@", ":" or a part that starts with a digit in its name`

// isInInterpolation reports whether the start of a line leaves a "${" open.
func isInInterpolation(before string) bool {
	return strings.LastIndex(before, "${") > strings.LastIndexByte(before, '}')
}

func lowerFirst(s string) string {
	r, size := utf8.DecodeRuneInString(s)
	if size == 0 {
		return s
	}
	return string(unicode.ToLower(r)) + s[size:]
}

// findTooDeep bounds the depth to which the tokens can make the parser recurse.
// An operator never gives its level back, which is safe, as no good file has one.
func findTooDeep(tokens hclsyntax.Tokens) (hcl.Range, bool) {
	brackets, operators := 0, 0
	for i, token := range tokens {
		switch token.Type {
		case hclsyntax.TokenOBrace, hclsyntax.TokenOBrack, hclsyntax.TokenOParen, hclsyntax.TokenTemplateInterp:
			brackets++
		case hclsyntax.TokenCBrace, hclsyntax.TokenCBrack, hclsyntax.TokenCParen, hclsyntax.TokenTemplateSeqEnd:
			brackets = max(brackets-1, 0)
		case hclsyntax.TokenBang, hclsyntax.TokenQuestion, hclsyntax.TokenStar, hclsyntax.TokenTemplateControl:
			operators++
		case hclsyntax.TokenMinus:
			if tokens[i+1].Type != hclsyntax.TokenNumberLit { // The last token is the end of the file.
				operators++
			}
		default:
		}
		if brackets+operators > maxHCLDepth {
			return token.Range, true
		}
	}
	return hcl.Range{}, false
}

func (p *hclParser) keepComments(tokens hclsyntax.Tokens) {
	codeLine := 0
	for _, token := range tokens {
		line := token.Range.Start.Line
		if token.Type != hclsyntax.TokenComment {
			codeLine = line
			continue
		}
		text := strings.TrimSuffix(string(token.Bytes), "\n")
		switch {
		case text[0] == '#':
			text = text[1:]
		case text[1] == '/':
			text = text[2:]
		default:
			text = " " + strings.TrimSpace(text[2:len(text)-2])
		}
		for i, part := range strings.Split(text, "\n") {
			p.file.comments = append(p.file.comments, comment{line + i, part, line+i == codeLine})
		}
	}
}
