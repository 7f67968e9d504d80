// Package rewrite formats and translates script files, for fmt and convert.
package rewrite

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/halinit/halinit/internal/authoring/importer"
	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/textfile"
	"github.com/halinit/halinit/rcparse"
)

// Formats are those that Convert writes, and Sources those that it reads.
var (
	Formats = []string{"rc", "hcl", "json"}
	Sources = []string{"rc", "hcl", "json", "supervisord", "procfile"}
)

// Streams are where results and diagnostics go.
type Streams struct{ Out, Err io.Writer }

func (s Streams) report(list rcparse.Diagnostics, path string, raw []byte) error {
	source := func(file string) string {
		if file != path {
			return ""
		}
		text, _ := textfile.Decode(raw) // The list has the error.
		return text.Content
	}
	return diag.Printer{Source: source, Color: diag.WantsColor(s.Err)}.Print(s.Err, diag.List(list))
}

// Convert prints a file in one of the Formats, and reports whether all of it
// could be. What is in error is left out. With no source given, the name decides.
func (s Streams) Convert(path, source, format string) (complete bool, err error) {
	raw, err := textfile.ReadRawFile(path)
	if err != nil {
		return false, fmt.Errorf("cannot convert %s: %w", path, withoutPath(err, path))
	}
	file, list := reader(cmp.Or(source, sourceOf(path, raw)))(path, raw)
	var out []byte
	var lost rcparse.Diagnostics
	switch format {
	case "rc":
		out, lost = file.RC()
	case "hcl":
		out, lost = file.HCL()
	default:
		out = file.JSON()
	}
	list = append(list, lost...)
	for i, d := range list {
		if strings.TrimSuffix(d.File, filepath.Ext(d.File)) == path {
			list[i].File = path // It was parsed under a longer name.
		}
	}
	_, err = s.Out.Write(out)
	return list.Err() == nil, errors.Join(err, s.report(list, path, raw))
}

// sourceOf goes by a file's name. As an rc file too may end in .conf, that takes a section as well.
func sourceOf(path string, raw []byte) string {
	name := strings.ToLower(filepath.Base(path))
	text, _ := textfile.Decode(raw) // The reader reports it.
	switch extension := strings.TrimPrefix(filepath.Ext(name), "."); {
	case extension == "rc", extension == "hcl", extension == "json":
		return extension
	case strings.HasPrefix(name, "procfile"), extension == "procfile":
		return "procfile"
	case strings.HasPrefix(name, "supervisor"), (extension == "conf" || extension == "ini") && hasSection(text.Content):
		return "supervisord"
	}
	return "rc"
}

func hasSection(content string) bool {
	for line := range strings.Lines(content) {
		if line = strings.TrimSpace(line); line != "" && line[0] != '#' && line[0] != ';' {
			return line[0] == '['
		}
	}
	return false
}

func reader(source string) importer.Reader {
	switch source {
	case "json":
		return importer.JSON
	case "supervisord":
		return importer.Supervisord
	case "procfile":
		return importer.Procfile
	}
	// The parser goes by the name.
	return func(path string, raw []byte) (*rcparse.File, rcparse.Diagnostics) {
		if strings.EqualFold(filepath.Ext(path), ".hcl") != (source == "hcl") {
			path += "." + source
		}
		return rcparse.Parse(path, raw)
	}
}

// withoutPath drops from an error the path that the message has named already.
func withoutPath(err error, path string) error {
	if pathErr, ok := errors.AsType[*os.PathError](err); ok && pathErr.Path == path {
		return pathErr.Err
	}
	return err
}

// Mode is what Format does with the result.
type Mode struct {
	Write bool // replace the file if it differs
	Check bool // print its name and fail if it differs
}

// Format formats each file, and reports whether all went well. With the zero
// Mode it prints them. A file that fails does not hold up the others.
func (s Streams) Format(paths []string, mode Mode) bool {
	allGood := true
	for _, path := range paths {
		good, err := s.formatFile(path, mode)
		if err != nil {
			fmt.Fprintf(s.Err, "halinit: cannot format %s: %v\n", path, withoutPath(err, path))
		}
		allGood = allGood && good && err == nil
	}
	return allGood
}

func (s Streams) formatFile(path string, mode Mode) (bool, error) {
	raw, err := textfile.ReadRawFile(path)
	if err != nil {
		return false, err
	}
	out, list := rcparse.Format(path, raw)
	switch {
	case list.Err() != nil:
		return false, errors.Join(s.report(list, path, raw), errors.New("it has errors, and is left as it is"))
	case mode == Mode{}:
		_, err = s.Out.Write(out)
		return true, err
	case bytes.Equal(raw, out):
		return true, nil
	case mode.Write:
		err = replace(path, out)
	}
	if mode.Check {
		fmt.Fprintln(s.Out, path)
	}
	return !mode.Check, err
}
