package rcparse

import (
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/halinit/halinit/internal/text/suggest"
)

// foreignWords are what shells, systemd, supervisord and Compose call a keyword.
var foreignWords = map[string][]string{
	"after":        {"depends", "depends_on", "dependencies", "needs", "requires", "wants"},
	"capabilities": {"cap_add", "caps"},
	"copy":         {"cp"},
	"exec":         {"run", "sh", "sleep"},
	"export":       {"env"},
	"setenv":       {"env", "environment"},
	"symlink":      {"ln"},
	"workdir":      {"cwd", "dir", "directory", "working_dir", "workingdirectory"},
	"write":        {"echo", "touch"},
	wordCommand:    {"args", "cmd", "path", "program"},
}

// hint ends the message about an unknown keyword.
func hint(word string, known iter.Seq[string]) string {
	if strings.HasPrefix(word, "//") || strings.HasPrefix(word, ";") {
		return `; a comment starts with "#"`
	}
	name, _, assigns := strings.Cut(word, "=")
	for candidate := range known {
		switch folded := strings.ToLower(name); {
		case slices.Contains(foreignWords[candidate], folded):
			return fmt.Sprintf("; did you mean %q?", candidate)
		case folded == candidate && assigns:
			return fmt.Sprintf(`; write %q and then a space, with no "="`, candidate)
		case folded == candidate && name != candidate:
			return fmt.Sprintf(": keywords are lower case; did you mean %q?", candidate)
		}
	}
	return suggest.Hint(name, known)
}
