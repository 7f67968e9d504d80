package lsp

import (
	"iter"
	"slices"

	protocol "github.com/tliron/glsp/protocol_3_16"

	"github.com/halinit/halinit/internal/keyword"
)

// namesakes yields every word that names the same service, class, event or property.
func namesakes(files []*file, r role, name string) iter.Seq2[*file, word] {
	return func(yield func(*file, word) bool) {
		for _, f := range files {
			for _, w := range f.syntax().words {
				if w.role == r && w.text == name && r.isName() && !yield(f, w) {
					return
				}
			}
		}
	}
}

func definitions(files []*file, r role, name string) []protocol.Location {
	var found []protocol.Location
	for f, w := range namesakes(files, r, name) {
		if w.defines {
			found = append(found, f.location(w.span))
		}
	}
	return found
}

func (s *server) definition(params protocol.TextDocumentPositionParams) ([]protocol.Location, error) {
	f, w := s.wordAt(params)
	if w.role != roleImport {
		return definitions(s.current(), w.role, w.text), nil
	}
	var found []protocol.Location
	for _, target := range s.meant(f, w.text, s.current()) {
		found = append(found, target.location(span{}))
	}
	return found, nil
}

func (s *server) references(params protocol.ReferenceParams) ([]protocol.Location, error) {
	f, w := s.wordAt(params.TextDocumentPositionParams)
	files := s.current()
	if w.role == roleImport {
		return s.importsOf(s.meant(f, w.text, files), files, params.Context.IncludeDeclaration), nil
	}
	var found []protocol.Location
	for f, other := range namesakes(files, w.role, w.text) {
		if !other.defines || params.Context.IncludeDeclaration {
			found = append(found, f.location(other.span))
		}
	}
	return found, nil
}

// importsOf returns the imports that lead to any of the targets.
func (s *server) importsOf(targets, files []*file, withTargets bool) []protocol.Location {
	var found []protocol.Location
	isTarget := func(f *file) bool { return slices.Contains(targets, f) }
	for _, f := range files {
		if withTargets && isTarget(f) {
			found = append(found, f.location(span{}))
		}
		for _, section := range f.syntax().outline {
			if section.role == roleImport && slices.ContainsFunc(s.meant(f, section.head.text, files), isTarget) {
				found = append(found, f.location(section.head.span))
			}
		}
	}
	return found
}

// renamable returns the service under the cursor, and the files that may name it.
func (s *server) renamable(params protocol.TextDocumentPositionParams) (*file, word, []*file, error) {
	s.search() // A file that was missed would be left with the old name.
	f, w := s.wordAt(params)
	files := s.current()
	switch {
	case w.role != roleService:
		return nil, w, nil, refuse("only a service can be renamed")
	case definitions(files, roleService, w.text) == nil:
		return nil, w, nil, refuse("cannot rename %q: no file of the workspace defines that service", w.text)
	}
	return f, w, files, nil
}

func (s *server) prepareRename(params protocol.TextDocumentPositionParams) (*protocol.RangeWithPlaceholder, error) {
	f, w, _, err := s.renamable(params)
	if err != nil {
		return nil, err
	}
	return &protocol.RangeWithPlaceholder{Range: f.text().rangeOf(w.span), Placeholder: w.text}, nil
}

func (s *server) rename(params protocol.RenameParams) (*protocol.WorkspaceEdit, error) {
	_, w, files, err := s.renamable(params.TextDocumentPositionParams)
	if err != nil {
		return nil, err
	}
	if err := keyword.CheckServiceName(params.NewName); err != nil {
		return nil, refuse("%v", err)
	}
	if taken := definitions(files, roleService, params.NewName); taken != nil && params.NewName != w.text {
		return nil, refuse("a service named %q is already defined at %s:%d", params.NewName, pathOf(taken[0].URI), taken[0].Range.Start.Line+1)
	}
	changes := map[protocol.DocumentUri][]protocol.TextEdit{}
	for f, use := range namesakes(files, roleService, w.text) {
		changes[f.uri] = append(changes[f.uri], protocol.TextEdit{Range: f.text().rangeOf(use.span), NewText: params.NewName})
	}
	return &protocol.WorkspaceEdit{Changes: changes}, nil
}
