package dynamic

// A HIDL string is any bytes, and a JSON string is Unicode. So a byte that is not
// UTF-8 is written as a lone surrogate, \udc80 to \udcff, as Python does it.

import (
	"encoding/json"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// Quote returns text as a JSON string.
func Quote(text string) json.RawMessage { return appendString(nil, text) }

// appendString escapes more than JSON demands, so that the text is safe on a terminal.
func appendString(out []byte, text string) []byte {
	out = append(out, '"')
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		switch {
		case r == utf8.RuneError && size == 1:
			out = fmt.Appendf(out, `\udc%02x`, text[0])
		case r == '"' || r == '\\':
			out = append(out, '\\', byte(r))
		case r == '\n':
			out = append(out, `\n`...)
		case unicode.IsGraphic(r):
			out = append(out, string(r)...)
		default:
			for _, unit := range utf16.AppendRune(nil, r) {
				out = fmt.Appendf(out, `\u%04x`, unit)
			}
		}
		text = text[size:]
	}
	return append(out, '"')
}

// escapes matches each escape, a surrogate pair as one. Its group is a stray byte.
var escapes = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`(?i)\\(?:ud[89ab]..\\ud[c-f]..|udc([89a-f].)|.)`)
})

// parseString is the reverse of appendString.
func parseString(value json.RawMessage) (string, error) {
	text, err := unmarshal[string](value, "a string")
	if err != nil || !strings.ContainsRune(text, utf8.RuneError) {
		return text, err
	}
	var exact []byte
	from := 1
	addUpTo := func(end int) {
		part, _ := unmarshal[string](fmt.Appendf(nil, `"%s"`, value[from:end]), "") // The whole is sound.
		exact = append(exact, part...)
	}
	for _, at := range escapes().FindAllSubmatchIndex(value, -1) {
		if at[2] >= 0 {
			addUpTo(at[0])
			stray, _ := strconv.ParseUint(string(value[at[2]:at[3]]), 16, 8) // So are its escapes.
			exact, from = append(exact, byte(stray)), at[1]
		}
	}
	addUpTo(len(value) - 1)
	return string(exact), nil
}
