package lsp

import (
	"cmp"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	protocol "github.com/tliron/glsp/protocol_3_16"

	"github.com/halinit/halinit/internal/keyword"
)

func markdown(text string) protocol.MarkupContent {
	return protocol.MarkupContent{Kind: protocol.MarkupKindMarkdown, Value: text}
}

func codeBlock(text string) string { return "```\n" + text + "\n```\n" }

// describe returns a keyword's help, and where it works.
func describe(k *keyword.Keyword) string {
	text := k.Help
	switch k.Origin {
	case keyword.Halinit:
		text += "\n\nOnly halinit has it; Android's init does not."
	case keyword.Retired:
		text += "\n\nAndroid dropped it after version " + k.Until + "."
	case keyword.Android:
	}
	if k.Ignored {
		text += "\n\nhalinit accepts it, and does nothing."
	}
	return text
}

var sectionHelp = map[string]string{
	"service": codeBlock("service NAME PROGRAM [ARG]...") + "Define a program to supervise. Its options follow.",
	"on":      codeBlock("on TRIGGER [&& TRIGGER]...") + "Run the commands that follow at an event, or when `property:NAME=VALUE` comes to hold.",
	"import":  codeBlock("import PATH") + "Read another file, or the files of a folder, after this one.",
	"policy":  "Say who may set properties, control services, and register or find HALs.",
}

func (s *server) hover(params protocol.TextDocumentPositionParams) (*protocol.Hover, error) {
	f, w := s.wordAt(params)
	var text string
	switch k := lookUp(w.role, w.text); {
	case k != nil:
		text = codeBlock(k.Usage()) + describe(k)
	case w.role == roleSection && slices.Contains(w.choices, w.text):
		text = sectionHelp[w.text]
	case w.role == roleService:
		for _, other := range s.current() {
			for _, section := range other.syntax().outline {
				if section.role == roleService && section.name == w.text {
					line := lineOf(other.text().lines, section.whole.start) + 1
					text += codeBlock(other.text().slice(section.whole)) + fmt.Sprintf("`%s:%d`\n", filepath.Base(other.path), line)
				}
			}
		}
	}
	if text == "" {
		return nil, nil
	}
	return &protocol.Hover{Contents: markdown(text), Range: new(f.text().rangeOf(w.span))}, nil
}

var symbolKinds = map[role]protocol.SymbolKind{
	roleService: protocol.SymbolKindClass, roleEvent: protocol.SymbolKindEvent, roleImport: protocol.SymbolKindFile,
	roleSection: protocol.SymbolKindNamespace, roleOption: protocol.SymbolKindProperty, roleCommand: protocol.SymbolKindFunction,
}

func (s *server) outline(params protocol.DocumentSymbolParams) ([]protocol.DocumentSymbol, error) {
	f := s.document(params.TextDocument)
	return symbols(f.text(), f.syntax().outline), nil
}

func symbols(t *text, entries []entry) []protocol.DocumentSymbol {
	list := make([]protocol.DocumentSymbol, len(entries))
	for i, e := range entries {
		list[i] = protocol.DocumentSymbol{
			Name: cmp.Or(strings.TrimSpace(e.name), `""`), Detail: &e.rest, Kind: symbolKinds[e.role], // Editors refuse an empty name.
			Range: t.rangeOf(e.whole), SelectionRange: t.rangeOf(e.head.span), Children: symbols(t, e.children),
		}
	}
	return list
}

// The legend of semantic tokens, and each role's place in it.
var (
	tokenTypes     = []string{"string", "comment", "operator", "keyword", "property", "function", "enumMember", "parameter", "class", "enum", "event", "variable", "number"}
	tokenModifiers = []string{"definition"}
	typesOfRoles   = map[role]string{
		roleValue: "string", roleImport: "string", roleComment: "comment", roleOperator: "operator", roleSection: "keyword",
		roleOption: "property", roleAttribute: "property", roleCommand: "function", roleChoice: "enumMember",
		roleUser: "parameter", roleGroup: "parameter", roleService: "class", roleClass: "enum", roleEvent: "event", roleProperty: "variable",
	}
)

func (s *server) semanticTokens(params protocol.SemanticTokensParams) (protocol.SemanticTokens, error) {
	f := s.document(params.TextDocument)
	data := []protocol.UInteger{}
	var last protocol.Position
	for _, w := range f.syntax().words {
		kind, modifiers := typesOfRoles[w.role], protocol.UInteger(0)
		if w.role == roleValue && strings.Trim(w.text, "0123456789") == "" {
			kind = "number"
		}
		if w.defines && w.role.isName() {
			modifiers = 1
		}
		// No token may span lines.
		for start := w.start; start < w.end; {
			end := w.end
			if n := strings.IndexAny(f.text().slice(span{start, end}), "\r\n"); n >= 0 {
				end = start + n
			}
			if r := f.text().rangeOf(span{start, end}); end > start {
				if r.Start.Line != last.Line {
					last.Character = 0
				}
				data = append(data, r.Start.Line-last.Line, r.Start.Character-last.Character, r.End.Character-r.Start.Character,
					protocol.UInteger(slices.Index(tokenTypes, kind)), modifiers)
				last = r.Start
			}
			start = end + 1
		}
	}
	return protocol.SemanticTokens{Data: data}, nil
}
