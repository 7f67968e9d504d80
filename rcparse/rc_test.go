package rcparse_test

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/halinit/halinit/internal/testkit/diagtest"
	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/rcparse"
)

// parse reads a fixture that carries its expected diagnostics.
func parse(t *testing.T, name, src string) *rcparse.File {
	t.Helper()
	file, diags := rcparse.Parse(name, []byte(src))
	diagtest.Match(t, "", map[string]string{name: src}, diag.List(diags))
	return file
}

// means compares a file with the rc text that says the same.
func means(t *testing.T, file *rcparse.File, rc string) {
	t.Helper()
	if diff := cmp.Diff(string(parse(t, "want.rc", rc).JSON()), string(file.JSON())); diff != "" {
		t.Errorf("-want +got:\n%s", diff)
	}
}

func TestTokens(t *testing.T) {
	for src, want := range map[string][]string{
		"a \t\r b\n":            {"a", "b"},
		"a#b #c\n":              {"a#b"},
		"a # b \\\n":            {"a"},
		`a"b c"d ""`:            {"ab cd", ""},
		`"a\n\" b`:              {`a\n\`, "b"},
		"\"a\n # b\"":           {"a\n # b"},
		`\n\r\t\\\"\ \x\é \#`:   {"\n\r\t\\\" xé", "#"},
		"a\\\n  b":              {"ab"},
		"a \\\r\n \t b\r\n":     {"a", "b"},
		"a \\\n\n":              {"a", ""},
		"a \\\n # b":            {"a", "#", "b"},
		"a\\\rb\n":              {"ab"},
		`'a b'`:                 {"'a", "b'"},
		"${a} $b $$ \\$ \xe9\n": {"${a}", "$b", "$$", "$", "\xe9"},
	} {
		file, diags := rcparse.Parse("a.rc", []byte("\nservice s /bin/s "+src))
		if diags.Err() != nil || !slices.Equal(file.Services[0].Args[1:], want) {
			t.Errorf("%q: got %q, want %q\n%s", src, file.JSON(), want, diags)
		}
	}
}

