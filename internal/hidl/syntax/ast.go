// Package syntax parses one .hal file into a tree. It resolves no names.
package syntax

import (
	"strings"

	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/fqname"
)

// File is a parsed .hal file.
type File struct {
	Package Ref
	Imports []Ref
	Decls   []*Decl
}

// Ref is a name as written: [package][@version::]Type.Nested[:VALUE].
type Ref struct {
	Pos        diag.Position
	Package    string
	Version    fqname.Version
	HasVersion bool
	Name       string // empty in the name of a package
	Value      string
}

func (r Ref) String() string {
	text := r.Name
	if r.HasVersion {
		text = strings.TrimSuffix(r.Package+"@"+r.Version.String()+"::"+r.Name, "::")
	}
	if r.Value != "" {
		text += ":" + r.Value
	}
	return text
}

// Heading is what every named thing starts with.
type Heading struct {
	Pos         diag.Position // of the name
	Name        string
	Doc         string // the comment above it, without its markers
	Annotations []Annotation
}

// Annotation is "@name". Its parameters serve other back ends, and are dropped.
type Annotation struct {
	Pos  diag.Position
	Name string
}

// Decl declares a type.
type Decl struct {
	Heading
	Keyword string // enum, interface, safe_union, struct, typedef or union
	// Base is what an interface extends, an enum is stored as, or a typedef stands for.
	Base    *Type
	Nested  []*Decl
	Fields  []Field
	Values  []Value
	Methods []Method
}

// Field is a member of a struct or union, an argument or a result.
type Field struct {
	Heading
	Type *Type
}

// Value is an enumerator. Expr is nil if it just follows the one before.
type Value struct {
	Heading
	Expr *Expr
}

// Method is a method of an interface.
type Method struct {
	Heading
	Oneway  bool
	Args    []Field
	Results []Field
}

// Type is a use of a type: Ref, Ref<Elem>, or either followed by [Dims]...
type Type struct {
	Ref
	Elem *Type
	Dims []*Expr
}

// The kinds of Expr that are not operators.
const (
	OpLiteral = "literal"
	OpValue   = "value"
	OpLen     = "#len"
)

// Expr is a constant expression.
type Expr struct {
	Pos      diag.Position
	Op       string  // as written, "?" for the conditional, or an Op constant
	Operands []*Expr // one, two or three, for an operator
	Literal  string
	Ref      Ref // for OpValue and OpLen
}
