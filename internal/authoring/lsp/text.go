package lsp

import (
	"slices"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/apparentlymart/go-textseg/v17/textseg"
	protocol "github.com/tliron/glsp/protocol_3_16"

	"github.com/halinit/halinit/internal/text/textfile"
)

const bom = "\uFEFF"

// span is a stretch of a text's content, in bytes.
type span struct{ start, end int }

// touches counts the end too, where the cursor is after typing a word.
func (s span) touches(offset int) bool { return s.start <= offset && offset <= s.end }

// text converts between the editor's view of a file and the parser's. The editor
// counts UTF-16 units, and ends lines at CR, LF or both. The parser sees content:
// UTF-8 with LF alone, and no byte-order marks.
type text struct {
	raw, content string
	// lines holds where each of the parser's lines starts in content, and rawLines in raw.
	lines, rawLines []int
	editorLines     []int // in raw

	// last is the latest conversion, from which the next goes on if it can. Without
	// that, the words of one enormous line would take quadratic time.
	last struct {
		offset int
		protocol.Position
	}
}

func newText(raw string) *text {
	t := &text{raw: raw, lines: []int{0}, editorLines: []int{0}}
	decoded, _ := textfile.Decode([]byte(raw)) // What is no text has no content, and the parser says why.
	if decoded.Encoding != textfile.UTF16 {
		t.content = decoded.Content
	}
	for i := range len(t.content) {
		if t.content[i] == '\n' {
			t.lines = append(t.lines, i+1)
		}
	}
	startLine := func(at int) { t.rawLines = append(t.rawLines, len(raw)-len(strings.TrimLeft(raw[at:], bom))) }
	startLine(0)
	for i := range len(raw) {
		loneCR := raw[i] == '\r' && !strings.HasPrefix(raw[i+1:], "\n")
		if raw[i] == '\n' || loneCR {
			t.editorLines = append(t.editorLines, i+1)
		}
		if raw[i] == '\n' || loneCR && decoded.BareCR {
			startLine(i + 1)
		}
	}
	return t
}

// lineOf returns the index of the last start that is not beyond offset.
func lineOf(starts []int, offset int) int {
	i, _ := slices.BinarySearch(starts, offset+1)
	return max(i-1, 0)
}

// line returns a line of the content, counted from 0, without its end.
func (t *text) line(i int) span {
	switch {
	case i >= len(t.lines):
		return span{len(t.content), len(t.content)}
	case i == len(t.lines)-1:
		return span{t.lines[i], len(t.content)}
	}
	return span{t.lines[i], t.lines[i+1] - 1}
}

func (t *text) slice(s span) string { return t.content[s.start:s.end] }

func (t *text) position(offset int) protocol.Position {
	i := lineOf(t.lines, offset)
	return t.rawPosition(t.rawLines[i] + offset - t.lines[i])
}

func (t *text) rawPosition(offset int) protocol.Position {
	last := &t.last
	if line := lineOf(t.editorLines, offset); line != int(last.Line) || offset < last.offset {
		last.offset, last.Position = t.editorLines[line], protocol.Position{Line: uint32(line)}
	}
	for _, r := range t.raw[last.offset:offset] {
		last.Character += uint32(utf16.RuneLen(r))
	}
	last.offset = offset
	return last.Position
}

func (t *text) rangeOf(s span) protocol.Range {
	return protocol.Range{Start: t.position(s.start), End: t.position(s.end)}
}

// rawOffset takes a position beyond the end of a line, or of the text, for that end.
func (t *text) rawOffset(p protocol.Position) int {
	if int(p.Line) >= len(t.editorLines) {
		return len(t.raw)
	}
	start, units := t.editorLines[p.Line], 0
	for i, r := range t.raw[start:] {
		if units >= int(p.Character) || r == '\r' || r == '\n' {
			return start + i
		}
		units += utf16.RuneLen(r)
	}
	return len(t.raw)
}

func (t *text) offset(p protocol.Position) int {
	raw := t.rawOffset(p)
	i := lineOf(t.rawLines, raw)
	line := t.line(i)
	return min(line.start+max(raw-t.rawLines[i], 0), line.end)
}

// column returns the offset of a diagnostic's column, which counts from 1: code
// points in an rc file, and in HCL what a reader would see as characters.
func (t *text) column(line span, column int, graphemes bool) int {
	rest := []byte(t.slice(line))
	for ; column > 1 && len(rest) > 0; column-- {
		_, size := utf8.DecodeRune(rest)
		if graphemes {
			size, _, _ = textseg.ScanGraphemeClusters(rest, true) // At the end of input it cannot fail.
		}
		rest = rest[size:]
	}
	return line.end - len(rest)
}

// edited returns the raw text with a range replaced.
func (t *text) edited(r protocol.Range, with string) string {
	start := t.rawOffset(r.Start)
	return t.raw[:start] + with + t.raw[max(start, t.rawOffset(r.End)):]
}
