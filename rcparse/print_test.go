package rcparse_test

import (
	"bytes"
	"flag"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/halinit/halinit/internal/testkit"
	"github.com/halinit/halinit/rcparse"
)

const tidyRC = `# Licence.

import /a.${b}.rc

# The server.
service web /bin/web "a b" # inline
    class main
    class late
    # Why.
    setenv A 1
    setenv B ${b:-2}
    socket web stream 0660 root
    restart_backoff 0.5 30
    ready notify

on boot && "property:a=b c"
    write /x "say "\"hi\"
`

const tidyHCL = `# Licence.

import { path = "/a.${b}.rc" }

# The server.
service "web" { # inline
  command = ["/bin/web", "a b"]
  class   = ["main"]
  class "late" {}
  setenv = {
    # Why.
    A = "1"
    B = "$${b:-2}"
  }
  socket "web" {
    type = "stream"
    mode = "0660"
    user = "root"
  }
  restart_backoff {
    min = 0.5
    max = 30
  }
  ready = "notify"
}

on "boot" "property:a=b c" {
  commands = [
    write("/x", "say \"hi\""),
  ]
}
`

func TestTranslationKeepsComments(t *testing.T) {
	hcl, _ := parse(t, "a.rc", tidyRC).HCL()
	if diff := cmp.Diff(tidyHCL, string(hcl)); diff != "" {
		t.Error(diff)
	}
	rc, _ := parse(t, "a.hcl", tidyHCL).RC()
	if diff := cmp.Diff(strings.Replace(tidyRC, "    # Why", "\n    # Why", 1), string(rc)); diff != "" {
		t.Error(diff)
	}
}

func TestHCLRefusesWhatItWouldChange(t *testing.T) {
	file, _ := rcparse.Parse("a.rc", []byte("on boot\nwrite /a \xe9\nwrite /b e\u0301\nstart a\non \"property:a=b && c\"\n"))
	hcl, lost := file.HCL()
	if len(lost) != 3 {
		t.Errorf("got %s", lost)
	}
	means(t, parse(t, "a.hcl", string(hcl)), "on boot\nstart a")
}

const untidyRC = "\n\n  import /a.rc\n# The server.  \nservice   web\t/bin/web \\\n -a  \"b  c\"\\\n   d   # inline\n" +
	"# Why.\noneshot\n\n\n\n\t# class a\n#  class b\n  class c\non boot\n start  web"

func TestFormat(t *testing.T) {
	for name, test := range map[string]struct{ src, want string }{
		"a.rc": {untidyRC, "import /a.rc\n\n# The server.\nservice web /bin/web \\\n        -a \"b  c\"\\\n   d # inline\n" +
			"    # Why.\n    oneshot\n\n    # class a\n#  class b\n    class c\n\non boot\n    start web\n"},
		"a.hcl":      {"\nservice \"a\"{\r\ncommand=\"/a\" // caf\xe9\r\n\tuser=1\r\n}", "service \"a\" {\n  command = \"/a\" // caf\xe9\n  user    = 1\n}\n"},
		"empty.rc":   {" \n", ""},
		"broken.rc":  {"on boot\n write /a \"b\n", ""},
		"broken.hcl": {"service {", ""},
	} {
		got, diags := rcparse.Format(name, []byte(test.src))
		if broken := strings.HasPrefix(name, "broken"); string(got) != test.want || (diags.Err() != nil) != broken || (got == nil) != broken {
			t.Errorf("%s: %s\n%s", name, diags, cmp.Diff(test.want, string(got)))
		}
	}
}

type failer interface{ Fatalf(string, ...any) }

// survivesRewriting checks all that the printers promise about one file.
func survivesRewriting(t failer, name string, src []byte) {
	file, diags := rcparse.Parse(name, src)
	same := func(how, name string, text []byte) *rcparse.File {
		again, diags := rcparse.Parse(name, text)
		if diags.Err() != nil || !bytes.Equal(again.JSON(), file.JSON()) {
			t.Fatalf("%s changed the meaning:\n%s\n%q\n%s", how, diags, text, cmp.Diff(string(file.JSON()), string(again.JSON())))
		}
		return again
	}
	if rc, lost := file.RC(); len(lost) == 0 {
		same("RC", "b.rc", rc)
	}
	if hcl, lost := file.HCL(); len(lost) == 0 {
		if rc, lost := same("HCL", "b.hcl", hcl).RC(); len(lost) == 0 {
			same("HCL and back", "b.rc", rc)
		}
	}
	if diags.Err() == nil {
		once, _ := rcparse.Format(name, src)
		same("Format", name, once)
		if twice, _ := rcparse.Format(name, once); !bytes.Equal(once, twice) {
			t.Fatalf("Format is not idempotent:\n%q\n%q", once, twice)
		}
	}
}

