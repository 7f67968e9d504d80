package syntax

// binaryOperators are C's, from the loosest to the tightest.
var binaryOperators = [][]string{
	{"||"}, {"&&"}, {"|"}, {"^"}, {"&"}, {"==", "!="}, {"<", ">", "<=", ">="}, {"<<", ">>"}, {"+", "-"}, {"*", "/", "%"},
}

func (p *parser) expr() *Expr {
	p.enter()
	defer p.leave()
	condition := p.binary(0)
	pos := p.token.at.Position
	if !p.accept("?") {
		return condition
	}
	then := p.expr()
	p.expect(":")
	return &Expr{Pos: pos, Op: "?", Operands: []*Expr{condition, then, p.expr()}}
}

func (p *parser) binary(level int) *Expr {
	if level == len(binaryOperators) {
		return p.operand()
	}
	left := p.binary(level + 1)
	for p.at(binaryOperators[level]...) {
		op := p.next()
		left = &Expr{Pos: op.at.Position, Op: op.text, Operands: []*Expr{left, p.binary(level + 1)}}
	}
	return left
}

func (p *parser) operand() *Expr {
	expr := &Expr{Pos: p.token.at.Position}
	switch {
	case p.at("+", "-", "!", "~"):
		p.enter()
		defer p.leave()
		expr.Op = p.next().text
		expr.Operands = []*Expr{p.operand()}
	case p.accept("("):
		expr = p.expr()
		p.expect(")")
	case p.is(tokenNumber):
		expr.Op, expr.Literal = OpLiteral, p.next().text
	default:
		expr.Op, expr.Ref = OpValue, p.ref("a number or an enum's value")
		if p.accept("#") {
			expr.Op = OpLen
			p.expect("len")
		}
	}
	return expr
}
