package rcparse

import (
	"strings"

	"github.com/hashicorp/hcl/v2"
	"github.com/hashicorp/hcl/v2/hclsyntax"
	"github.com/zclconf/go-cty/cty"

	"github.com/halinit/halinit/internal/keyword"
	"github.com/halinit/halinit/internal/text/textfile"
)

// The methods here add the value of an expression to a line's arguments, or
// else report why they cannot.

func isList(expr hclsyntax.Expression) bool {
	_, ok := expr.(*hclsyntax.TupleConsExpr)
	return ok
}

// elements lets one value stand for a list of one.
func elements(expr hclsyntax.Expression) []hclsyntax.Expression {
	if list, ok := expr.(*hclsyntax.TupleConsExpr); ok {
		return list.Exprs
	}
	return []hclsyntax.Expression{expr}
}

func literal(expr hclsyntax.Expression, kind cty.Type) (cty.Value, bool) {
	if l, ok := expr.(*hclsyntax.LiteralValueExpr); ok && l.Val.Type() == kind {
		return l.Val, true
	}
	return cty.NilVal, false
}

func boolean(expr hclsyntax.Expression) (value, ok bool) {
	l, ok := literal(expr, cty.Bool)
	return ok && l.True(), ok
}

func isNumber(expr hclsyntax.Expression) bool {
	if negation, ok := expr.(*hclsyntax.UnaryOpExpr); ok && negation.Op == hclsyntax.OpNegate {
		expr = negation.Val
	}
	_, ok := literal(expr, cty.Number)
	return ok
}

func (p *hclParser) source(expr hclsyntax.Expression) string {
	r := expr.Range()
	return p.src[r.Start.Byte:r.End.Byte]
}

func (p *hclParser) addText(line *Line, text string, at hcl.Range) bool {
	if strings.Contains(text, "\x00") {
		p.errorf(at, codeBadValue, "a value cannot hold a NUL byte")
		return false
	}
	// Between HCL's own quotes, curly ones and odd spaces are taken to be meant.
	if strings.ContainsRune(text, textfile.Placeholder) {
		p.diags.Warnf(p.pos(at), codeLookalike, "%q has %s", text, textfile.Oddity{Rune: textfile.Placeholder})
	}
	line.add(text, p.pos(at))
	return true
}

func (p *hclParser) addWords(line *Line, expr hclsyntax.Expression) bool {
	good := true
	for _, element := range elements(expr) {
		good = p.addWord(line, element) && good
	}
	return good
}

func (p *hclParser) addWord(line *Line, expr hclsyntax.Expression) bool {
	switch e := expr.(type) {
	case *hclsyntax.TemplateExpr:
		return p.addTemplate(line, e.Parts, e.Range())
	case *hclsyntax.TemplateWrapExpr:
		return p.addTemplate(line, []hclsyntax.Expression{e.Wrapped}, e.Range())
	case *hclsyntax.ScopeTraversalExpr:
		p.errorf(e.Range(), codeSyntax, `there are no variables; write "%[1]s" for the text, or "${%[1]s}" for a property`, p.source(e))
		return false
	}
	if _, isBool := boolean(expr); isBool || isNumber(expr) {
		// As written, so that a mode of 0644 keeps its zero.
		return p.addText(line, strings.Join(strings.Fields(p.source(expr)), ""), expr.Range())
	}
	p.errorf(expr.Range(), codeSyntax, "expected a string or a number; halinit evaluates no expressions")
	return false
}

// addTemplate keeps each ${property} for the supervisor to expand.
func (p *hclParser) addTemplate(line *Line, parts []hclsyntax.Expression, at hcl.Range) bool {
	var text strings.Builder
	for _, part := range parts {
		if value, ok := literal(part, cty.String); ok {
			text.WriteString(value.AsString())
			continue
		}
		name := p.source(part)
		if keyword.CheckPropertyName(name) != nil {
			p.errorf(part.Range(), codeSyntax, "expected the name of a property; halinit evaluates no expressions")
			return false
		}
		// To HCL, a.0-b is a subtraction, which formatting would spread out.
		if _, isName := part.(*hclsyntax.ScopeTraversalExpr); !isName {
			p.errorf(part.Range(), codeSyntax, "HCL takes %s for an expression; %s", name, escapeAdvice)
			return false
		}
		text.WriteString("${" + name + "}")
	}
	return p.addText(line, text.String(), at)
}

// addKey takes the key of an object, which needs no quotes.
func (p *hclParser) addKey(line *Line, expr hclsyntax.Expression) bool {
	if name := hcl.ExprAsKeyword(expr); name != "" {
		return p.addText(line, name, expr.Range())
	}
	if key, ok := expr.(*hclsyntax.ObjectConsKeyExpr); ok {
		expr = key.Wrapped
	}
	return p.addWord(line, expr)
}

// addCall takes a command, which is written as a function call.
func (p *hclParser) addCall(line *Line, expr hclsyntax.Expression) bool {
	call, ok := expr.(*hclsyntax.FunctionCallExpr)
	if !ok || call.ExpandFinal {
		p.errorf(expr.Range(), codeSyntax, `expected a command, written as a call: start("web")`)
		return false
	}
	line.add(call.Name, p.pos(call.NameRange))
	good := true
	for _, arg := range call.Args {
		good = p.addWord(line, arg) && good
	}
	return good
}
