package rcparse

import (
	"strings"

	"github.com/halinit/halinit/internal/text/textfile"
)

// quote spells text as one rc token.
func quote(text string) string {
	_, odd := textfile.FindOddity(text)
	switch {
	case text != "" && text[0] != '#' && !odd && !strings.ContainsAny(text, " \t\r\n\"\\"):
		return text
	case !strings.ContainsAny(text, "\"\r\n"):
		return `"` + text + `"`
	}
	// Quotes cannot hold a quote, and would spread a newline over two lines, so
	// those are escaped between quoted pieces.
	var token strings.Builder
	for {
		n := strings.IndexAny(text, "\"\r\n")
		if n < 0 {
			n = len(text)
		}
		if n > 0 {
			token.WriteString(quote(text[:n]))
		}
		if n == len(text) {
			return token.String()
		}
		token.WriteString(map[byte]string{'"': `\"`, '\r': `\r`, '\n': `\n`}[text[n]])
		text = text[n+1:]
	}
}

func joinTokens(texts []string) string {
	quoted := make([]string, len(texts))
	for i, text := range texts {
		quoted[i] = quote(text)
	}
	return strings.Join(quoted, " ")
}
