// Package rewrite formats and translates script files, for fmt and convert.
package rewrite

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/textfile"
	"github.com/halinit/halinit/rcparse"
)

// Formats are those that Convert writes.
var Formats = []string{"rc", "hcl", "json"}

// Streams are where results and diagnostics go.
type Streams struct{ Out, Err io.Writer }

func (s Streams) report(list rcparse.Diagnostics, raw []byte) error {
	source := func(string) string {
		text, _ := textfile.Decode(raw) // The list has the error.
		return text.Content
	}
	return diag.Printer{Source: source, Color: diag.WantsColor(s.Err)}.Print(s.Err, diag.List(list))
}

// Convert prints a file in one of the Formats, and reports whether all of it
// could be. What is in error is left out.
func (s Streams) Convert(path, format string) (complete bool, err error) {
	raw, err := textfile.ReadRawFile(path)
	if err != nil {
		return false, fmt.Errorf("cannot convert %s: %w", path, withoutPath(err, path))
	}
	file, list := rcparse.Parse(path, raw)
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
	_, err = s.Out.Write(out)
	return list.Err() == nil, errors.Join(err, s.report(list, raw))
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
		return false, errors.Join(s.report(list, raw), errors.New("it has errors, and is left as it is"))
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
