package lsp_test

import (
	"context"
	"encoding/json"
	"fmt"
	"log"
	"net"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"unicode/utf16"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"github.com/sourcegraph/jsonrpc2"
	protocol "github.com/tliron/glsp/protocol_3_16"

	"github.com/halinit/halinit/internal/authoring/lsp"
	"github.com/halinit/halinit/internal/testkit"
)

// caret marks the cursor in a test's text.
const caret = "‸"

// diagnostic is the protocol's, whose own type cannot decode a code.
type diagnostic struct {
	Range         protocol.Range
	Severity      int
	Code, Message string
}

// editor is a client of a server.
type editor struct {
	tb      testing.TB
	dir     string
	conn    *jsonrpc2.Conn
	ended   chan error
	legend  []string
	buffers map[string]string // the text of each open file
	version int

	mu          sync.Mutex
	diagnostics map[string][]diagnostic // by name
	messages    string
}

func connect(tb testing.TB, dir string) *editor {
	e := &editor{tb: tb, dir: dir, ended: make(chan error, 1), buffers: map[string]string{}, diagnostics: map[string][]diagnostic{}}
	ours, theirs := net.Pipe()
	if _, timed := tb.(*testing.B); timed { // What is timed is the real program.
		cmd := exec.CommandContext(tb.Context(), testkit.Program(tb, "./cmd/halinit-lsp"))
		cmd.Stdin, cmd.Stdout = theirs, theirs
		go func() { e.ended <- cmd.Run() }()
	} else {
		go func() { e.ended <- lsp.Serve(context.Background(), theirs, log.Default()) }()
	}
	e.conn = jsonrpc2.NewConn(context.Background(), jsonrpc2.NewBufferedStream(ours, jsonrpc2.VSCodeObjectCodec{}), jsonrpc2.HandlerWithError(e.receive))
	tb.Cleanup(func() {
		e.conn.Close()
		if told := e.told(); strings.Contains(told, "internal error") {
			tb.Error(told)
		}
	})
	return e
}

// start opens a folder of files, with settings in JSON. Its name needs escapes in a URI.
func start(tb testing.TB, files testkit.Files, settings string) *editor {
	dir := filepath.Join(testkit.TempDir(tb), "my files é")
	testkit.Must(tb, os.Mkdir(dir, 0o755))
	files.Write(tb, dir)
	return startIn(tb, dir, settings)
}

func startIn(tb testing.TB, dir, settings string) *editor {
	e := connect(tb, dir)
	var result struct {
		Capabilities struct {
			SemanticTokensProvider struct{ Legend protocol.SemanticTokensLegend }
		}
	}
	e.call("initialize", json.RawMessage(fmt.Sprintf(`{"rootUri": %q, "capabilities": {"workspace": []}, "initializationOptions": %s}`, e.uri(""), settings)), &result)
	e.legend = result.Capabilities.SemanticTokensProvider.Legend.TokenTypes
	e.notify("initialized", struct{}{})
	return e
}

func (e *editor) receive(_ context.Context, _ *jsonrpc2.Conn, r *jsonrpc2.Request) (any, error) {
	var params struct {
		URI, Message string
		Diagnostics  []diagnostic
	}
	err := json.Unmarshal(*r.Params, &params)
	e.mu.Lock()
	defer e.mu.Unlock()
	if r.Method == "textDocument/publishDiagnostics" {
		e.diagnostics[e.name(params.URI)] = params.Diagnostics
	} else {
		e.messages += params.Message + "\n"
	}
	return nil, err
}

func (e *editor) told() string {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.messages
}

func (e *editor) uri(name string) string {
	if strings.HasPrefix(name, "untitled:") {
		return name
	}
	return (&url.URL{Scheme: "file", Path: filepath.Join(e.dir, name)}).String()
}

func (e *editor) name(uri string) string {
	path, _ := url.PathUnescape(uri)
	return strings.TrimPrefix(path, "file://"+e.dir+"/")
}

func (e *editor) id(name string) protocol.TextDocumentIdentifier {
	return protocol.TextDocumentIdentifier{URI: e.uri(name)}
}

func (e *editor) call(method string, params, result any) {
	e.tb.Helper()
	testkit.Must(e.tb, e.conn.Call(e.tb.Context(), method, params, result))
}

func (e *editor) notify(method string, params any) {
	e.tb.Helper()
	testkit.Must(e.tb, e.conn.Notify(e.tb.Context(), method, params))
}

