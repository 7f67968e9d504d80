// Package diagtest compares diagnostics with those that a fixture expects. A
// line of the fixture expects one with a comment, and more with more of them:
//
//	usr root #= error unknown-option did you mean "user"?
//
// The words after the code, if any, must be part of the message. A diagnostic
// about a whole file is expected on its first line.
package diagtest

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/halinit/halinit/internal/text/diag"
)

const marker = "#= "

// Match fails the test for each diagnostic that is missing or not expected. The
// files are named relative to dir, which may be empty.
func Match(tb testing.TB, dir string, files map[string]string, got diag.List) {
	tb.Helper()
	got = slices.Clone(got)
	for name, content := range files {
		for i, line := range strings.Split(content, "\n") {
			for _, want := range strings.Split(line, marker)[1:] {
				want = strings.TrimSpace(strings.TrimSuffix(want, "-->"))
				severity, rest, _ := strings.Cut(want, " ")
				code, words, _ := strings.Cut(rest, " ")
				at := slices.IndexFunc(got, func(d diag.Diagnostic) bool {
					return d.File == filepath.Join(dir, name) && max(d.Line, 1) == i+1 &&
						string(d.Severity) == severity && d.Code == code && strings.Contains(d.Message, words)
				})
				if at < 0 {
					tb.Errorf("%s:%d: missing: %s", name, i+1, want)
				} else {
					got = slices.Delete(got, at, at+1)
				}
			}
		}
	}
	for _, d := range got {
		tb.Errorf("not expected: %s [%s]", d, d.Code)
	}
}
