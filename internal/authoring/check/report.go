package check

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/halinit/halinit/internal/text/diag"
)

// Report is the outcome of a check.
type Report struct {
	// List has the errors and then the warnings, each in the order of their places.
	List diag.List

	all   diag.List // unfolded, and with those that the baseline has
	texts *sources
}

// NameRootAs names the files below the root as the user named the root itself.
func (r *Report) NameRootAs(typed string) {
	top := r.texts.root.Dir()
	if top == "" || filepath.IsAbs(typed) {
		return
	}
	prefix := strings.TrimPrefix(filepath.Clean(typed)+"/", "./")
	for i, d := range r.List {
		if below, found := strings.CutPrefix(d.File+"/", top+"/"); found {
			r.List[i].File = filepath.Clean(prefix + below)
			r.texts.known[r.List[i].File] = r.texts.get(d.File)
		}
		r.List[i].Message = withoutFolder(d.Message, top, prefix)
	}
}

// withoutFolder puts prefix in place of a folder, in each path of a message that lies below that.
func withoutFolder(message, folder, prefix string) string {
	return strings.ReplaceAll(" "+message, " "+folder+"/", " "+prefix)[1:]
}

// mostOfACode is how many findings of one code the text shows, unless all are asked for.
const mostOfACode = 10

// WriteText writes each finding with its source line, and then their count.
func (r *Report) WriteText(w io.Writer, all bool) error {
	if len(r.List) == 0 {
		return nil
	}
	seen := map[string]int{}
	shown := slices.DeleteFunc(slices.Clone(r.List), func(d diag.Diagnostic) bool {
		seen[d.Code]++
		return !all && seen[d.Code] > mostOfACode
	})
	printer := diag.Printer{Source: func(name string) string { return r.texts.get(name).text }, Color: diag.WantsColor(w)}
	if err := printer.Print(w, shown); err != nil {
		return err
	}
	var out strings.Builder
	for _, code := range byFrequency(seen) {
		if !all && seen[code] > mostOfACode {
			fmt.Fprintf(&out, "%d more [%s] not shown; --all shows them\n", seen[code]-mostOfACode, code)
		}
	}
	_, err := io.WriteString(w, out.String()+r.totals())
	return err
}

// WriteSummary writes how many findings each code has, the most frequent first.
func (r *Report) WriteSummary(w io.Writer) error {
	if len(r.List) == 0 {
		return nil
	}
	counts, width := map[string]int{}, 0
	for _, d := range r.List {
		counts[d.Code]++
		width = max(width, len(d.Code))
	}
	var out strings.Builder
	for _, code := range byFrequency(counts) {
		fmt.Fprintf(&out, "%5d  %-*s  %s\n", counts[code], width, code, title(code))
	}
	_, err := io.WriteString(w, out.String()+r.totals())
	return err
}

func byFrequency(counts map[string]int) []string {
	return slices.SortedFunc(maps.Keys(counts), func(a, b string) int { return cmp.Or(counts[b]-counts[a], cmp.Compare(a, b)) })
}

func (r *Report) totals() string {
	return counted(r.List.Count(diag.Error), "error") + ", " + counted(r.List.Count(diag.Warning), "warning") + "\n"
}

// WriteGitHub writes the workflow commands that GitHub Actions shows as annotations.
func (r *Report) WriteGitHub(w io.Writer) error {
	data := strings.NewReplacer("%", "%25", "\r", "%0D", "\n", "%0A")
	property := strings.NewReplacer("%", "%25", "\r", "%0D", "\n", "%0A", ":", "%3A", ",", "%2C")
	var out strings.Builder
	for _, d := range r.List {
		fmt.Fprintf(&out, "::%s ", d.Severity)
		if d.File != "" {
			fmt.Fprintf(&out, "file=%s,", property.Replace(workspacePath(d.File)))
		}
		if d.Line > 0 {
			fmt.Fprintf(&out, "line=%d,", d.Line)
		}
		if d.Column > 0 {
			fmt.Fprintf(&out, "col=%d,", d.Column)
		}
		fmt.Fprintf(&out, "title=%s::%s\n", d.Code, data.Replace(d.Message))
	}
	_, err := io.WriteString(w, out.String())
	return err
}

// workspacePath names a file as CI services want it: from the current folder, if it lies below that.
func workspacePath(file string) string {
	here, _ := filepath.Abs(".") // Without it, no file lies below it.
	if below, err := filepath.Rel(here, file); err == nil && filepath.IsLocal(below) {
		return below
	}
	return filepath.Clean(file)
}

func writeJSON[T Baseline | sarifLog](w io.Writer, document T) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(document)
}
