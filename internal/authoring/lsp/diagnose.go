package lsp

import (
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	protocol "github.com/tliron/glsp/protocol_3_16"

	"github.com/halinit/halinit/internal/authoring/check"
	"github.com/halinit/halinit/internal/boot/inputs"
	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/text/diag"
)

// findings is what check says of each file. Those of no file, such as a missing partition, are under nil.
type findings map[*file]diag.List

// diagnose checks what the root boots. Without a root, and for the open files
// that it does not boot, it checks all scripts of the workspace together.
func (s *server) diagnose() findings {
	files := s.current()
	scripts := slices.DeleteFunc(slices.Clone(files), func(f *file) bool { return !f.isScript() || !f.isOpen() && !f.looksLikeOurs() })
	found, booted := findings{}, map[*file]bool{}
	if !s.root.IsReal() {
		found, booted = s.check(nil, files)
	}
	isLeft := func(f *file) bool { return f != nil && !booted[f] && (s.root.IsReal() || f.isOpen()) }
	if !slices.ContainsFunc(scripts, isLeft) {
		return found
	}
	together, _ := s.check(s.entryPoints(scripts), files)
	for f, list := range together {
		if isLeft(f) {
			found[f] = s.withoutFoundImports(f, list, scripts)
		}
	}
	return found
}

// check runs "halinit check" on the editor's text. It also returns the files that were read.
func (s *server) check(paths []string, files []*file) (findings, map[*file]bool) {
	known, named, read := byInode(files), map[string]*file{}, map[*file]bool{}
	supply := func(name string, info fs.FileInfo) *rcload.Script {
		id, saved := inodeOf(info)
		f := known[id]
		if !saved {
			f = s.files[name]
		} else if f == nil { // An import leads out of the workspace.
			if host, err := os.Stat(name); err == nil && os.SameFile(host, info) {
				f = s.load(name)
			}
		}
		if f == nil {
			return nil
		}
		named[name], read[f] = f, true
		return f.script(name)
	}
	found := findings{}
	// On Android, the files at hand name services and events of the system's own.
	options := check.Options{Android: s.android, Ignore: s.ignore, Complete: !s.android, Unfold: s.root.IsReal()}
	for _, d := range check.Check(inputs.Request{Root: s.root, Given: s.properties, Paths: paths, Supply: supply}, options).List {
		f := named[d.File]
		if f == nil && filepath.IsAbs(d.File) {
			f = s.load(d.File) // A manifest or a .prop file.
		}
		found[f] = append(found[f], d)
	}
	return found, read
}

// withoutFoundImports leaves out the findings about imports whose files are in the workspace, though not yet in their place.
func (s *server) withoutFoundImports(f *file, list diag.List, scripts []*file) diag.List {
	return slices.DeleteFunc(list, func(d diag.Diagnostic) bool {
		if d.Code != rcload.CodeUnresolvedImport && d.Code != rcload.CodeUnsetProperty {
			return false
		}
		w, ok := f.wordOf(d)
		return ok && w.role == roleImport && s.meant(f, w.text, scripts) != nil
	})
}

func (f *file) offsetOf(d diag.Diagnostic) int {
	return f.text().column(f.text().line(max(d.Line-1, 0)), d.Column, isHCL(f.path))
}

// wordOf returns the first word of the token that a diagnostic points at.
func (f *file) wordOf(d diag.Diagnostic) (word, bool) {
	offset, words := f.offsetOf(d), f.syntax().words
	i, found := slices.BinarySearchFunc(words, offset, func(w word, offset int) int { return w.outer.start - offset })
	if !found || d.Column == 0 {
		return word{}, false
	}
	return words[i], true
}

// spanOf returns what to underline: the token, or else the rest of the line.
func (f *file) spanOf(d diag.Diagnostic) span {
	if w, ok := f.wordOf(d); ok {
		return w.outer
	}
	rest := span{f.offsetOf(d), f.text().line(max(d.Line-1, 0)).end}
	if trimmed := strings.TrimLeft(f.text().slice(rest), " \t"); trimmed != "" {
		rest.start = rest.end - len(trimmed)
	}
	return rest
}

func (f *file) diagnostic(d diag.Diagnostic) protocol.Diagnostic {
	severity := protocol.DiagnosticSeverityWarning
	if d.Severity == diag.Error {
		severity = protocol.DiagnosticSeverityError
	}
	return protocol.Diagnostic{
		Range: f.text().rangeOf(f.spanOf(d)), Severity: &severity,
		Code: &protocol.IntegerOrString{Value: d.Code}, Source: new("halinit"), Message: d.Message,
	}
}

// report is what the editor was last told of a file.
type report struct {
	file *file
	list diag.List
}

// publish checks the workspace if it has changed, and tells the editor what is new.
func (s *server) publish() {
	if !s.stale {
		return
	}
	s.stale = false
	found := s.diagnose()
	for _, d := range found[nil] {
		if key := d.File + " " + d.Code; !s.logged[key] {
			s.logged[key] = true
			s.notify(protocol.ServerWindowLogMessage, protocol.LogMessageParams{Type: protocol.MessageTypeWarning, Message: d.String()})
		}
	}
	reports := map[protocol.DocumentUri]report{}
	for _, f := range s.files {
		if f.isOpen() || found[f] != nil {
			reports[f.uri] = report{f, found[f]}
		}
	}
	send := func(uri protocol.DocumentUri, r report) {
		params := protocol.PublishDiagnosticsParams{URI: uri, Diagnostics: []protocol.Diagnostic{}}
		for _, d := range r.list {
			params.Diagnostics = append(params.Diagnostics, r.file.diagnostic(d))
		}
		if r.file != nil && r.file.isOpen() {
			params.Version = new(protocol.UInteger(*r.file.version))
		}
		s.notify(protocol.ServerTextDocumentPublishDiagnostics, params)
	}
	for uri := range s.reports {
		if reports[uri].file == nil {
			send(uri, report{})
		}
	}
	for uri, r := range reports {
		if last := s.reports[uri]; last.file != r.file || !slices.Equal(last.list, r.list) {
			send(uri, r)
		}
	}
	s.reports = reports
}
