package diag

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode"

	"golang.org/x/sys/unix"
	"golang.org/x/text/width"
)

// snippetWidth is the most characters of a source line that are shown.
const snippetWidth = 160

// Printer writes diagnostics for people: each with its code, its source line
// and a mark under the column.
type Printer struct {
	// Source returns the decoded text of a file, or "" to show no source line.
	// It is asked once for each run of diagnostics in one file, and may be nil.
	Source func(file string) string
	Color  bool
}

// WantsColor reports whether w is a terminal whose user has not declined colour.
func WantsColor(w io.Writer) bool {
	file, ok := w.(*os.File)
	if !ok || os.Getenv("NO_COLOR") != "" || os.Getenv("TERM") == "dumb" {
		return false
	}
	_, err := unix.IoctlGetTermios(int(file.Fd()), unix.TCGETS)
	return err == nil
}

// Print writes the list to w.
func (p Printer) Print(w io.Writer, list List) error {
	out := bufio.NewWriter(w)
	var lines []string
	for i, d := range list {
		if p.Source != nil && (i == 0 || d.File != list[i-1].File) {
			lines = strings.Split(p.Source(d.File), "\n")
		}
		color := "1;31"
		if d.Severity == Warning {
			color = "1;33"
		}
		if place := d.Position.String(); place != "" {
			fmt.Fprint(out, p.paint("1", printable(place)+":"), " ")
		}
		fmt.Fprintln(out, p.paint(color, string(d.Severity)+":"), printable(d.Message), p.paint("2", "["+d.Code+"]"))
		if d.Line < 1 || d.Line > len(lines) || lines[d.Line-1] == "" {
			continue
		}
		text, indent := snippet(lines[d.Line-1], d.Column)
		fmt.Fprintln(out, p.paint("2", fmt.Sprintf("%5d |", d.Line)), text)
		if d.Column > 0 {
			fmt.Fprintln(out, p.paint("2", "      |"), strings.Repeat(" ", indent)+p.paint(color, "^"))
		}
	}
	return out.Flush()
}

func (p Printer) paint(attributes, text string) string {
	if !p.Color {
		return text
	}
	return "\x1b[" + attributes + "m" + text + "\x1b[0m"
}

// snippet returns the part of a line around a column, and how many terminal
// cells lie before that column.
func snippet(line string, column int) (text string, indent int) {
	at := max(column-1, 0)
	first := max(at-snippetWidth*3/4, 0)
	var out strings.Builder
	if first > 0 {
		out.WriteString("...")
		indent = len("...")
	}
	n := 0
	for _, r := range line {
		if n >= first+snippetWidth {
			out.WriteString("...")
			break
		}
		if n >= first {
			shown, cells := display(r)
			out.WriteString(shown)
			if n < at {
				indent += cells
			}
		}
		n++
	}
	return out.String(), indent
}

func display(r rune) (shown string, cells int) {
	switch kind := width.LookupRune(r).Kind(); {
	case r == '\t':
		return "    ", 4
	case !unicode.IsGraphic(r):
		return string(unicode.ReplacementChar), 1
	case unicode.Is(unicode.Mn, r):
		return string(r), 0
	case kind == width.EastAsianWide, kind == width.EastAsianFullwidth:
		return string(r), 2
	}
	return string(r), 1
}

// printable keeps a file's control characters away from the terminal.
func printable(s string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsGraphic(r) {
			return r
		}
		return unicode.ReplacementChar
	}, s)
}

// WriteJSON writes the list as {"diagnostics": [...]}.
func (l List) WriteJSON(w io.Writer) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(struct {
		Diagnostics List `json:"diagnostics"`
	}{append(List{}, l...)})
}
