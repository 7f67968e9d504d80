package hidl

import (
	"slices"
	"strings"

	"github.com/halinit/halinit/internal/hidl/syntax"
	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/suggest"
)

// pendingValue is an enumerator of the file being resolved that is not yet computed.
type pendingValue struct {
	enum  *Type
	index int
	expr  *syntax.Expr
	busy  bool
}

// valueKey finds an enumerator by name.
type valueKey struct {
	enum *Type
	name string
}

// compute returns the value of an enumerator, with Kind Invalid after an error.
func (r *resolver) compute(value *Value, usedAt diag.Position) Const {
	pending := r.pendingValues[value]
	switch {
	case pending == nil:
		return value.computed
	case pending.busy:
		r.errorf(usedAt, "cycle", "the value of %s depends on itself", value.Name)
		return Const{}
	case !r.enter(usedAt):
		return Const{}
	}
	defer r.leave()
	pending.busy = true
	defer delete(r.pendingValues, value)

	r.complete(pending.enum, usedAt)
	storage := pending.enum.Scalar()
	if storage == Invalid {
		return Const{}
	}
	if pending.expr != nil {
		value.computed = r.eval(pending.expr, pending.enum)
	} else {
		value.computed = r.successor(pending.enum, pending.index, storage)
	}
	value.Const = value.computed.As(storage)
	if !value.computed.fitsIn(storage) {
		r.loader.Diagnostics.Warnf(value.Pos, "overflow", "%s is %s, which %s cannot hold, so it becomes %s", value.Name, value.computed, storage, value.Const)
	}
	return value.computed
}

// successor computes an enumerator that has no expression.
func (r *resolver) successor(enum *Type, index int, storage Kind) Const {
	earlier := enum.Values[:index]
	if index == 0 {
		all := enum.AllValues()
		earlier = all[:len(all)-len(enum.Values)]
	}
	if len(earlier) == 0 {
		return Const{Kind: storage}
	}
	previous := r.compute(earlier[len(earlier)-1], enum.Values[index].Pos)
	if previous.Kind == Invalid {
		return previous
	}
	return Const{Bits: previous.Bits + 1}.As(max(previous.Kind, storage, Int32))
}

// eval computes an expression, with Kind Invalid after an error.
func (r *resolver) eval(expr *syntax.Expr, scope *Type) Const {
	if !r.enter(expr.Pos) {
		return Const{}
	}
	defer r.leave()
	operands := make([]Const, len(expr.Operands))
	for i, operand := range expr.Operands {
		if operands[i] = r.eval(operand, scope); operands[i].Kind == Invalid {
			return Const{}
		}
	}
	var result Const
	var err error
	switch {
	case expr.Op == syntax.OpLiteral:
		result, err = parseLiteral(expr.Literal)
		if expr.Literal[0] == '0' && result.Bits > 7 && !strings.ContainsAny(expr.Literal, "xX") {
			r.loader.Diagnostics.Warnf(expr.Pos, "not-octal", "%s means %s, since HIDL has no octal", expr.Literal, result)
		}
	case expr.Op == syntax.OpValue:
		result = r.evalValue(expr.Ref, scope)
	case expr.Op == syntax.OpLen:
		if enum := r.lookUpEnum(expr.Ref, scope); enum != nil {
			result = Const{Int32, uint64(len(enum.AllValues()))}
		}
	case len(operands) == 1:
		result = operands[0].unary(expr.Op)
	case len(operands) == 2:
		result, err = operands[0].binary(expr.Op, operands[1])
	case operands[0].Bits != 0:
		result = operands[1].As(max(operands[1].Kind, operands[2].Kind))
	default:
		result = operands[2].As(max(operands[1].Kind, operands[2].Kind))
	}
	if err != nil {
		r.errorf(expr.Pos, "bad-constant", "%v", err)
	}
	return result
}

func (r *resolver) evalValue(ref syntax.Ref, scope *Type) Const {
	enum, name := scope, ref.Name
	if ref.Value != "" {
		name, ref.Value = ref.Value, ""
		if enum = r.lookUpEnum(ref, scope); enum == nil {
			return Const{}
		}
	} else if ref.HasVersion || strings.Contains(name, ".") || scope == nil || scope.Kind != Enum {
		r.errorf(ref.Pos, "unknown-value", "%s is not a value; write one of another enum as Enum:VALUE", ref)
		return Const{}
	}
	for _, declarer := range enum.Chain() {
		if value := r.values[valueKey{declarer, name}]; value != nil {
			return r.compute(value, ref.Pos)
		}
	}
	var names []string
	for _, value := range enum.AllValues() {
		names = append(names, value.Name)
	}
	r.errorf(ref.Pos, "unknown-value", "enum %s has no value %s%s", enum.Path, name, suggest.Hint(name, slices.Values(names)))
	return Const{}
}

// lookUpEnum returns nil after an error.
func (r *resolver) lookUpEnum(ref syntax.Ref, scope *Type) *Type {
	found := r.complete(r.lookUp(ref, scope), ref.Pos).Underlying()
	if found.Kind == Enum {
		return found
	}
	if found.Kind != Invalid {
		r.errorf(ref.Pos, "bad-type", "%s is not an enum", ref)
	}
	return nil
}