// write opens a file with that text, or replaces its text. It returns where the caret was.
func (e *editor) write(name, marked string) protocol.TextDocumentPositionParams {
	before, after, _ := strings.Cut(marked, caret)
	e.version++
	if _, open := e.buffers[name]; open {
		e.change(name, protocol.TextDocumentContentChangeEventWhole{Text: before + after})
	} else {
		e.notify("textDocument/didOpen", protocol.DidOpenTextDocumentParams{
			TextDocument: protocol.TextDocumentItem{URI: e.uri(name), Version: int32(e.version), Text: before + after},
		})
	}
	e.buffers[name] = before + after
	return protocol.TextDocumentPositionParams{TextDocument: e.id(name), Position: endOf(before)}
}

func (e *editor) change(name string, changes ...any) {
	e.notify("textDocument/didChange", protocol.DidChangeTextDocumentParams{
		TextDocument: protocol.VersionedTextDocumentIdentifier{TextDocumentIdentifier: e.id(name), Version: int32(e.version)}, ContentChanges: changes,
	})
}

func (e *editor) close(name string) {
	delete(e.buffers, name)
	e.notify("textDocument/didClose", protocol.DidCloseTextDocumentParams{TextDocument: e.id(name)})
}

var lineEnd = regexp.MustCompile("\r\n|\r|\n")

func endOf(text string) protocol.Position {
	lines := lineEnd.Split(text, -1)
	return protocol.Position{Line: uint32(len(lines) - 1), Character: uint32(len(utf16.Encode([]rune(lines[len(lines)-1]))))}
}

// offset fails the test for a position that the text does not have.
func (e *editor) offset(text string, p protocol.Position) int {
	e.tb.Helper()
	start, end := 0, len(text)
	ends := lineEnd.FindAllStringIndex(text, -1)
	if int(p.Line) > len(ends) {
		e.tb.Fatalf("%+v is below the end of %q", p, text)
	}
	if p.Line > 0 {
		start = ends[p.Line-1][1]
	}
	if int(p.Line) < len(ends) {
		end = ends[p.Line][0]
	}
	units := utf16.Encode([]rune(text[start:end]))
	if int(p.Character) > len(units) {
		e.tb.Fatalf("%+v is beyond the end of its line in %q", p, text)
	}
	return start + len(string(utf16.Decode(units[:p.Character])))
}

func (e *editor) text(name string) string {
	if text, open := e.buffers[name]; open {
		return text
	}
	raw, err := os.ReadFile(filepath.Join(e.dir, name))
	testkit.Must(e.tb, err)
	return string(raw)
}

func (e *editor) slice(name string, r protocol.Range) string {
	e.tb.Helper()
	text := e.text(name)
	return text[e.offset(text, r.Start):e.offset(text, r.End)]
}

// applied returns a file's text after edits, which must be in order.
func (e *editor) applied(name string, edits ...protocol.TextEdit) string {
	e.tb.Helper()
	text := e.text(name)
	for _, edit := range slices.Backward(edits) {
		text = text[:e.offset(text, edit.Range.Start)] + edit.NewText + text[e.offset(text, edit.Range.End):]
	}
	return text
}

// fixes also makes the server publish all that is due.
func (e *editor) fixes(name string) []protocol.TextEdit {
	var actions []struct{ Edit protocol.WorkspaceEdit }
	e.call("textDocument/codeAction", protocol.CodeActionParams{TextDocument: e.id(name), Range: protocol.Range{End: protocol.Position{Line: 1 << 20}}}, &actions)
	var edits []protocol.TextEdit
	for _, action := range actions {
		edits = append(edits, action.Edit.Changes[e.uri(name)]...)
	}
	return edits
}

// problems returns each diagnostic that the editor shows, with the text that it underlines.
func (e *editor) problems() []string {
	e.tb.Helper()
	e.fixes("none.rc")
	e.mu.Lock()
	defer e.mu.Unlock()
	var shown []string
	for name, list := range e.diagnostics {
		for _, d := range list {
			severity := map[int]string{1: "error", 2: "warning"}[d.Severity]
			shown = append(shown, fmt.Sprintf("%s:%d %s %s %s", name, d.Range.Start.Line+1, severity, d.Code, e.slice(name, d.Range)))
		}
	}
	slices.Sort(shown)
	return shown
}

func equal(tb testing.TB, got []string, want ...string) {
	tb.Helper()
	if diff := cmp.Diff(want, got, cmpopts.EquateEmpty()); diff != "" {
		tb.Errorf("-want +got:\n%s", diff)
	}
}
