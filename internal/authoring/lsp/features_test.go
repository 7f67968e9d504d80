package lsp_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	protocol "github.com/tliron/glsp/protocol_3_16"

	"github.com/halinit/halinit/internal/testkit"
)

var project = testkit.Files{
	"db.rc": `import extra.hcl
service db /bin/db
    class storage
    onrestart restart db
on prepare && property:db.mode=fast
    setprop db.ready 1
    start "db" # not db
    write /db ${init.svc.db:-db}
`,
	"extra.hcl": `service "web" {
  command   = ["/bin/web", "${db.ready}"]
  after     = ["db"]
  class     = "storage"
  onrestart = [restart("db")]
}
on "boot && property:init.svc.db=running" {
  commands = [trigger("prepare"), class_start("storage")]
}
policy {
  allow {
    control = ["db", "db*"]
  }
}
`,
	"vendor.prop": "# db.mode=none\ndb.mode = slow\n",
}

type completion struct {
	Label    string
	TextEdit protocol.TextEdit
}

func (e *editor) complete(at protocol.TextDocumentPositionParams) []completion {
	var items []completion
	e.call("textDocument/completion", at, &items)
	return items
}

func TestCompletion(t *testing.T) {
	t.Parallel()
	e := start(t, project, `{"properties": {"given.one": "1"}}`)
	// In each text, [typed|offered] is a word being typed, and what it must be possible to make of it.
	for _, test := range []struct{ name, text, never string }{
		{"a.rc", "[|service]", "start"},
		{"a.rc", "service a /a\n[ser|service]", "user"},
		{"a.rc", "service a /a\n    [|oneshot]", "start"},
		{"a.rc", "on boot\n    [set|setprop] a 1\n", "oneshot"},
		{"a.rc", "on boot\r\n    write /𝄞 ${[db.|db.ready]}\r\n", "db"},
		{"a.rc", "on boot\n    write /a x${[|given.one]", "db"},
		{"a.rc", "on boot\n    start [w|web]", "storage"},
		{"a.rc", "on boot\n    start nothing\n    restart --only-if-running [|db]", "nothing"},
		{"a.rc", "on boot\n    restart [|db]", "boot"},
		{"a.rc", "on boot\n    class_start [|storage]", "web"},
		{"a.rc", "on boot\n    trigger [|prepare]", "property:"},
		{"a.rc", "on boot\n    chown root [sy|system]", "web"},
		{"a.rc", "on boot\n    exec - [|radio] -- /a", "web"},
		{"a.rc", "on boot\n    setprop [|db.mode]", "web"},
		{"a.rc", "on boot\n    wait_for_prop [init.s|init.svc.web] running", "web"},
		{"a.rc", "on [|post-fs-data]", "web"},
		{"a.rc", "on [ear|early-init]", "ear"},
		{"a.rc", "on boot && [|property:]", "web"},
		{"a.rc", "on property:[db|db.ready]=1", "boot"},
		{"a.rc", "on property:init.svc.[|web]=running", "db.ready"},
		{"a.rc", "service a /a\n    class main [|hal]", "web"},
		{"a.rc", "service a /a\n    user [|system]", "web"},
		{"a.rc", "service a /a\n    group system \\\n        [in|inet]", "web"},
		{"a.rc", "service a /a\n    capabilities KILL [NET|NET_RAW]", "system"},
		{"a.rc", "service a /a\n    ioprio [|idle]", "system"},
		{"a.rc", "service a /a\n    onrestart [|restart]", "oneshot"},
		{"a.rc", "service a /a\n    onrestart stop \"[d|db]", "oneshot"},
		{"a.hcl", "[|policy]", "user"},
		{"a.hcl", "service \"a\" {\n  [mem|memcg_limit_in_bytes]\n}", "start"},
		{"a.hcl", "service \"a\" {\n  after = [\"db\",\n  user = \"x\"\n  [|command]", "start"},
		{"a.hcl", "service \"a\" {\n  user = \"[|system]\"\n}", "web"},
		{"a.hcl", "service \"a\" {\n  user = \"open\n  after = [\"db\", \"[w|web]", "system"},
		{"a.hcl", "service \"a\" {\n  oneshot = [|true]\n}", "system"},
		{"a.hcl", "service \"a\" {\n  socket \"s\" {\n    [|mode]\n  }\n}", "oneshot"},
		{"a.hcl", "service \"a\" {\n  socket \"s\" { group = \"[|inet]\" }\n}", "oneshot"},
		{"a.hcl", "service \"a\" {\n  command = [\"/a\", \"$${[|db.mode]:-x}\"]\n}", "web"},
		{"a.hcl", "service \"a\" {\non \"[|boot]\" {", "web"},
		{"a.hcl", "on \"boot\" {\n  commands = [\n    start(\"db\"),\n    [|mkdir]\n  ]\n}", "oneshot"},
		{"a.hcl", "on \"boot\" {\n  commands = [start(\"[|web]\"", "storage"},
		{"a.hcl", "policy {\n  deny {\n    users = [\"[|radio]\"]", "web"},
	} {
		bar := strings.Index(test.text, "|")
		opening, closing := strings.LastIndex(test.text[:bar], "["), bar+strings.Index(test.text[bar:], "]")
		before, typed, offered, after := test.text[:opening], test.text[opening+1:bar], test.text[bar+1:closing], test.text[closing+1:]
		items := e.complete(e.write(test.name, before+typed+caret+after))
		index := func(label string) int {
			return slices.IndexFunc(items, func(item completion) bool { return item.Label == label })
		}
		if index(offered) < 0 || index(test.never) >= 0 {
			t.Errorf("%q: want %s and not %s among %v", test.text, offered, test.never, items)
		} else if got := e.applied(test.name, items[index(offered)].TextEdit); got != before+offered+after {
			t.Errorf("%q became %q", test.text, got)
		}
		e.close(test.name)
	}
	for _, text := range []string{"# start ‸", "on boot\n    start db # ‸", "service ‸", "service a /‸", "on boot\n    write /a $${‸"} {
		if items := e.complete(e.write("a.rc", text)); len(items) > 0 {
			t.Errorf("%q offers %v", text, items)
		}
	}
}

