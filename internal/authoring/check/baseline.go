package check

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/textfile"
)

const baselineVersion = 1

// Baseline is a record of findings that are not to be reported again.
type Baseline struct {
	Version  int           `json:"halinit_baseline"`
	Findings []fingerprint `json:"findings"` // as often as each was found
}

// fingerprint tells a finding by all that stays when lines are moved or laid out anew.
type fingerprint struct {
	// File is relative to the root, with a leading slash, or else to the current folder.
	File     string        `json:"file"`
	Section  string        `json:"section,omitempty"`
	Text     string        `json:"text,omitempty"`
	Severity diag.Severity `json:"severity"`
	Code     string        `json:"code"`
	// Message lacks the advice, and the numbers of lines.
	Message string `json:"message"`
}

// fingerprints returns that of each finding.
func fingerprints(list diag.List, texts *sources) []fingerprint {
	here, _ := os.Getwd() // Without it, names stay as they are.
	lineNumber := regexp.MustCompile(`(\.\w+|\bline)[: ]\d+\b`)
	prints := make([]fingerprint, len(list))
	for i, d := range list {
		file, message := d.File, d.Message
		if !filepath.IsAbs(file) {
			file = filepath.Join(here, file)
		}
		message, _, _ = strings.Cut(message, "; ")
		for _, top := range [][2]string{{texts.root.Dir(), "/"}, {here, ""}} {
			if below, found := strings.CutPrefix(file+"/", top[0]+"/"); found && len(top[0]) > 1 {
				file = top[1] + strings.TrimSuffix(below, "/")
			}
			if len(top[0]) > 1 {
				message = withoutFolder(message, top[0], top[1])
			}
		}
		source := texts.get(d.File)
		prints[i] = fingerprint{
			File: textfile.Scrub(file), Section: textfile.Scrub(source.section(d.Line)), Text: textfile.Scrub(strings.Join(wordsOf(source.line(d.Line)), " ")),
			Severity: d.Severity, Code: d.Code, Message: textfile.Scrub(lineNumber.ReplaceAllString(withoutFolder(message, ".", ""), "$1")),
		}
	}
	return prints
}

// known returns those of the findings that the baseline has. Of several that are alike, the first count.
func (b *Baseline) known(list diag.List, texts *sources) map[diag.Diagnostic]bool {
	left := map[fingerprint]int{}
	for _, recorded := range b.Findings {
		left[recorded]++
	}
	known := map[diag.Diagnostic]bool{}
	for i, found := range fingerprints(list, texts) {
		known[list[i]] = left[found] > 0
		left[found]--
	}
	return known
}

// ReadBaseline reads what [Report.WriteBaseline] wrote.
func ReadBaseline(name string) (*Baseline, error) {
	text, err := textfile.ReadFile(name)
	if errors.Is(err, os.ErrNotExist) {
		return nil, fmt.Errorf("there is no baseline %s; make one with --write-baseline", name)
	} else if err != nil {
		return nil, fmt.Errorf("cannot read the baseline: %w", err)
	}
	var b Baseline
	err = json.Unmarshal([]byte(text.Content), &b)
	switch syntax, isSyntax := errors.AsType[*json.SyntaxError](err); {
	case isSyntax && strings.Contains(text.Content, `"halinit_baseline"`):
		return nil, fmt.Errorf("%s:%d: the baseline is damaged: %w; mend that line, or record it anew with --write-baseline",
			name, strings.Count(text.Content[:max(syntax.Offset-1, 0)], "\n")+1, err)
	case err != nil:
		return nil, fmt.Errorf("%s is not a baseline: %w", name, err)
	case b.Version == 0:
		return nil, fmt.Errorf("%s is not a baseline: it has no \"halinit_baseline\"", name)
	case b.Version != baselineVersion:
		return nil, fmt.Errorf("the baseline %s has version %d, and this halinit reads only %d", name, b.Version, baselineVersion)
	}
	return &b, nil
}

// WriteBaseline records every finding that is not silenced, and returns their number.
// It replaces no file but an empty one or another baseline, even a damaged one.
func (r *Report) WriteBaseline(name string) (int, error) {
	if info, err := os.Stat(name); err == nil && info.Mode().IsRegular() && info.Size() > 0 {
		if old, _ := textfile.ReadFile(name); !strings.Contains(old.Content, `"halinit_baseline"`) { // What cannot be read is not one.
			return 0, fmt.Errorf("%s exists and is not a baseline, so it is left as it is", name)
		}
	}
	prints := fingerprints(r.all, r.texts)
	slices.SortFunc(prints, func(a, b fingerprint) int { // Moving lines changes nothing here either.
		return cmp.Or(cmp.Compare(a.File, b.File), cmp.Compare(a.Section, b.Section), cmp.Compare(a.Text, b.Text), cmp.Compare(a.Code, b.Code), cmp.Compare(a.Message, b.Message))
	})
	var out bytes.Buffer
	if err := writeJSON(&out, Baseline{Version: baselineVersion, Findings: prints}); err != nil {
		return 0, err
	}
	if out.Len() > textfile.MaxSize {
		return 0, fmt.Errorf("%d findings are too many for a baseline, which may have %d MiB; leave some out with --ignore", len(prints), textfile.MaxSize>>20)
	}
	return len(prints), os.WriteFile(name, out.Bytes(), 0o666) //nolint:gosec // It is a file like those that it is about.
}
