package textfile_test

import (
	"encoding/binary"
	"errors"
	"io/fs"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/halinit/halinit/internal/text/textfile"
)

func inUTF16(order binary.AppendByteOrder, s string) string {
	var raw []byte
	for _, unit := range utf16.Encode([]rune(s)) {
		raw = order.AppendUint16(raw, unit)
	}
	return string(raw)
}

func TestDecode(t *testing.T) {
	const clean = "on boot\n# 启动 🙂\n"
	crlf := strings.ReplaceAll(clean, "\n", "\r\n")
	for name, test := range map[string]struct {
		raw  string
		want textfile.Text
	}{
		"clean":              {clean, textfile.Text{Content: clean, Encoding: textfile.Plain}},
		"empty":              {"", textfile.Text{Encoding: textfile.Plain}},
		"mark":               {"\uFEFF" + clean, textfile.Text{Content: clean, Encoding: textfile.UTF8BOM}},
		"concatenated marks": {"\uFEFF" + clean + "\uFEFF" + clean, textfile.Text{Content: clean + clean, Encoding: textfile.UTF8BOM}},
		"CRLF":               {crlf, textfile.Text{Content: clean, Encoding: textfile.Plain}},
		"CRLF twice over":    {strings.ReplaceAll(crlf, "\n", "\r\n"), textfile.Text{Content: clean, Encoding: textfile.Plain}},
		"CR":                 {strings.ReplaceAll(clean, "\n", "\r"), textfile.Text{Content: clean, Encoding: textfile.Plain, BareCR: true}},
		"CR within a line":   {"a\rb\nc\n", textfile.Text{Content: "a\rb\nc\n", Encoding: textfile.Plain}},
		"UTF-16LE":           {inUTF16(binary.LittleEndian, "\uFEFF"+crlf), textfile.Text{Content: clean, Encoding: textfile.UTF16}},
		"UTF-16BE":           {inUTF16(binary.BigEndian, "\uFEFF"+clean), textfile.Text{Content: clean, Encoding: textfile.UTF16}},
		"UTF-16 unmarked":    {inUTF16(binary.LittleEndian, clean), textfile.Text{Content: clean, Encoding: textfile.UTF16}},
		"GBK":                {"# \xc6\xf4\x5c\n", textfile.Text{Content: "# \xc6\xf4\x5c\n", Encoding: textfile.Plain}},
	} {
		if got, err := textfile.Decode([]byte(test.raw)); got != test.want || err != nil {
			t.Errorf("%s: got %+v, %v; want %+v", name, got, err, test.want)
		}
	}
}

func TestDecodeRefuses(t *testing.T) {
	for raw, want := range map[string]string{
		"on boot\n\x00":                 "line 2 has a NUL byte",
		"\xff\xfe\x00\x00a\x00\x00\x00": "UTF-32",
		"\xff\xfea\x00b":                "half a character",
	} {
		if _, err := textfile.Decode([]byte(raw)); !errors.Is(err, textfile.ErrNotText) || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", raw, err, want)
		}
	}
}

func TestEndlessFile(t *testing.T) {
	_, err := textfile.ReadFile("/dev/zero")
	if _, hasPath := errors.AsType[*fs.PathError](err); !errors.Is(err, textfile.ErrTooLarge) || !hasPath {
		t.Errorf("got %v", err)
	}
}

func TestFindOddity(t *testing.T) {
	for text, want := range map[string]string{
		"a“b":      `a curly quote (U+201C); type " instead`,
		"a\u00a0b": "a no-break space (U+00A0); type a plain space instead",
		"a–b":      "a typographic dash (U+2013); type - instead",
		"a＝b":      "a full-width character (U+FF1D); type = instead",
		"a\u200bb": "an invisible character (U+200B); delete it",
		"a\xe9":    "text that is not UTF-8; save the file as UTF-8",
	} {
		if odd, _ := textfile.FindOddity(text); odd.Offset != 1 || odd.String() != want {
			t.Errorf("%q: got %q at %d, want %q", text, odd, odd.Offset, want)
		}
	}
	if odd, found := textfile.FindOddity("café 启动 \"x\""); found {
		t.Errorf("ordinary text has %s", odd)
	}
}

func TestScrubKeepsColumns(t *testing.T) {
	if got, want := textfile.Scrub("é\xe9\xe9x"), "é\uFFFD\uFFFDx"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