func TestPositions(t *testing.T) {
	file := parse(t, "a.rc", "service a /bin/é \"x\ny\" \\\n\t-v\n  onrestart  start b\n")
	service := file.Services[0]
	got := []string{
		service.Pos.String(), service.ArgPos(1).String(), service.ArgPos(2).String(),
		service.Options[0].Pos.String(), service.Options[0].Nested().ArgPos(0).String(),
	}
	if want := []string{"a.rc:1:9", "a.rc:1:18", "a.rc:3:2", "a.rc:4:3", "a.rc:4:20"}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestAnErrorCostsItsLineOrSection(t *testing.T) {
	file := parse(t, "a.rc", `
start a #= error misplaced outside any section
import /a /b #= error argument-count
import /c
    oneshot #= error misplaced outside any section
service a /bin/a
    usr root #= error unknown-option unknown option "usr"; did you mean "user"?
    User root #= error unknown-option keywords are lower case
    mkdir /x #= error misplaced is a command
    user a b #= error argument-count user takes 1 argument, found 2
    priority 99 #= error bad-value
    onrestart restrat b #= error unknown-command did you mean "restart"?
    // why #= error unknown-option a comment starts with
    class main
Service b /bin/b #= error unknown-section keywords are lower case; did you mean "service"?
    disabled
sevrice c /bin/c #= error unknown-section did you mean "service"?
    disabled
service d #= error argument-count
    oneshot
    oneshto #= error unknown-option
service e/f /bin/e #= error bad-value invalid service name
on boot && property:a=1
    oneshot #= error misplaced is a service option
    chown a #= error argument-count usage: chown USER [GROUP] PATH
    start a
on #= error bad-trigger
    start a
on boot init #= error bad-trigger expected "&&"
on boot || init #= error bad-trigger one action for each
on boot && init #= error bad-trigger at most one event
on property:a=1 && property:a=2 #= error bad-trigger
on property:a #= error bad-trigger property:NAME=VALUE
on a.b=1 #= error bad-trigger did you mean "property:a.b=1"?
on propery:a.b=1 #= error bad-trigger did you mean "property:a.b=1"?
on early.init #= error bad-trigger
on init && #= warning bad-trigger
`)
	means(t, file, "import /c\nservice a /bin/a\nclass main\non boot && property:a=1\nstart a\non init")
	if got := len(file.Services[0].Skipped); got != 7 {
		t.Errorf("%d options were skipped, want 7", got)
	}
}

func TestSlipsAreNamed(t *testing.T) {
	for _, test := range []struct{ src, want string }{
		{"on boot\n setprop a “b c”", `2:12: error: setprop takes 2 arguments, found 3; the line has a curly quote (U+201C); type " instead`},
		{"on boot\n setprop a “b”", "2:12: warning: \"“b”\" has a curly quote"},
		{"on boot\n setprop a \"b”", "2:12: error: this quote is never closed: the line has a curly quote"},
		{"on boot\n start\u00a0a", "2:2: error: unknown command \"start\\u00a0a\"; the line has a no-break space"},
		{"on boot\n\u00a0 start a", "no-break space"},
		{"service\u00a0a /bin/a\n oneshot", "1:1: error: unknown section \"service\\u00a0a\"; the line has a no-break space"},
		{"service a /bin/a –v", "typographic dash"},
		{"service a /bin/a \"caf\xe9\"", "save the file as UTF-8"},
		{"service a /bin/a \\ \n  -v\n oneshot", "1:18: error: a space follows this backslash"},
		{"service a /bin/a \\ # why\n  -v", "1:18: error: a comment follows this backslash"},
		{"service a /bin/a\\ \n", "1:17: warning: a space follows this backslash"},
		{"service a /bin/a \\\n\n oneshot", "1: warning: the backslash continues onto a blank line"},
		{"service a /bin/a \\\n # -v\n", "2:2: warning: \"#\" starts no comment"},
		{"service a /bin/sh -c 'echo a'", "1:22: warning: single quotes"},
		{`service a /bin/sh -c "echo \"a"`, `\" ends them`},
		{"service a /bin/a \"x\nservice b /bin/b \"y", "1:18: warning: this quote runs on to line 2"},
		{"service a /bin/a\n depends_on b", `did you mean "after"?`},
		{"service a /bin/a\n User=root", `write "user" and then a space`},
		{"service a /bin/a\n restart always", `restarts unless it is "oneshot"`},
		{"service \"a\" {\n command = \"/bin/a\"\n}", "1:13: error: an rc file has no braces"},
		{"on boot\n env A 1", `did you mean "export"?`},
		{"on boot&&property:a=1", `put spaces around "&&"`},
		{"on property:a = 1", `no spaces around "="`},
		{"on boot\n\x00", "a.rc: error: not a text file: line 2 has a NUL byte"},
		{strings.Repeat("#", 17<<20), "a.rc: error: the file is larger than the limit of 16 MiB"},
	} {
		if _, diags := rcparse.Parse("a.rc", []byte(test.src)); len(diags) != 1 || !strings.Contains(diags.String(), test.want) {
			t.Errorf("%.80q:\ngot  %s\nwant %s", test.src, diags, test.want)
		}
	}
}

func TestAFileForUeventdIsNamed(t *testing.T) {
	parse(t, "ueventd.board.rc", "/dev/a 0660 root root #= error unknown-section for ueventd\n/dev/b 0660 root root")
}

func TestUnclosedQuoteIsBlamedOnItsOwnLine(t *testing.T) {
	file := parse(t, "a.rc", `on boot
    write /a "one
two"
    setprop a "b #= error unclosed-quote
    setprop c "d e"
service s /bin/s ""
`)
	means(t, file, "on boot\nwrite /a one\\ntwo\nsetprop c d\\ e\nservice s /bin/s \"\"")
}

func TestNonsenseHasBoundedDiagnostics(t *testing.T) {
	_, diags := rcparse.Parse("a.rc", []byte("on boot\n"+strings.Repeat("x", 1<<20)+strings.Repeat("\nx", 50_000)))
	if last := diags[len(diags)-1]; len(diags) != 10_001 || last.Code != "too-large" || len(diags[0].Message) > 2100 {
		t.Errorf("got %d diagnostics, the first of %d bytes, the last %s", len(diags), len(diags[0].Message), last)
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	for name, clean := range map[string]string{
		"a.rc":  "# note\nservice a /bin/a \\\n    \"x y\"\n    oneshot # note\n",
		"A.HCL": "# note\nservice \"a\" {\n    command = [\"/bin/a\", \"x y\"] /* note */\n    oneshot = true // note\n}\n",
	} {
		for variant, src := range map[string]string{
			"mark":       "\uFEFF" + clean,
			"CRLF":       strings.ReplaceAll(clean, "\n", "\r\n"),
			"CR":         strings.ReplaceAll(clean, "\n", "\r"),
			"UTF-16":     "\xff\xfe" + strings.Join(strings.Split(strings.ReplaceAll(clean, "\n", "\r\n"), ""), "\x00") + "\x00",
			"tabs":       strings.ReplaceAll(clean, "    ", "\t"),
			"no newline": strings.TrimSuffix(clean, "\n"),
			"GBK":        strings.ReplaceAll(clean, "note", "\xc6\xf4\xb6\xaf\x95\x5c"),
			"Latin-1":    strings.ReplaceAll(clean, "note", "d\xe9marr\xe9"),
		} {
			t.Run(name+"/"+variant, func(t *testing.T) {
				means(t, parse(t, name, src), "service a /bin/a \"x y\"\noneshot")
			})
		}
	}
}

func TestExpand(t *testing.T) {
	property := func(name string) string { return map[string]string{"a": "1 2", "b": "${a}"}[name] }
	for token, want := range map[string]string{
		"x${a}y${a}": "x1 2y1 2", "${b}": "${a}", "${c:-d}": "d", "${a:-d}": "1 2", "$$a$${a}": "$a${a}", "a$": "a", "": "",
	} {
		if got, err := rcparse.Expand(token, property); got != want || err != nil {
			t.Errorf("Expand(%q) = %q, %v; want %q", token, got, err, want)
		}
	}
	for token, unset := range map[string]bool{"${c}": true, "${c:-}": true, "$a": false, "${a": false, "${}": false} {
		if got, err := rcparse.Expand(token, property); err == nil || errors.Is(err, rcparse.ErrUnset) != unset {
			t.Errorf("Expand(%q) = %q, %v", token, got, err)
		}
	}
}
