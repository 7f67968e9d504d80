package rcload

import (
	"io/fs"

	"github.com/halinit/halinit/internal/text/textfile"
	"github.com/halinit/halinit/rcparse"
)

// Script is a parsed file. Loading does not change it, so one can serve many loads.
type Script struct {
	text   textfile.Text
	size   int
	parsed *rcparse.File
	diags  rcparse.Diagnostics
}

// ParseScript parses the bytes of the file that positions call name.
func ParseScript(name string, raw []byte) *Script {
	s := &Script{size: len(raw)}
	s.text, _ = textfile.Decode(raw) // Parse reports the error.
	s.parsed, s.diags = rcparse.Parse(name, raw)
	return s
}

// Supplier stands in for the disk, as an editor's unsaved text does. It returns
// nil to have the file read. info is nil for one of the Paths that does not exist.
type Supplier func(name string, info fs.FileInfo) *Script
