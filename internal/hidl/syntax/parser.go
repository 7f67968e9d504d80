package syntax

import (
	"slices"
	"strings"

	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/fqname"
	"github.com/halinit/halinit/internal/text/suggest"
)

// MaxNesting is how deep declarations, type arguments and brackets may nest.
const MaxNesting = 64

// parser descends recursively. After an error it is lost: it then matches and
// reports nothing, so every function returns, until a list skips to its next item.
type parser struct {
	scanner
	token       token
	previousEnd diag.Position
	depth       int
	lost        bool
}

// Parse parses the decoded text of a file. The tree is complete only if the
// list has no errors.
func Parse(path, source string) (*File, diag.List) {
	var diagnostics diag.List
	start := cursor{Position: diag.Position{File: path, Line: 1, Column: 1}}
	p := parser{scanner: scanner{cursor: start, source: source, diagnostics: &diagnostics}}
	p.next()
	file := p.file()
	return file, diagnostics
}

func (p *parser) next() token {
	taken := p.token
	p.previousEnd = p.Position
	p.token = p.scan()
	return taken
}

// shorten gives all but the first bytes of the current token back to the scanner.
func (p *parser) shorten(bytes int) {
	p.cursor = p.token.at
	p.token.text = p.advance(bytes)
}

func (p *parser) is(kind tokenKind) bool { return !p.lost && p.token.kind == kind }

func (p *parser) at(texts ...string) bool { return !p.lost && slices.Contains(texts, p.token.text) }

func (p *parser) accept(text string) bool {
	found := p.at(text)
	if found {
		p.next()
	}
	return found
}

func (p *parser) expect(text string) {
	if !p.accept(text) {
		p.unexpected(`"` + text + `"`)
	}
}

// complain reports an error that leaves the parser's place in no doubt.
func (p *parser) complain(pos diag.Position, format string, args ...any) {
	if !p.lost && !p.abandoned {
		p.diagnostics.Errorf(pos, "syntax", format, args...)
	}
}

func (p *parser) fail(format string, args ...any) {
	p.complain(p.token.at.Position, format, args...)
	p.lost = true
}

// unexpected fails, and suggests whichever of the keywords the token resembles.
func (p *parser) unexpected(wanted string, keywords ...string) {
	p.fail("expected %s, found %s%s", wanted, p.token, hint(p.token.text, keywords))
}

// semicolon ends a statement. If the next token starts a line or closes a
// block, the semicolon was only forgotten.
func (p *parser) semicolon(alternatives ...string) {
	misspelt := hint(p.token.text, alternatives) != ""
	switch {
	case p.accept(";"):
	case !misspelt && (p.token.at.Line > p.previousEnd.Line || p.at("}") || p.is(tokenEnd)):
		p.complain(p.previousEnd, `missing ";"`)
	default:
		p.unexpected(`";"`, alternatives...)
	}
}

// recover skips past the next separator, or up to the brace that closes the list.
func (p *parser) recover(separator string) {
	if !p.lost {
		return
	}
	p.lost = false
	for open := 0; !p.is(tokenEnd); p.next() {
		switch {
		case p.at("{"):
			open++
		case p.at("}") && open > 0:
			open--
		case p.at("}"), open == 0 && p.accept(separator):
			return
		}
	}
	p.abandon()
}

// enter goes one level deeper. The caller defers leave.
func (p *parser) enter() {
	if p.depth++; p.depth > MaxNesting {
		p.fail("this is nested deeper than the limit of %d levels", MaxNesting)
	}
}

func (p *parser) leave() { p.depth-- }

// block parses the items between braces.
func (p *parser) block(separator string, item func()) {
	if p.expect("{"); p.lost {
		return
	}
	for !p.at("}") && !p.is(tokenEnd) {
		item()
		p.recover(separator)
	}
	p.expect("}")
}