func TestHover(t *testing.T) {
	t.Parallel()
	e := start(t, project, "null")
	for _, test := range []struct{ name, text, want string }{
		{"a.rc", "service a /a\n    us‸er", "user USER\n```\nRun as this user"},
		{"a.rc", "service a /a\n    after‸ db", "Only halinit has it"},
		{"a.rc", "service a /a\n    onrestart ‸chown a", "chown USER [GROUP] PATH"},
		{"a.rc", "on boot\n    chr‸oot /", "dropped it after version 5.1"},
		{"a.rc", "o‸n boot", "on TRIGGER"},
		{"a.rc", "on boot\n    start d‸b", "service db /bin/db\n    class storage\n    onrestart restart db\n```\n`db.rc:2`"},
		{"a.hcl", "service \"a\" { pids_m‸ax = 1 }", "pids.max COUNT"},
		{"a.rc", "on boot\n    write /us‸er 1", ""},
	} {
		var hover struct{ Contents protocol.MarkupContent }
		e.call("textDocument/hover", e.write(test.name, test.text), &hover)
		if got := hover.Contents.Value; !strings.Contains(got, test.want) || test.want == "" && got != "" {
			t.Errorf("%q shows %q, want %q", test.text, got, test.want)
		}
	}
}

func (e *editor) places(method string, at protocol.TextDocumentPositionParams, declarations bool) []string {
	var locations []protocol.Location
	e.call(method, protocol.ReferenceParams{TextDocumentPositionParams: at, Context: protocol.ReferenceContext{IncludeDeclaration: declarations}}, &locations)
	var places []string
	for _, l := range locations {
		places = append(places, strings.TrimSpace(fmt.Sprintf("%s:%d %s", e.name(l.URI), l.Range.Start.Line+1, e.slice(e.name(l.URI), l.Range))))
	}
	return places
}

