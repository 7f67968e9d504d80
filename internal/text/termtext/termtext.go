// Package termtext makes untrusted text safe to show. What it returns is valid
// UTF-8 on one line, and cannot move the cursor, change colours or reorder the
// text around it. It is also legal in XML, once markup is escaped.
package termtext

import (
	"fmt"
	"io"
	"os"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/term"
)

// Escape spells out control characters, bidirectional overrides and invalid
// bytes as Go would: \n, \t, \x1b, \u202e. Use it for names, values and table
// cells. Harmless text is returned as it is, with no allocation.
func Escape(text string) string {
	for i := range len(text) {
		if !plain(text[i]) {
			return string(appendEscaped([]byte(text[:i]), text[i:], false))
		}
	}
	return text
}

// Line is like [Escape] but keeps tabs. Use it for a line of a program's output.
func Line(text string) string { return string(appendEscaped(nil, text, true)) }

// AppendLine appends what [Line] would return to dst.
func AppendLine(dst, text []byte) []byte {
	for i, b := range text {
		if !plain(b) && b != '\t' {
			return appendEscaped(append(dst, text[:i]...), string(text[i:]), true)
		}
	}
	return append(dst, text...)
}

// IsTerminal reports whether w is a terminal.
func IsTerminal(w io.Writer) bool {
	file, ok := w.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

func plain(b byte) bool { return ' ' <= b && b <= '~' }

func appendEscaped(dst []byte, text string, keepTabs bool) []byte {
	for text != "" {
		r, size := utf8.DecodeRuneInString(text)
		switch short := strings.IndexRune("\n\r\t", r); {
		case r == '\t' && keepTabs:
			dst = append(dst, '\t')
		case short >= 0:
			dst = append(dst, '\\', "nrt"[short])
		case size == 1 && !plain(text[0]):
			dst = fmt.Appendf(dst, `\x%02x`, text[0])
		case size > 1 && harmful(r):
			dst = fmt.Appendf(dst, `\u%04x`, r)
		default:
			dst = append(dst, text[:size]...)
		}
		text = text[size:]
	}
	return dst
}

func harmful(r rune) bool {
	return unicode.In(r, unicode.Cc, unicode.Bidi_Control, unicode.Zl, unicode.Zp) || r == 0xfffe || r == 0xffff
}
