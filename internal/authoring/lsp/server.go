// Package lsp is a language server for rc files and halinit's HCL.
//
// Diagnostics come from package check, which is handed the editor's unsaved text.
// All else comes from the words of each file, whose roles the keyword table gives.
// Only the file that was edited is read again.
package lsp

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"runtime/debug"
	"sync"

	"github.com/sourcegraph/jsonrpc2"
	protocol "github.com/tliron/glsp/protocol_3_16"
)

// The protocol's own error codes.
const (
	codeNotInitialized = -32002
	codeRequestFailed  = -32803
)

// ErrNoShutdown means that the session ended without the editor's request to shut down.
var ErrNoShutdown = errors.New("the editor left without asking for a shutdown")

// server answers requests in order. Checking runs beside that, so that a burst of edits is checked once.
type server struct {
	edited chan struct{}

	mu sync.Mutex
	workspace
	conn                  *jsonrpc2.Conn
	initialized, shutDown bool
	canWatch              bool // whether the editor can report changes on the disk
	android               bool
	ignore                []string
	stale                 bool // whether the reports are out of date
	reports               map[protocol.DocumentUri]report
	logged                map[string]bool
}

// Serve speaks with an editor until that says exit or closes the stream, or ctx ends.
// Faults in the protocol itself go to errorLog.
func Serve(ctx context.Context, stream io.ReadWriteCloser, errorLog *log.Logger) error {
	s := &server{edited: make(chan struct{}, 1), workspace: workspace{files: map[string]*file{}}, logged: map[string]bool{}}
	s.mu.Lock()
	s.conn = jsonrpc2.NewConn(ctx, jsonrpc2.NewBufferedStream(stream, jsonrpc2.VSCodeObjectCodec{}),
		jsonrpc2.HandlerWithError(s.handle).SuppressErrClosed(), jsonrpc2.SetLogger(errorLog))
	s.mu.Unlock()
	defer s.conn.Close()
	for {
		select {
		case <-s.edited:
			_ = s.exclusively(func() error { s.publish(); return nil }) // The editor has been told of a panic.
		case <-ctx.Done():
			return ctx.Err()
		case <-s.conn.DisconnectNotify():
			return s.exclusively(func() error {
				if !s.shutDown {
					return ErrNoShutdown
				}
				return nil
			})
		}
	}
}

// exclusively does one piece of work. A bug in it costs no more than that.
func (s *server) exclusively(work func() error) (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	defer func() {
		if cause := recover(); cause != nil {
			err = &jsonrpc2.Error{Code: jsonrpc2.CodeInternalError, Message: fmt.Sprint("internal error: ", cause)}
			s.notify(protocol.ServerWindowLogMessage, protocol.LogMessageParams{
				Type: protocol.MessageTypeError, Message: fmt.Sprintf("internal error: %v\n%s", cause, debug.Stack()),
			})
		}
	}()
	return work()
}

// method decodes the parameters of a request or notification, and answers it.
type method func(s *server, params json.RawMessage) (result any, err error)

func request[Params, Result any](answer func(*server, Params) (Result, error)) method {
	return func(s *server, encoded json.RawMessage) (any, error) {
		var params Params
		if err := json.Unmarshal(encoded, &params); err != nil {
			return nil, &jsonrpc2.Error{Code: jsonrpc2.CodeInvalidParams, Message: err.Error()}
		}
		return answer(s, params)
	}
}

// change is a notification after which the workspace is checked again.
func change[Params any](apply func(*server, Params)) method {
	return request(func(s *server, params Params) (*struct{}, error) {
		apply(s, params)
		s.stale = true
		select {
		case s.edited <- struct{}{}:
		default:
		}
		return nil, nil
	})
}

var methods = map[string]method{
	protocol.MethodInitialize:  request((*server).initialize),
	protocol.MethodInitialized: change((*server).start),
	protocol.MethodShutdown:    func(s *server, _ json.RawMessage) (any, error) { s.shutDown = true; return nil, nil },

	protocol.MethodTextDocumentDidOpen:                change((*server).open),
	protocol.MethodTextDocumentDidChange:              change((*server).edit),
	protocol.MethodTextDocumentDidSave:                change((*server).save),
	protocol.MethodTextDocumentDidClose:               change((*server).close),
	protocol.MethodWorkspaceDidChangeConfiguration:    change((*server).reconfigure),
	protocol.MethodWorkspaceDidChangeWatchedFiles:     change((*server).noticeFiles),
	protocol.MethodWorkspaceDidChangeWorkspaceFolders: change((*server).changeFolders),

	protocol.MethodTextDocumentCompletion:         request((*server).complete),
	protocol.MethodTextDocumentHover:              request((*server).hover),
	protocol.MethodTextDocumentDefinition:         request((*server).definition),
	protocol.MethodTextDocumentReferences:         request((*server).references),
	protocol.MethodTextDocumentPrepareRename:      request((*server).prepareRename),
	protocol.MethodTextDocumentRename:             request((*server).rename),
	protocol.MethodTextDocumentDocumentSymbol:     request((*server).outline),
	protocol.MethodTextDocumentSemanticTokensFull: request((*server).semanticTokens),
	protocol.MethodTextDocumentFormatting:         request((*server).format),
	protocol.MethodTextDocumentCodeAction:         request((*server).quickFixes),
}

func (s *server) handle(_ context.Context, conn *jsonrpc2.Conn, r *jsonrpc2.Request) (result any, err error) {
	if r.Method == protocol.MethodExit {
		return nil, conn.Close()
	}
	params := json.RawMessage("null")
	if r.Params != nil {
		params = *r.Params
	}
	err = s.exclusively(func() (err error) {
		switch answer := methods[r.Method]; {
		case answer == nil && r.Notif:
		case answer == nil:
			err = &jsonrpc2.Error{Code: jsonrpc2.CodeMethodNotFound, Message: "halinit-lsp does not serve " + r.Method}
		case !s.initialized && r.Method != protocol.MethodInitialize:
			err = &jsonrpc2.Error{Code: codeNotInitialized, Message: r.Method + " came before initialize"}
		case s.shutDown:
			err = &jsonrpc2.Error{Code: jsonrpc2.CodeInvalidRequest, Message: r.Method + " came after shutdown"}
		default:
			result, err = answer(s, params)
		}
		return err
	})
	return result, err
}

// refuse returns an error that the editor shows to its user.
func refuse(format string, args ...any) error {
	return &jsonrpc2.Error{Code: codeRequestFailed, Message: fmt.Sprintf(format, args...)}
}

func (s *server) notify(method string, params any) {
	_ = s.conn.Notify(context.Background(), method, params) // It fails only once the editor has gone.
}

func (s *server) show(kind protocol.MessageType, format string, args ...any) {
	s.notify(protocol.ServerWindowShowMessage, protocol.ShowMessageParams{Type: kind, Message: fmt.Sprintf(format, args...)})
}