func TestDefinitionsAndReferences(t *testing.T) {
	t.Parallel()
	e := start(t, project, "null")
	for text, want := range map[string][2]string{
		"on boot\n stop d‸b":                     {"db.rc:2 db", "a.rc:2 db, db.rc:4 db, db.rc:7 db, db.rc:8 db, extra.hcl:3 db, extra.hcl:5 db, extra.hcl:7 db, extra.hcl:12 db"},
		"on boot\n class_stop ‸storage":          {"db.rc:3 storage, extra.hcl:4 storage", "a.rc:2 storage, extra.hcl:8 storage"},
		"on boot\n trigger prepare‸":             {"db.rc:5 prepare", "a.rc:2 prepare, extra.hcl:8 prepare"},
		"on property:‸db.ready=1":                {"db.rc:6 db.ready", "a.rc:1 db.ready, extra.hcl:2 db.ready"},
		"on boot\n write /a ${db.m‸ode}":         {"vendor.prop:2 db.mode", "a.rc:2 db.mode, db.rc:5 db.mode"},
		"import ./ex‸tra.hcl":                    {"extra.hcl:1", "a.rc:1 ./extra.hcl, db.rc:1 extra.hcl"},
		"import /vendor/etc/d${ro.hardware}.rc‸": {"db.rc:1", "a.rc:1 /vendor/etc/d${ro.hardware}.rc"},
		"on boot\n write /a d‸b":                 {},
	} {
		at := e.write("a.rc", text)
		definitions, references := e.places("textDocument/definition", at, false), e.places("textDocument/references", at, false)
		equal(t, []string{strings.Join(definitions, ", "), strings.Join(references, ", ")}, want[:]...)
		if all := e.places("textDocument/references", at, true); len(all) != len(definitions)+len(references) {
			t.Errorf("%q: with the definitions, the references are %q", text, all)
		}
	}
}

func TestRename(t *testing.T) {
	t.Parallel()
	e := start(t, project, "null")
	testkit.Files{"late.rc": "on boot\n    stop db\n"}.Write(t, e.dir)
	var edit protocol.WorkspaceEdit
	e.call("textDocument/rename", protocol.RenameParams{TextDocumentPositionParams: e.write("a.rc", "on property:init.svc.d‸b=stopped\r\n    stop d\\b\r\n"), NewName: "store"}, &edit)
	for name, want := range map[string]string{
		"a.rc":      "on property:init.svc.store=stopped\r\n    stop store\r\n",
		"late.rc":   "on boot\n    stop store\n",
		"db.rc":     strings.NewReplacer("service db", "service store", "restart db", "restart store", `"db"`, `"store"`, "svc.db", "svc.store").Replace(project["db.rc"]),
		"extra.hcl": strings.NewReplacer(`"db"`, `"store"`, "svc.db", "svc.store").Replace(project["extra.hcl"]),
	} {
		equal(t, []string{e.applied(name, edit.Changes[e.uri(name)]...)}, want)
	}
	for _, test := range [][3]string{
		{"on boot\n stop d‸b", "web", "already defined at " + e.dir + "/extra.hcl:1"},
		{"on boot\n stop d‸b", "a b", "invalid service name"},
		{"on boot\n stop zyg‸ote", "z", "no file of the workspace defines"},
		{"on bo‸ot", "z", "only a service"},
	} {
		err := e.conn.Call(t.Context(), "textDocument/rename", protocol.RenameParams{TextDocumentPositionParams: e.write("a.rc", test[0]), NewName: test[1]}, nil)
		testkit.Contains(t, fmt.Sprint(err), test[2])
	}
}

func (e *editor) outline(name string) []string {
	var sections []protocol.DocumentSymbol
	e.call("textDocument/documentSymbol", protocol.DocumentSymbolParams{TextDocument: e.id(name)}, &sections)
	var lines []string
	for _, section := range sections {
		line := fmt.Sprintf("%d-%d %s:", section.Range.Start.Line+1, section.Range.End.Line+1, section.Name)
		for i, symbol := range append([]protocol.DocumentSymbol{section}, section.Children...) {
			// Editors refuse a whole outline for one such fault.
			if !strings.Contains(e.slice(name, symbol.Range), e.slice(name, symbol.SelectionRange)) || strings.TrimSpace(symbol.Name) == "" {
				e.tb.Errorf("%+v in %q", symbol, e.text(name))
			}
			if i > 0 {
				line += " " + symbol.Name
			}
		}
		lines = append(lines, line)
	}
	return lines
}

func TestOutline(t *testing.T) {
	t.Parallel()
	e := start(t, project, "null")
	equal(t, e.outline("db.rc"), "1-1 import extra.hcl:", "2-4 db: class onrestart", "5-8 on prepare && property:db.mode=fast: setprop start write")
	equal(t, e.outline("extra.hcl"), "1-6 web: after class onrestart", "7-9 on boot && property:init.svc.db=running: trigger class_start", "10-14 policy: allow")
}

func (e *editor) tokens(name string) []string {
	var result protocol.SemanticTokens
	e.call("textDocument/semanticTokens/full", protocol.SemanticTokensParams{TextDocument: e.id(name)}, &result)
	var tokens []string
	var last protocol.Range
	for token := range slices.Chunk(result.Data, 5) {
		at := protocol.Position{Line: last.Start.Line + token[0], Character: token[1]}
		if token[0] == 0 {
			if at.Character += last.Start.Character; at.Character < last.End.Character {
				e.tb.Errorf("tokens overlap at %+v in %q", at, e.text(name))
			}
		}
		last = protocol.Range{Start: at, End: protocol.Position{Line: at.Line, Character: at.Character + token[2]}}
		tokens = append(tokens, e.legend[token[3]]+" "+e.slice(name, last))
	}
	return tokens
}

