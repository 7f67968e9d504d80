package diag_test

import (
	"strings"
	"testing"

	"github.com/halinit/halinit/internal/text/diag"
)

func at(line, column int) diag.Position {
	return diag.Position{File: "a.rc", Line: line, Column: column}
}

func TestSortAndErr(t *testing.T) {
	var list diag.List
	list.Warnf(at(0, 0), "w", "file")
	if err := list.Err(); err != nil {
		t.Errorf("a warning gave the error %v", err)
	}
	list.Errorf(at(10, 0), "e", "late")
	list.Errorf(at(9, 2), "e", "early")
	list.Errorf(at(9, 2), "e", "early")
	list.Sort()
	if got, want := list.Err().Error(), "a.rc:9:2: error: early\na.rc:10: error: late"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func printed(t *testing.T, source string, color bool, column int, message string) string {
	var list diag.List
	list.Errorf(at(1, column), "code", "%s", message)
	var out strings.Builder
	if err := (diag.Printer{Source: func(string) string { return source }, Color: color}).Print(&out, list); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func TestMarkStandsUnderItsColumn(t *testing.T) {
	want := "a.rc:1:5: error: bad [code]\n" +
		"    1 |     启动 x\n" +
		"      |          ^\n"
	if got := printed(t, "\t启动 x", false, 5, "bad"); got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
	lines := strings.Split(printed(t, strings.Repeat("a", 5000)+"X"+strings.Repeat("b", 5000), false, 5001, "bad"), "\n")
	if len(lines[1]) > 200 || strings.Index(lines[1], "X") != strings.Index(lines[2], "^") {
		t.Errorf("a long line came out as\n%s\n%s", lines[1], lines[2])
	}
}

func TestOnlyColourReachesTheTerminal(t *testing.T) {
	if got := printed(t, "a\x1b[2J", false, 1, "b\x1b[2J"); strings.Contains(got, "\x1b") {
		t.Errorf("got %q", got)
	}
	if got := printed(t, "a", true, 1, "b"); !strings.Contains(got, "\x1b[1;31merror:") {
		t.Errorf("got %q", got)
	}
}
