package lsp_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/halinit/halinit/internal/testkit"
)

// askAll makes every request. Each answer must lie within the text, and none may be an error.
func (e *editor) askAll(name, before, after string) {
	at := e.write(name, before+caret+after)
	e.problems()
	if items := e.complete(at); len(items) > 0 {
		e.applied(name, items[0].TextEdit)
	}
	e.call("textDocument/hover", at, nil)
	e.places("textDocument/definition", at, true)
	e.places("textDocument/references", at, true)
	e.outline(name)
	e.tokens(name)
	e.formatted(name)
	for _, fix := range e.fixes(name) {
		e.applied(name, fix)
	}
}

func TestEveryStageOfTyping(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"db.rc", "extra.hcl"} {
		e := start(t, project, "null")
		for i := 0; i < len(project[name]); i += 3 {
			e.askAll(name, project[name][:i], "")
		}
	}
}

func FuzzRequests(f *testing.F) {
	for _, text := range []string{
		project["db.rc"], project["extra.hcl"], "on \\", "on \"\n", "service \"\" \\\n", "on property:\\\na=${", "on a\n exec -- \\ \n#", "\x00", "a\x00b\x00", "\uFEFF\uFEFF\r",
		"service \"a\" {\n command = <<X\n${\nX\n", "on \"\\\" && \" { commands = [a(b(c(", "}{{{{ = [ /*", "import \"\" {", "on a\n write \"\r\" \\\r\r\n",
	} {
		f.Add(text[:len(text)/2], text[len(text)/2:])
	}
	f.Fuzz(func(t *testing.T, before, after string) {
		// JSON carries only Unicode.
		valid := func(s string) string { return strings.ReplaceAll(strings.ToValidUTF8(s, "?"), caret, "") }
		e := start(t, nil, "null")
		e.askAll("a.rc", valid(before), valid(after))
		e.askAll("a.hcl", valid(before), valid(after))
	})
}

// device returns 400 scripts like a phone's: most define one service, and a few have hundreds of commands.
func device() testkit.Files {
	files := testkit.Files{}
	for i := range 400 {
		text := fmt.Sprintf(`service hal%[1]d /vendor/bin/hal%[1]d --mode ${ro.mode:-fast}
    class hal
    user system
    group system radio inet
    capabilities NET_RAW SYS_NICE
    interface vendor.acme.hal%[1]d@1.0::IThing default
    socket hal%[1]d stream 0660 system system
    onrestart restart hal%[2]d

on property:vendor.hal%[1]d.enable=1
    start hal%[1]d

on post-fs-data
`, i, (i+1)%400)
		commands := 4
		if i%20 == 0 {
			commands = 200
		}
		for n := range commands {
			text += fmt.Sprintf("    mkdir /data/vendor/hal%[1]d/%[2]d 0770 system system\n    write /sys/hal%[1]d/%[2]d 1\n", i, n)
		}
		files[fmt.Sprintf("vendor/etc/init/hal%d.rc", i)], files[fmt.Sprint("vendor/bin/hal", i)] = text, "#!/bin/sh\n"
	}
	return files
}

// BenchmarkEdit times the way from a keystroke to the diagnostics of the whole workspace, and to completions.
func BenchmarkEdit(b *testing.B) {
	for _, mode := range [][2]string{{"workspace", "null"}, {"root", `{"root": ".", "android": true}`}} {
		b.Run(mode[0], func(b *testing.B) { benchmarkEdit(b, start(b, device(), mode[1]), "vendor/etc/init/hal0.rc") })
	}
	b.Run("corpus", func(b *testing.B) {
		benchmarkEdit(b, startIn(b, testkit.Corpus(b)+"/rc", "null"), "system_core-14/rootdir/init.rc")
	})
}

func benchmarkEdit(b *testing.B, e *editor, name string) {
	text := e.text(name) + "on boot\n    "
	measure := func(what string, request func()) {
		b.Run(what, func(b *testing.B) {
			var times []time.Duration
			for b.Loop() {
				began := time.Now()
				request()
				times = append(times, time.Since(began))
			}
			slices.Sort(times)
			b.ReportMetric(times[len(times)/2].Seconds()*1000, "median-ms")
			b.ReportMetric(times[len(times)*95/100].Seconds()*1000, "p95-ms")
		})
	}
	e.fixes("none.rc")
	measure("diagnostics", func() {
		word := fmt.Sprint("unknown", e.version)
		e.write(name, text+word)
		e.fixes("none.rc")
		e.mu.Lock()
		defer e.mu.Unlock()
		if !slices.ContainsFunc(e.diagnostics[name], func(d diagnostic) bool { return strings.Contains(d.Message, word) }) {
			b.Errorf("no diagnostic names %s", word)
		}
	})
	at := e.write(name, text+"start "+caret)
	e.fixes("none.rc")
	measure("completion", func() {
		if len(e.complete(at)) < 100 {
			b.Error("few services are offered")
		}
	})
}