func TestSemanticTokens(t *testing.T) {
	t.Parallel()
	e := start(t, nil, "null")
	e.write("a.rc", "on boot && property:a=1 # 𝄞\r\n  write /𝄞${b} \"x\r\ny\" # z\r\nservice s /s\r\n  user root")
	equal(t, e.tokens("a.rc"), "keyword on", "event boot", "operator &&", "operator property:", "variable a", "string =1", "comment # 𝄞",
		"function write", "string /𝄞${", "variable b", "string }", "string x", "string y", "comment # z",
		"keyword service", "class s", "string /s", "property user", "parameter root")
	e.write("a.hcl", "/* a\nb */ service \"s\" { priority = 1 } // c")
	equal(t, e.tokens("a.hcl"), "comment /* a", "comment b */", "keyword service", "class s", "property priority", "number 1", "comment // c")
}

func (e *editor) formatted(name string) string {
	var edits []protocol.TextEdit
	e.call("textDocument/formatting", protocol.DocumentFormattingParams{TextDocument: e.id(name)}, &edits)
	return e.applied(name, edits...)
}

func TestFormatting(t *testing.T) {
	t.Parallel()
	e := start(t, nil, "null")
	for _, test := range [][3]string{
		{"a.rc", "# 𝄞\non   boot\n start  a\nservice a /a", "# 𝄞\non boot\n    start a\n\nservice a /a\n"},
		{"a.rc", "\uFEFFon  boot\r\n    start a\r\n\tstop a\r\n\r\n\r\n", "\uFEFFon boot\r\n    start a\r\n    stop a\r\n"},
		{"a.rc", "on boot\n    start a\n", "on boot\n    start a\n"},
		{"a.hcl", "service \"a\" {\ncommand=\"/a\"\n}", "service \"a\" {\n  command = \"/a\"\n}\n"},
		{"a.rc", "on boot\n strat a\n", "on boot\n strat a\n"},
	} {
		e.write(test[0], test[1])
		equal(t, []string{e.formatted(test[0])}, test[2])
	}
	testkit.Contains(t, e.told(), `line 2: unknown command "strat"`)
}

func TestQuickFixes(t *testing.T) {
	t.Parallel()
	e := start(t, testkit.Files{"defs.rc": "service database /db\n    class storage\non prepare\n    class_start storage\n"}, "null")
	for _, test := range [][4]string{
		{"a.rc", "service a /a\n    %s root\n", "usr", "user"},
		{"a.rc", "service a /a\n    %s database\n", "depends_on", "after"},
		{"a.rc", "service a /a\n    %s\n", "ONESHOT", "oneshot"},
		{"a.rc", "service a /a\r\n    group system \\\r\n  %s\r\n", "raido", "radio"},
		{"a.rc", "service a /a\n    capabilities KILL %s\n", "CAP_NET_RAW", "NET_RAW"},
		{"a.rc", "service a /a\n    socket s %s+listen 0600\n", "strem", "stream"},
		{"a.rc", "service a /a\n    onrestart %s database\n", "restrat", "restart"},
		{"a.rc", "%s a /a\n", "servce", "service"},
		{"a.rc", "import ./%s\n", "dfes.rc", "defs.rc"},
		{"a.rc", "on %s\n    start database\n", "proprty:a=1", "property:a=1"},
		{"a.rc", "on %s\n    start database\n", "a=1", "property:a=1"},
		{"a.rc", "on boot\n    start \"%s\" # databse\n", "databse", "database"},
		{"a.rc", "on boot\n    class_start %s\n", "storge", "storage"},
		{"a.hcl", "service \"a\" {\n  command = \"/𝄞\"\n  after = [\"database\", \"%s\"]\n}\n", "databse", "database"},
		{"a.hcl", "on \"boot\" { commands = [%s(\"database\")] }\n", "strat", "start"},
	} {
		e.write(test[0], fmt.Sprintf(test[1], test[2]))
		equal(t, []string{e.applied(test[0], e.fixes(test[0])...)}, fmt.Sprintf(test[1], test[3]))
		e.close(test[0])
	}
}
