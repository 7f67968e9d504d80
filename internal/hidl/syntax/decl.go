package syntax

import "strings"

// decl parses a declaration, but not the semicolon after it.
func (p *parser) decl(heading Heading) *Decl {
	p.enter()
	defer p.leave()
	decl := &Decl{Keyword: p.token.text}
	if !p.at(declarationKeywords...) {
		p.unexpected("a declaration", append([]string{"import"}, declarationKeywords...)...)
		return decl
	}
	p.next()
	switch decl.Keyword {
	case "typedef":
		decl.Base = p.typ()
		decl.Heading = p.name(heading, "the typedef's name")
	case "enum":
		p.enum(decl, heading)
	case "interface":
		decl.Heading = p.name(heading, "the interface's name")
		if p.accept("extends") {
			decl.Base = p.typ()
		} else if !p.at("{") {
			p.unexpected(`"extends" or "{"`, "extends")
		}
		p.block(";", func() { p.interfaceMember(decl) })
	default:
		decl.Heading = p.name(heading, "the "+decl.Keyword+"'s name")
		p.block(";", func() { p.compoundMember(decl) })
	}
	return decl
}

func (p *parser) enum(decl *Decl, heading Heading) {
	// With no space, "Name:int32_t" looks like a value of an enum.
	if colon := strings.IndexByte(p.token.text, ':'); colon > 0 && p.is(tokenName) {
		p.shorten(colon)
	}
	decl.Heading = p.name(heading, "the enum's name")
	if p.accept(":") {
		decl.Base = p.typ()
	} else {
		p.complain(decl.Pos, `enum %[1]s needs a storage type, as in "enum %[1]s : int32_t"`, decl.Name)
	}
	p.block(",", func() {
		value := Value{Heading: p.name(Heading{Doc: p.token.doc}, "a value's name")}
		if p.accept("=") {
			value.Expr = p.expr()
		}
		if !p.at("}") && !p.accept(",") {
			p.unexpected(`"," or "}"`)
		}
		decl.Values = append(decl.Values, value)
	})
}

func (p *parser) compoundMember(decl *Decl) {
	defer p.semicolon()
	heading := p.heading()
	var typ *Type
	switch {
	case p.at("typedef"):
		p.fail("a typedef cannot be inside a %s; move it out", decl.Keyword)
	case p.at(inlineKeywords...):
		nested := p.decl(heading)
		decl.Nested = append(decl.Nested, nested)
		if !p.is(tokenName) || p.at(keywords...) {
			return
		}
		typ = &Type{Ref: Ref{Pos: nested.Pos, Name: nested.Name}}
	case len(heading.Annotations) > 0:
		p.fail("a field cannot be annotated")
	default:
		typ = p.typ()
	}
	decl.Fields = append(decl.Fields, p.field(heading, typ))
}

func (p *parser) field(heading Heading, typ *Type) Field {
	field := Field{Heading: p.name(heading, "a name after the type"), Type: typ}
	if p.at("[") {
		p.fail("an array's size follows its type, as in int32_t[4] %s", field.Name)
	}
	return field
}

func (p *parser) interfaceMember(decl *Decl) {
	heading := p.heading()
	if p.at(declarationKeywords...) {
		decl.Nested = append(decl.Nested, p.decl(heading))
		p.semicolon()
		return
	}
	method := Method{Oneway: p.accept("oneway")}
	first := p.token
	if p.at(keywords...) || p.at("void") {
		p.fail(`expected a method's name, found %s; results come last, as in "get() generates (int32_t value);"`, first)
	}
	method.Heading = p.name(heading, "a method or a declaration")
	if p.is(tokenName) {
		p.complain(first.at.Position, `expected "(" after %s%s`, first, hint(first.text, append([]string{"oneway"}, declarationKeywords...)))
		p.lost = true
	}
	method.Args = p.parameters()
	if pos := p.token.at.Position; p.accept("generates") {
		if method.Results = p.parameters(); len(method.Results) == 0 {
			p.complain(pos, `"generates" needs at least one result; leave it out if there is none`)
		} else if method.Oneway {
			p.complain(pos, "a oneway method cannot generate results")
		}
	}
	p.semicolon("generates")
	decl.Methods = append(decl.Methods, method)
}

func (p *parser) parameters() []Field {
	var fields []Field
	if p.expect("("); !p.accept(")") {
		p.list(")", func() {
			heading := Heading{Doc: p.token.doc}
			fields = append(fields, p.field(heading, p.typ()))
		})
	}
	return fields
}

func (p *parser) typ() *Type {
	p.enter()
	defer p.leave()
	typ := &Type{Ref: p.ref("a type")}
	if p.accept("<") {
		typ.Elem = p.typ()
		if p.at(">>") {
			p.shorten(1)
		}
		p.expect(">")
	}
	for p.accept("[") {
		if len(typ.Dims) == MaxNesting {
			p.fail("this array has more than the limit of %d dimensions", MaxNesting)
		}
		typ.Dims = append(typ.Dims, p.expr())
		p.expect("]")
	}
	return typ
}
