package lsp

import (
	"iter"
	"maps"
	"slices"
	"strings"

	protocol "github.com/tliron/glsp/protocol_3_16"

	initrc "github.com/halinit/halinit/etc/init"
	"github.com/halinit/halinit/internal/keyword"
	"github.com/halinit/halinit/internal/sys/ids"
	"github.com/halinit/halinit/internal/text/proprule"
)

// cursor is put into the text where completion is asked for, so that there is a
// word whose role says what fits. No file has it, since a NUL makes one binary.
const cursor = "\x00"

// firedByInit are the events that no script has to trigger.
var firedByInit = []string{"early-init", "init", "late-init", "charger", "shutdown"}

func (s *server) complete(params protocol.TextDocumentPositionParams) ([]protocol.CompletionItem, error) {
	f := s.document(params.TextDocument)
	content, offset := f.text().content, f.text().offset(params.Position)
	w, found := readSyntax(f.path, content[:offset]+cursor+content[offset:]).at(offset + len(cursor))
	items := []protocol.CompletionItem{}
	if !found || !f.isScript() {
		return items, nil
	}
	// An edit stays within the line, though a word may be continued.
	line := f.text().line(lineOf(f.text().lines, offset))
	replaced := span{max(w.start, line.start), min(w.end-len(cursor), line.end)}
	if !replaced.touches(offset) {
		return items, nil
	}
	at := f.text().rangeOf(replaced)
	for _, item := range s.candidates(w, isHCL(f.path), func(other *file, o word) bool { return other == f && o.touches(offset) }) {
		item.TextEdit = protocol.TextEdit{Range: at, NewText: item.Label}
		items = append(items, item)
	}
	return items, nil
}

func (s *server) candidates(w word, hcl bool, beingTyped func(*file, word) bool) []protocol.CompletionItem {
	switch w.role {
	case roleOption:
		options := keywordItems(keyword.Options(), protocol.CompletionItemKindProperty, hcl)
		if hcl {
			return append(options, items(protocol.CompletionItemKindProperty, "command")...)
		}
		return options
	case roleCommand:
		return keywordItems(keyword.Commands(), protocol.CompletionItemKindFunction, hcl)
	case roleSection, roleAttribute:
		return items(protocol.CompletionItemKindKeyword, w.choices...)
	case roleChoice:
		return items(protocol.CompletionItemKindEnumMember, w.choices...)
	case roleUser, roleGroup:
		return items(protocol.CompletionItemKindValue, s.accounts(w.role)...)
	case roleService, roleClass, roleEvent, roleProperty:
		if w.role == roleService && w.defines {
			return nil
		}
		return items(completionKinds[w.role], s.names(w, beingTyped)...)
	default:
		return nil
	}
}

var completionKinds = map[role]protocol.CompletionItemKind{
	roleService: protocol.CompletionItemKindClass, roleClass: protocol.CompletionItemKindEnum,
	roleEvent: protocol.CompletionItemKindEvent, roleProperty: protocol.CompletionItemKindVariable,
}

func items(kind protocol.CompletionItemKind, labels ...string) []protocol.CompletionItem {
	list := make([]protocol.CompletionItem, len(labels))
	for i, label := range labels {
		list[i] = protocol.CompletionItem{Label: label, Kind: &kind}
	}
	return list
}

// keywordItems leaves out what only an old Android knew.
func keywordItems(keywords iter.Seq[*keyword.Keyword], kind protocol.CompletionItemKind, hcl bool) []protocol.CompletionItem {
	var list []protocol.CompletionItem
	for k := range keywords {
		label := k.Name
		if hcl {
			label = strings.ReplaceAll(label, ".", "_")
		}
		if k.Origin != keyword.Retired {
			list = append(list, protocol.CompletionItem{Label: label, Kind: &kind, Detail: new(k.Usage()), Documentation: markdown(describe(k))})
		}
	}
	return list
}

// accounts returns the names that a user or group argument takes. As on Android, a user's name will do for a group.
func (s *server) accounts(r role) []string {
	load := ids.Load
	if s.android {
		load = ids.LoadAndroid
	}
	users, groups := load(s.root).Names()
	if r == roleGroup {
		return slices.Compact(slices.Sorted(slices.Values(append(users, groups...))))
	}
	return users
}

// names returns the services that are defined, or else the classes, events or properties that are named anywhere.
func (s *server) names(w word, beingTyped func(*file, word) bool) []string {
	names := map[string]bool{}
	builtIn := &file{path: "init.rc", raw: []byte(initrc.Script)}
	for _, f := range append(s.current(), builtIn) {
		for _, other := range f.syntax().words {
			isService := other.role == roleService && other.defines
			switch {
			case beingTyped(f, other) || other.text == "":
			case other.role == w.role && (isService || w.role != roleService):
				names[other.text] = true
			case w.role == roleProperty && isService:
				names[proprule.StatePrefix+other.text] = true
			}
		}
	}
	if w.role == roleProperty {
		for name := range s.properties {
			names[name] = true
		}
	}
	if w.trigger {
		for _, name := range append(firedByInit, conditionPrefix) {
			names[name] = true
		}
	}
	return slices.Sorted(maps.Keys(names))
}
