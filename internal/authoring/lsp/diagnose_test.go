package lsp_test

import (
	"encoding/json"
	"errors"
	"os"
	"strings"
	"testing"

	protocol "github.com/tliron/glsp/protocol_3_16"

	"github.com/halinit/halinit/internal/authoring/lsp"
	"github.com/halinit/halinit/internal/testkit"
)

func TestUnsavedTextIsCheckedAcrossFiles(t *testing.T) {
	t.Parallel()
	e := start(t, testkit.Files{"a.rc": "service web /bin/web\n", "sub/b.rc": "on boot\n    start web\n"}, "null")
	equal(t, e.problems())
	e.write("a.rc", "service webb /bin/web\n    usr root\n")
	equal(t, e.problems(), "a.rc:2 error unknown-option usr", "sub/b.rc:2 warning unknown-service web")
	e.close("a.rc")
	equal(t, e.problems())

	e.write("never saved.rc", "on boot\n    strat web\n    start web\n")
	e.write("untitled:Untitled-1", "on boot\n    stpo web\n")
	equal(t, e.problems(), "never saved.rc:2 error unknown-command strat", "untitled:Untitled-1:2 error unknown-command stpo")
	e.close("never saved.rc")
	e.close("untitled:Untitled-1")
	equal(t, e.problems())
}

func TestChangesOnTheDiskAreSeen(t *testing.T) {
	t.Parallel()
	e := start(t, testkit.Files{"a.rc": "on boot\n    start web\n    start db\n"}, "null")
	equal(t, e.problems(), "a.rc:2 warning unknown-service web", "a.rc:3 warning unknown-service db")
	testkit.Files{"web.rc": "service web /bin/web\n"}.Write(t, e.dir)
	e.notify("workspace/didChangeWatchedFiles", protocol.DidChangeWatchedFilesParams{Changes: []protocol.FileEvent{{URI: e.uri("web.rc"), Type: 1}}})
	equal(t, e.problems(), "a.rc:3 warning unknown-service db")
	testkit.Files{"db.hcl": `service "db" { command = "/bin/db" }`}.Write(t, e.dir)
	testkit.Must(t, os.Remove(e.dir+"/web.rc"))
	e.notify("textDocument/didSave", protocol.DidSaveTextDocumentParams{TextDocument: e.id("a.rc")})
	equal(t, e.problems(), "a.rc:2 warning unknown-service web")
}

func TestAWorkspaceOfSourcesRaisesNoFalseAlarm(t *testing.T) {
	t.Parallel()
	e := start(t, testkit.Files{
		"init.rc":       "import parts\nimport /vendor/etc/init/hw/init.usb.rc\nimport /vendor/init.${ro.hardware}.rc\nimport /vendor/gone.rc\n",
		"parts/web.rc":  "service web /bin/web\n",
		"init.usb.rc":   "on boot\n    start web\n",
		"ueventd.rc":    "import /vendor/ueventd.rc\n/dev/null 0666 root root\n",
		"app/icons.rc":  "IDI_ICON ICON \"app.ico\"\n",
		"app/job.hcl":   "job \"docs\" {\n  service {\n    port = 80\n  }\n}\n",
		".git/stale.rc": "service web /bin/web\n",
		"other/web.rc":  "service db /bin/db\n",
		"other/web2.rc": "service db /bin/db\n",
		"third/web.rc":  "service db /bin/db\n",
	}, "null")
	testkit.Must(t, os.Symlink("parts/web.rc", e.dir+"/link.rc"))
	e.write("link.rc", "service web /bin/web\n")
	e.write("ueventd.rc", e.text("ueventd.rc"))
	equal(t, e.problems(), "init.rc:4 warning unresolved-import /vendor/gone.rc",
		"other/web2.rc:1 error duplicate-service db", "third/web.rc:1 warning duplicate-service db")
}

func TestFilesThatImportEachOtherAreChecked(t *testing.T) {
	t.Parallel()
	e := start(t, testkit.Files{"a.rc": "import b.rc\n", "b.rc": "import a.rc\n"}, "null")
	equal(t, e.problems(), "b.rc:1 error import-cycle a.rc")
}