func FuzzRC(f *testing.F) {
	f.Add([]byte(tidyRC))
	f.Add([]byte(untidyRC))
	f.Add([]byte("service a b $${c} %%{ \\\n\n critical\n onrestart exec -- a\n healthcheck 1 2 a b\n ioprio rt 1\n"))
	f.Fuzz(func(t *testing.T, src []byte) { survivesRewriting(t, "a.rc", src) })
}

func FuzzHCL(f *testing.F) {
	f.Add([]byte(tidyHCL))
	f.Add([]byte("/* a\nb */\npolicy {\n allow {\n users = [\"a\", -1]\n set = <<E\n${a}\nE\n}\n}\n"))
	f.Fuzz(func(t *testing.T, src []byte) { survivesRewriting(t, "a.hcl", src) })
}

// checkSeeded is rapid.Check with a fixed seed, unless -rapid.seed gives another.
func checkSeeded(t *testing.T, property func(*rapid.T)) {
	if seed := flag.Lookup("rapid.seed"); seed.Value.String() == seed.DefValue {
		testkit.Must(t, seed.Value.Set("1"))
	}
	rapid.Check(t, property)
}

func TestAnyLayoutSurvivesRewriting(t *testing.T) {
	pieces := []string{
		"\nservice a b", "\non boot\nlog a", "\nimport a", "\n task_profiles a", "\nlog a", "\n", "\n#", "\n  #",
		" ", "\t", "\r", "a", "#", "\"", "\"\"", "\\", "\\\n", " \\\n", "\uFEFF", "\xe9", "*/", "${",
	}
	checkSeeded(t, func(t *rapid.T) {
		start := rapid.SampledFrom([]string{"service a b", "on boot\nlog a", "#"}).Draw(t, "start")
		rest := rapid.SliceOfN(rapid.SampledFrom(pieces), 0, 12).Draw(t, "rest")
		survivesRewriting(t, "a.rc", []byte(start+strings.Join(rest, "")))
	})
}

func TestAnyTokenSurvivesRewriting(t *testing.T) {
	pieces := []string{"$", "%", "{", "}", "${a.b}", "${a:-b}", "\"", "\\", " ", "\t", "\r", "\n", "#", "n", "~", "“", "\u00a0", "\uFEFF", "\x01", "🙂"}
	token := rapid.Map(rapid.SliceOfN(rapid.SampledFrom(pieces), 0, 8), func(p []string) string { return strings.Join(p, "") })
	checkSeeded(t, func(t *rapid.T) {
		args := rapid.SliceOfN(token, 1, 3).Draw(t, "args")
		line := rcparse.Line{Keyword: "task_profiles", Args: args}.String()
		src := []byte("service a /bin/a\n" + line + "\n" + line + "\n")
		if file, diags := rcparse.Parse("a.rc", src); len(diags) > 0 || !slices.Equal(file.Services[0].Options[0].Args, args) {
			t.Fatalf("%q does not read back: %s", line, diags)
		}
		survivesRewriting(t, "a.rc", src)
	})
}

func TestCorpus(t *testing.T) {
	corpus := testkit.Corpus(t)
	counts, err := os.ReadFile(filepath.Join(corpus, "rc-counts.tsv"))
	testkit.Must(t, err)
	rows := strings.Split(strings.TrimSpace(string(counts)), "\n")[1:]
	if len(rows) != 408 {
		t.Errorf("the corpus has %d scripts", len(rows))
	}
	for _, row := range rows {
		name, _, _ := strings.Cut(row, "\t")
		src, err := os.ReadFile(filepath.Join(corpus, name))
		testkit.Must(t, err)
		file, diags := rcparse.Parse(name, src)
		got := strings.Join([]string{name, strconv.Itoa(len(file.Services)), strconv.Itoa(len(file.Actions)), strconv.Itoa(len(file.Imports))}, "\t")
		hcl, lost := file.HCL()
		if got != row || len(diags)+len(lost) > 0 {
			t.Errorf("got %q, want %q\n%s\n%s", got, row, diags, lost)
		}
		survivesRewriting(t, name, src)
		formatted, _ := rcparse.Format(name, src)
		for how, text := range map[string][]byte{"Format": formatted, "HCL": hcl} {
			if bytes.Count(text, []byte("#")) != bytes.Count(src, []byte("#")) {
				t.Errorf("%s: %s lost a comment", name, how)
			}
		}
	}
}
