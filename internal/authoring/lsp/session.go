package lsp

import (
	"context"
	"encoding/json"
	"path/filepath"
	"slices"

	protocol "github.com/tliron/glsp/protocol_3_16"
)

// initializeParams holds only what is used, so that no oddity elsewhere in an editor's capabilities can matter.
type initializeParams struct {
	RootURI               protocol.DocumentUri
	WorkspaceFolders      []protocol.WorkspaceFolder
	InitializationOptions json.RawMessage
	Capabilities          json.RawMessage
}

func (s *server) initialize(params initializeParams) (protocol.InitializeResult, error) {
	s.initialized = true
	if len(params.WorkspaceFolders) == 0 {
		params.WorkspaceFolders = []protocol.WorkspaceFolder{{URI: params.RootURI}}
	}
	s.addFolders(params.WorkspaceFolders)
	if own := ownSection(params.InitializationOptions); own != nil {
		params.InitializationOptions = own
	}
	s.configure(params.InitializationOptions)
	var can struct {
		Workspace struct {
			DidChangeWatchedFiles struct{ DynamicRegistration bool }
		}
	}
	_ = json.Unmarshal(params.Capabilities, &can) // What is not said is not there.
	s.canWatch = can.Workspace.DidChangeWatchedFiles.DynamicRegistration

	return protocol.InitializeResult{
		ServerInfo: &protocol.InitializeResultServerInfo{Name: "halinit-lsp"},
		Capabilities: protocol.ServerCapabilities{
			TextDocumentSync:           protocol.TextDocumentSyncOptions{OpenClose: new(true), Change: new(protocol.TextDocumentSyncKindIncremental), Save: true},
			CompletionProvider:         &protocol.CompletionOptions{TriggerCharacters: []string{".", ":", "{", `"`}},
			HoverProvider:              true,
			DefinitionProvider:         true,
			ReferencesProvider:         true,
			RenameProvider:             protocol.RenameOptions{PrepareProvider: new(true)},
			DocumentSymbolProvider:     true,
			DocumentFormattingProvider: true,
			CodeActionProvider:         true,
			SemanticTokensProvider: protocol.SemanticTokensOptions{
				Legend: protocol.SemanticTokensLegend{TokenTypes: tokenTypes, TokenModifiers: tokenModifiers}, Full: true,
			},
			Workspace: &protocol.ServerCapabilitiesWorkspace{WorkspaceFolders: &protocol.WorkspaceFoldersServerCapabilities{
				Supported: new(true), ChangeNotifications: &protocol.BoolOrString{Value: true},
			}},
		},
	}, nil
}

func (s *server) start(json.RawMessage) {
	s.searchAnew()
	if s.canWatch {
		// Nothing waits for the answer: a refusal leaves the search at each save.
		_, _ = s.conn.DispatchCall(context.Background(), protocol.ServerClientRegisterCapability, protocol.RegistrationParams{
			Registrations: []protocol.Registration{{
				ID: "files", Method: protocol.MethodWorkspaceDidChangeWatchedFiles,
				RegisterOptions: protocol.DidChangeWatchedFilesRegistrationOptions{
					Watchers: []protocol.FileSystemWatcher{{GlobPattern: "**/*.{rc,hcl,prop,xml}"}},
				},
			}},
		})
	}
}

func (s *server) searchAnew() {
	s.forgetClosed()
	if !s.search() {
		s.show(protocol.MessageTypeWarning, "halinit-lsp stopped looking for scripts after %d files; open a smaller folder", maxEntries)
	}
}

func (s *server) addFolders(folders []protocol.WorkspaceFolder) {
	for _, folder := range folders {
		if path := pathOf(folder.URI); filepath.IsAbs(path) {
			s.folders = append(s.folders, path)
		}
	}
}

func (s *server) changeFolders(params protocol.DidChangeWorkspaceFoldersParams) {
	for _, removed := range params.Event.Removed {
		s.folders = slices.DeleteFunc(s.folders, func(folder string) bool { return folder == pathOf(removed.URI) })
	}
	s.addFolders(params.Event.Added)
	s.searchAnew()
}

func (s *server) reconfigure(params struct{ Settings json.RawMessage }) {
	root := s.root.Dir()
	if s.configure(ownSection(params.Settings)); s.root.Dir() != root {
		s.searchAnew()
	}
}

func (s *server) noticeFiles(params protocol.DidChangeWatchedFilesParams) {
	for _, event := range params.Changes {
		if path := pathOf(event.URI); s.holds(path) {
			s.load(path)
		}
	}
}

func (s *server) open(params protocol.DidOpenTextDocumentParams) {
	document := params.TextDocument
	path := pathOf(document.URI)
	s.files[path] = &file{path: path, uri: document.URI, version: &document.Version, raw: []byte(document.Text)}
}

func (s *server) edit(params protocol.DidChangeTextDocumentParams) {
	f := s.files[pathOf(params.TextDocument.URI)]
	if f == nil || !f.isOpen() {
		return
	}
	for _, change := range params.ContentChanges {
		var raw string
		switch change := change.(type) {
		case protocol.TextDocumentContentChangeEvent:
			raw = f.text().edited(*change.Range, change.Text)
		case protocol.TextDocumentContentChangeEventWhole:
			raw = change.Text
		}
		f = &file{path: f.path, uri: f.uri, version: &params.TextDocument.Version, info: f.info, raw: []byte(raw)}
	}
	s.files[f.path] = f
}

// save looks for new files, of which not every editor tells.
func (s *server) save(json.RawMessage) {
	if s.entries <= fewEntries {
		s.search()
	}
}

func (s *server) close(params protocol.DidCloseTextDocumentParams) {
	path := pathOf(params.TextDocument.URI)
	delete(s.files, path)
	if s.holds(path) {
		s.load(path)
	}
}

// document returns the file that a request is about, which need not be open.
func (s *server) document(id protocol.TextDocumentIdentifier) *file {
	if f := s.load(pathOf(id.URI)); f != nil {
		return f
	}
	return &file{uri: id.URI}
}

// wordAt returns the word under the cursor. Where there is none, it is a plain value.
func (s *server) wordAt(params protocol.TextDocumentPositionParams) (*file, word) {
	f := s.document(params.TextDocument)
	w, _ := f.syntax().at(f.text().offset(params.Position))
	return f, w
}