func (p *parser) file() *File {
	file := &File{}
	if !p.accept("package") {
		p.unexpected(`a line such as "package com.example.lamp@1.0;"`, "package")
		return file
	}
	file.Package = p.ref("a package name")
	if ref := file.Package; ref.Package == "" || ref.Name != "" {
		p.complain(ref.Pos, "%q is not a package and its version, as in com.example.lamp@1.0", ref)
		p.lost = true
	}
	p.semicolon()
	for p.recover(";"); !p.is(tokenEnd); p.recover(";") {
		switch {
		case p.at("import") && len(file.Decls) > 0:
			p.fail("imports must come before the declarations")
		case p.accept("import"):
			file.Imports = append(file.Imports, p.ref("a package or type to import"))
			p.semicolon()
		case p.at("}"):
			p.unexpected("a declaration")
			p.next()
		default:
			file.Decls = append(file.Decls, p.decl(p.heading()))
			p.semicolon()
		}
	}
	return file
}

// heading parses what comes before a declaration. The name is filled in later.
func (p *parser) heading() Heading {
	heading := Heading{Doc: p.token.doc}
	for p.accept("@") {
		pos := p.token.at.Position
		heading.Annotations = append(heading.Annotations, Annotation{Pos: pos, Name: p.identifier("the annotation's name")})
		if p.accept("(") {
			p.list(")", p.annotationParameter)
		}
		if heading.Doc == "" {
			heading.Doc = p.token.doc
		}
	}
	return heading
}

// list parses one or more items with commas between them, and the closing symbol.
func (p *parser) list(closer string, item func()) {
	for item(); p.accept(","); {
		item()
	}
	if !p.accept(closer) {
		p.unexpected(`"," or "` + closer + `"`)
	}
}

func (p *parser) annotationParameter() {
	value := func() {
		if p.is(tokenString) {
			p.next()
		} else {
			p.expr()
		}
	}
	p.identifier("a parameter's name")
	if p.expect("="); p.accept("{") {
		p.list("}", value)
	} else {
		value()
	}
}

func (p *parser) identifier(wanted string) string {
	if !p.is(tokenName) || !fqname.IsIdentifier(p.token.text) {
		p.unexpected(wanted)
		return ""
	}
	return p.next().text
}

// name completes a heading with the name that is being declared.
func (p *parser) name(heading Heading, wanted string) Heading {
	heading.Pos = p.token.at.Position
	if p.at(keywords...) {
		p.fail("expected %s, found the keyword %s", wanted, p.token)
	}
	heading.Name = p.identifier(wanted)
	if slices.Contains(foreignKeywords, heading.Name) {
		p.diagnostics.Warnf(heading.Pos, "not-portable", "Android's hidl-gen refuses the name %q, a keyword of C++ or Java", heading.Name)
	}
	return heading
}

func (p *parser) ref(wanted string) Ref {
	ref := Ref{Pos: p.token.at.Position}
	if !p.is(tokenName) {
		p.unexpected(wanted)
		return ref
	}
	rest := p.token.text
	if pkg, afterAt, ok := strings.Cut(rest, "@"); ok {
		var version string
		var err error
		version, rest, _ = strings.Cut(afterAt, "::")
		ref.Version, err = fqname.ParseVersion(version)
		ref.Package, ref.HasVersion = pkg, true
		if err != nil || pkg != "" && !fqname.IsPackage(pkg) {
			p.fail("%s is not of the form package@1.0::Type", p.token)
		}
	}
	ref.Name, ref.Value, _ = strings.Cut(rest, ":")
	if ref.Name != "" && !fqname.IsPackage(ref.Name) || ref.Value != "" && !fqname.IsIdentifier(ref.Value) {
		p.fail("%s is not a name; write Outer.Inner, Enum:VALUE or package@1.0::Type", p.token)
	}
	p.next()
	return ref
}

func hint(word string, candidates []string) string {
	return suggest.Hint(word, slices.Values(candidates))
}
