// Package rcparse reads halinit's configuration, in Android's init language
// (.rc) or in HCL (.hcl), into one typed model with positions, and prints that
// model back in either spelling. It runs nothing and opens no file.
//
// As in Android's init, an error costs only its line or section: [Parse]
// always returns the rest.
package rcparse

import (
	"errors"
	"path"
	"strings"

	"github.com/halinit/halinit/internal/text/rcscan"
	"github.com/halinit/halinit/internal/text/textfile"
)

// The codes of this package's diagnostics.
const (
	codeArgumentCount  = "argument-count"
	codeBadTrigger     = "bad-trigger"
	codeBadValue       = "bad-value"
	codeEncoding       = "encoding"
	codeLookalike      = "lookalike"
	codeMisplaced      = "misplaced"
	codeSingleQuote    = "single-quote"
	codeSyntax         = "syntax"
	codeTooLarge       = "too-large"
	codeUnclosedQuote  = rcscan.CodeUnclosedQuote
	codeUnknownCommand = "unknown-command"
	codeUnknownOption  = "unknown-option"
	codeUnknownSection = "unknown-section"
	codeUntranslatable = "untranslatable"
)

// Parse reads one file: HCL if its name ends in ".hcl", and rc otherwise. The
// name appears in positions. The source may be UTF-8 or UTF-16, with any line
// ends. The file is never nil, and the diagnostics are in order.
func Parse(name string, src []byte) (*File, Diagnostics) {
	b := builder{file: &File{}}
	text, err := textfile.Decode(src)
	switch {
	case errors.Is(err, textfile.ErrTooLarge):
		b.diags.Errorf(Position{File: name}, codeTooLarge, "%v", err)
	case err != nil:
		b.diags.Errorf(Position{File: name}, codeEncoding, "%v", err)
	case isHCL(name):
		parseHCL(&b, name, text.Content)
	default:
		parseRC(&b, name, text.Content)
	}
	b.diags.Sort()
	return b.file, Diagnostics(b.diags)
}

func isHCL(name string) bool { return strings.EqualFold(path.Ext(name), ".hcl") }
