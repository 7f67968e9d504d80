package textfile

import (
	"fmt"
	"unicode"
	"unicode/utf8"
)

// Oddity is a character that word processors, web pages and input methods put
// where a plain one was meant, or a byte that is not UTF-8.
type Oddity struct {
	Offset int    // in bytes, into the string that was searched
	Rune   rune   // Placeholder for a byte that is not UTF-8
	Name   string // such as "curly quote"
	Plain  string // what was likely meant; empty if nothing was
}

// String names the cause and the fix, as in:
//
//	a curly quote (U+201C); type " instead
func (o Oddity) String() string {
	switch {
	case o.Rune == Placeholder:
		return "text that is not UTF-8; save the file as UTF-8"
	case o.Plain == "":
		return fmt.Sprintf("%s (%U); delete it", withArticle(o.Name), o.Rune)
	case o.Plain == " ":
		return fmt.Sprintf("%s (%U); type a plain space instead", withArticle(o.Name), o.Rune)
	}
	return fmt.Sprintf("%s (%U); type %s instead", withArticle(o.Name), o.Rune, o.Plain)
}

func withArticle(name string) string {
	if name[0] == 'i' {
		return "an " + name
	}
	return "a " + name
}

// FindOddity returns the first oddity in s. Call it on names, and on whatever
// else failed to parse; in free text, all but bytes that are not UTF-8 may be meant.
func FindOddity(s string) (Oddity, bool) {
	for offset, r := range s {
		if name, plain := describe(r); name != "" {
			return Oddity{Offset: offset, Rune: r, Name: name, Plain: plain}, true
		}
	}
	return Oddity{}, false
}

func describe(r rune) (name, plain string) {
	if r < utf8.RuneSelf {
		return "", ""
	}
	switch r {
	case Placeholder:
		return "byte that is not UTF-8", ""
	case '“', '”', '„', '‟':
		return "curly quote", `"`
	case '‘', '’', '‚', '‛':
		return "curly quote", "'"
	case '\u00A0', '\u2007', '\u202F':
		return "no-break space", " "
	case '\u3000':
		return "full-width space", " "
	case '‐', '‑', '‒', '–', '—', '−':
		return "typographic dash", "-"
	}
	switch {
	case r >= '！' && r <= '～':
		return "full-width character", string(r - '！' + '!')
	case unicode.IsSpace(r):
		return "typographic space", " "
	case unicode.Is(unicode.Cf, r):
		return "invisible character", ""
	}
	return "", ""
}
