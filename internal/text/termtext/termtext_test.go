package termtext_test

import (
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/halinit/halinit/internal/text/termtext"
)

func TestEscape(t *testing.T) {
	for text, want := range map[string]string{
		`plain C:\dir`:      `plain C:\dir`,
		"中文 é 🙂 \ufffd":     "中文 é 🙂 \ufffd",
		"a\nb\r\tc":         `a\nb\r\tc`,
		"\x1b[2J\x00\x7f":   `\x1b[2J\x00\x7f`,
		"\u009b31m \xff":    `\u009b31m \xff`,
		"\u202egpj \u2028.": `\u202egpj \u2028.`,
	} {
		if got := termtext.Escape(text); got != want {
			t.Errorf("Escape(%q) = %q, want %q", text, got, want)
		}
	}
	if got := termtext.Line("a\tb\r\t"); got != "a\tb\\r\t" {
		t.Errorf("Line kept or lost the wrong characters: %q", got)
	}
}

func FuzzEscape(f *testing.F) {
	f.Add("a\t\x1b\xc2\x9b\xe2\x80")
	f.Fuzz(func(t *testing.T, text string) {
		got := termtext.Escape(text)
		if !utf8.ValidString(got) || strings.ContainsFunc(got, unicode.IsControl) || termtext.Escape(got) != got {
			t.Errorf("Escape(%q) = %q", text, got)
		}
		if appended := string(termtext.AppendLine([]byte(">"), []byte(text))); appended != ">"+termtext.Line(text) {
			t.Errorf("AppendLine(%q) = %q, unlike Line", text, appended)
		}
	})
}
