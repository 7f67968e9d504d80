package gogen

import (
	"bytes"
	"fmt"
	"go/format"
	"maps"
	"path"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/halinit/halinit/internal/hidl"
	"github.com/halinit/halinit/internal/text/fqname"
)

const (
	halinitModule  = "github.com/halinit/halinit"
	interfacesPath = halinitModule + "/interfaces"
	hwbinderPath   = halinitModule + "/hwbinder"
	halPath        = halinitModule + "/hal"
)

// source is one Go file being written.
type source struct {
	*generator
	pkg  fqname.Name // the HIDL package that it belongs to, if any
	body bytes.Buffer

	imports map[string]string // path to name
	aliases scope
	// uses holds the other HIDL packages that it refers to.
	uses   map[fqname.Name]bool
	locals int // numbers the variables of the current function
}

func (g *generator) newSource(pkg fqname.Name) *source {
	return &source{generator: g, pkg: pkg, imports: map[string]string{}, aliases: scope{}, uses: map[fqname.Name]bool{}}
}

// line writes one line. Indentation is left to gofmt.
func (s *source) line(format string, args ...any) { fmt.Fprintf(&s.body, format+"\n", args...) }

// function writes a function with its doc comment, and a body made by body.
func (s *source) function(doc, signature string, body func()) {
	s.locals = 0
	s.line("")
	s.comment(doc)
	s.line("func %s {", signature)
	body()
	s.line("}")
}

// expression writes a function that only returns a value.
func (s *source) expression(doc, signature, value string) {
	s.function(doc, signature, func() { s.line("return %s", value) })
}

// comment writes the paragraphs that are not empty.
func (s *source) comment(paragraphs ...string) {
	text := strings.Join(slices.DeleteFunc(paragraphs, func(p string) bool { return p == "" }), "\n\n")
	for line := range strings.Lines(text) {
		line = strings.Map(commentRune, line)
		if strings.HasPrefix(strings.TrimSpace(line), "+build") {
			line = strconv.Quote(line) // Go would take it for a build constraint.
		}
		s.line("// %s", line)
	}
}

// commentRune drops what Go refuses or editors hide, such as a byte-order mark.
func commentRune(r rune) rune {
	if r != '\t' && !unicode.IsGraphic(r) {
		return -1
	}
	return r
}

// from imports a package that is not generated, and returns one of its names.
func (s *source) from(importPath, name string) string {
	s.imports[importPath] = path.Base(importPath)
	return path.Base(importPath) + "." + name
}

func (s *source) hwbinder(name string) string { return s.from(hwbinderPath, name) }

func (s *source) context() string { return "ctx " + s.from("context", "Context") }

// qualifier imports a HIDL package's Go package, and returns the prefix of its names.
func (s *source) qualifier(pkg fqname.Name) string {
	if pkg == s.pkg {
		return ""
	}
	s.uses[pkg] = true
	importPath := s.importPath(pkg)
	if s.imports[importPath] == "" {
		alias := packageName(pkg) + versionName(pkg.Version)
		if pkg == hidl.BasePackage {
			alias = "base"
		}
		s.imports[importPath] = s.aliases.claim(alias)
	}
	return s.imports[importPath] + "."
}

// symbol returns a name that goes with t, as this file has to write it.
func (s *source) symbol(t *hidl.Type, pattern string) string { return s.member(t, pattern, "") }

func (s *source) member(t *hidl.Type, pattern, member string) string {
	pkg := t.File.Name.PackageName()
	return s.qualifier(pkg) + s.symbolsOf(pkg)[symbol{t, pattern, member}]
}

// finish puts the heading and the imports before the body, and formats it all.
func (s *source) finish(heading string) ([]byte, error) {
	var standard, others strings.Builder
	for _, importPath := range slices.Sorted(maps.Keys(s.imports)) {
		group, alias := &others, s.imports[importPath]
		if !strings.Contains(importPath, "/") {
			group = &standard
		}
		if alias == path.Base(importPath) {
			alias = ""
		}
		fmt.Fprintf(group, "%s %q\n", alias, importPath)
	}
	if len(s.imports) > 0 {
		heading += fmt.Sprintf("\n\nimport (\n%s\n%s)", &standard, &others)
	}
	text, err := format.Source(fmt.Appendf(nil, "%s\n%s", heading, &s.body))
	if err == nil {
		// Lists in comments can take gofmt two passes to settle.
		text, err = format.Source(text)
	}
	return text, err
}