func TestSettings(t *testing.T) {
	t.Parallel()
	const script = "import /etc/${board}.rc\nservice web /bin/web\n    stop_timeout 1\n"
	e := start(t, testkit.Files{"image/etc/init/web.rc": script, "image/etc/one.rc": "on boot\n    strat web\n", "notes/draft.rc": "on boot\n    stpo web\n"},
		`{"root": "image", "properties": {"board": "one"}}`)
	equal(t, e.problems(), "image/etc/init/web.rc:2 error missing-program /bin/web", "image/etc/one.rc:2 error unknown-command strat")

	// An open file that the root does not boot is checked with the whole workspace.
	e.write("notes/draft.rc", "on boot\n    stpo web\n    start web\n")
	e.write("image/etc/one.rc", "")
	e.write("image/etc/init/web.rc", strings.Replace(script, "/bin/web", "/bin/gone", 1))
	equal(t, e.problems(), "image/etc/init/web.rc:2 error missing-program /bin/gone", "notes/draft.rc:2 error unknown-command stpo")

	configure := func(settings string) []string {
		e.notify("workspace/didChangeConfiguration", protocol.DidChangeConfigurationParams{Settings: json.RawMessage(settings)})
		return e.problems()
	}
	e.close("notes/draft.rc")
	android := configure(`{"halinit": {"android": true, "properties": []}, "gopls": {}}`)
	testkit.Contains(t, strings.Join(android, "\n"), "image/etc/init/web.rc:3 error android-keyword stop_timeout", "notes/draft.rc:2")
	for settings, complaint := range map[string]string{
		`null`: "", `[]`: "", `{"gopls": {}}`: "",
		`{"halinit": {"andriod": true}}`:           `unknown field "andriod"`,
		`{"halinit": {"ignore": ["syntx"]}}`:       `did you mean "syntax"?`,
		`{"halinit": {"root": "nowhere"}}`:         "nowhere as the root",
		`{"halinit": {"properties": {"a": 1}}}`:    "each value in quotes",
		`{"halinit": {"properties": {"a b": ""}}}`: "a b",
	} {
		equal(t, configure(settings), android...)
		testkit.Contains(t, e.told(), complaint)
	}
}

func TestFindingsCanBeSilenced(t *testing.T) {
	t.Parallel()
	e := start(t, nil, `{"halinit": {"ignore": ["unknown-option"]}}`)
	e.write("a.rc", "service a /a\n    usr root\non boot\n    # halinit:ignore unknown-service\n    start b\n    start c\n")
	equal(t, e.problems(), "a.rc:6 warning unknown-service c")
}

func TestPositions(t *testing.T) {
	t.Parallel()
	e := start(t, nil, "null")
	for _, end := range []string{"\n", "\r\n", "\r"} {
		for _, mark := range []string{"", "\uFEFF"} {
			e.write("a.rc", mark+strings.ReplaceAll("on bo!ot\non init\n    write /𝄞é \\\n\t\"e\u0301𝄞\" surplus\n", "\n", end))
			e.write("b.hcl", mark+strings.ReplaceAll("on \"init\" {\n\tcommands = [write(\"/𝄞\", \"e\u0301👩‍👩‍👧\"), strat(\"x\")]\n}\n", "\n", end))
			equal(t, e.problems(), "a.rc:1 error bad-trigger bo!ot", "a.rc:4 error argument-count surplus", "b.hcl:2 error unknown-command strat")
		}
	}
	// To the editor a stray CR ends a line. To init it is a blank.
	e.write("b.hcl", "")
	e.write("a.rc", "on init\n    write /a\rb surplus\n")
	equal(t, e.problems(), "a.rc:3 error argument-count surplus")
}

func TestIncrementalEdits(t *testing.T) {
	t.Parallel()
	e := start(t, nil, "null")
	edit := func(line, from, toLine, to uint32, text string) protocol.TextDocumentContentChangeEvent {
		return protocol.TextDocumentContentChangeEvent{
			Range: &protocol.Range{Start: protocol.Position{Line: line, Character: from}, End: protocol.Position{Line: toLine, Character: to}}, Text: text,
		}
	}
	e.write("a.rc", "on init\r\n    write /𝄞 x\r\n    strat y\r\n")
	e.change("a.rc", edit(1, 14, 1, 15, "y one"), edit(1, 999, 2, 999, ""), edit(9, 0, 9, 0, "    stpo"))
	e.buffers["a.rc"] = "on init\r\n    write /𝄞 y one\r\n    stpo"
	equal(t, e.problems(), "a.rc:2 error argument-count one", "a.rc:3 error unknown-command stpo")
}

func TestTheOrderOfASession(t *testing.T) {
	t.Parallel()
	refused := func(e *editor, method, params, want string) {
		t.Helper()
		if err := e.conn.Call(t.Context(), method, json.RawMessage(params), nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gave %v, want code %s", method, err, want)
		}
	}
	early := connect(t, "/")
	refused(early, "textDocument/hover", "{}", "-32002")
	early.notify("exit", nil)
	if err := <-early.ended; !errors.Is(err, lsp.ErrNoShutdown) {
		t.Errorf("an exit with no shutdown gave %v", err)
	}

	e := start(t, nil, "null")
	refused(e, "textDocument/moniker", "{}", "-32601")
	refused(e, "textDocument/hover", `{"position": 7}`, "-32602")
	e.call("shutdown", nil, nil)
	refused(e, "textDocument/hover", "{}", "-32600")
	e.notify("exit", nil)
	testkit.Must(t, <-e.ended)
}
