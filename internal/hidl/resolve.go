package hidl

import (
	"cmp"
	"slices"

	"github.com/halinit/halinit/internal/hidl/syntax"
	"github.com/halinit/halinit/internal/text/diag"
)

// MaxDependencyDepth is how many types, values and operators may each depend on the next.
const MaxDependencyDepth = 2000

// resolver turns the tree of one file into types. Declarations may come in any
// order, so each is completed when something first needs its size or values.
type resolver struct {
	loader *Loader
	file   *File
	values map[valueKey]*Value // shared by all files

	pendingTypes  map[*Type]*pendingType
	pendingValues map[*Value]*pendingValue
	depth         int
	// checks run last, when every type is complete.
	checks []func()
	failed bool
}

type pendingType struct {
	decl *syntax.Decl
	busy bool
}

func invalidType() *Type {
	t := &Type{Kind: Invalid}
	t.layOut()
	return t
}

func (r *resolver) errorf(pos diag.Position, code, format string, args ...any) {
	r.failed = true
	r.loader.Diagnostics.Errorf(pos, code, format, args...)
}

// enter goes one dependency deeper, unless that is too deep. If so, the caller defers leave.
func (r *resolver) enter(pos diag.Position) bool {
	if r.depth == MaxDependencyDepth {
		r.errorf(pos, "limit", "this ends a chain of more than %d definitions that each need the next", MaxDependencyDepth)
		return false
	}
	r.depth++
	return true
}

func (r *resolver) leave() { r.depth-- }

// resolve fills in a file whose imports are loaded, and reports whether it is sound.
func (l *Loader) resolve(file *File, decls []*syntax.Decl) bool {
	r := &resolver{
		loader: l, file: file, values: l.values,
		pendingTypes: map[*Type]*pendingType{}, pendingValues: map[*Value]*pendingValue{},
	}
	file.byLastName = map[string][]*Type{}
	file.Types = r.declare(decls, "")
	for _, types := range file.byLastName {
		slices.SortStableFunc(types, func(a, b *Type) int { return cmp.Compare(a.Path, b.Path) })
	}
	methods := map[*Type][]syntax.Method{}
	for t, pending := range r.pendingTypes {
		methods[t] = pending.decl.Methods
	}
	for t := range file.AllTypes() {
		r.complete(t, t.Pos)
		for _, value := range t.Values {
			r.compute(value, value.Pos)
		}
	}
	for t := range file.AllTypes() {
		r.defineMethods(t, methods[t])
		r.checkDeclaration(t)
	}
	for _, check := range r.checks {
		check()
	}
	return !r.failed
}

// declare makes the types known by name.
func (r *resolver) declare(decls []*syntax.Decl, prefix string) []*Type {
	var types []*Type
	seen := names{}
	for _, decl := range decls {
		r.checkUnique(seen, decl.Heading)
		t := &Type{Kind: kindOf(decl.Keyword), Heading: decl.Heading, File: r.file, Path: prefix + decl.Name}
		t.Nested = r.declare(decl.Nested, t.Path+".")
		for i, declared := range decl.Values {
			value := &Value{Heading: declared.Heading}
			t.Values = append(t.Values, value)
			r.values[valueKey{t, value.Name}] = value
			r.pendingValues[value] = &pendingValue{enum: t, index: i, expr: declared.Expr}
		}
		r.pendingTypes[t] = &pendingType{decl: decl}
		r.file.byLastName[t.Name] = append(r.file.byLastName[t.Name], t)
		types = append(types, t)
	}
	return types
}

// define resolves what a declared type is made of, and lays out any but a
// typedef. It returns t, or an invalid type if t cannot be defined here.
func (r *resolver) define(t *Type, usedAt diag.Position) *Type {
	pending := r.pendingTypes[t]
	switch {
	case pending == nil:
		return t
	case pending.busy && t.Kind.IsCompound():
		r.errorf(usedAt, "cycle", "%s contains itself, which only a vec<%[1]s> can do", t.Path)
		return invalidType()
	case pending.busy:
		r.errorf(usedAt, "cycle", "%s is defined in terms of itself", t.Path)
		return invalidType()
	case !r.enter(usedAt):
		return invalidType()
	}
	defer r.leave()
	pending.busy = true
	defer delete(r.pendingTypes, t)

	t.Fields = r.fields(pending.decl.Fields, t)
	if base := pending.decl.Base; base != nil {
		if t.Elem = r.use(base, t); t.Kind == Typedef {
			return t
		}
		t.Elem = r.complete(t.Elem, base.Pos)
		r.checkBase(t, base.Pos)
	} else if t.Kind == Interface && r.file.Name != baseName {
		t.Elem = r.baseInterface(t.Pos)
	}
	r.layOut(t, t.Pos)
	return t
}

// complete is define for any type whose size is needed. Until then, a typedef
// or array may be of a struct that is not yet defined, as a vec may always be.
func (r *resolver) complete(t *Type, usedAt diag.Position) *Type {
	if t = r.define(t, usedAt); t.Size > 0 {
		return t
	}
	if !r.enter(usedAt) {
		return invalidType()
	}
	defer r.leave()
	t.Elem = r.complete(t.Elem, usedAt)
	r.layOut(t, usedAt)
	return t
}

func (r *resolver) fields(declared []syntax.Field, scope *Type) []*Field {
	var fields []*Field
	seen := names{}
	for _, field := range declared {
		r.checkUnique(seen, field.Heading)
		fields = append(fields, &Field{Heading: field.Heading, Type: r.complete(r.use(field.Type, scope), field.Type.Pos)})
	}
	return fields
}

// use resolves a mention of a type, which may not be complete yet.
func (r *resolver) use(use *syntax.Type, scope *Type) *Type {
	t := r.useElement(use, scope)
	for _, dim := range slices.Backward(use.Dims) {
		t = r.container(&Type{Kind: Array, Elem: t, Len: r.arrayLength(dim, scope)}, use.Pos)
	}
	return t
}

// container has t's element completed and checked once every declared type is.
func (r *resolver) container(t *Type, pos diag.Position) *Type {
	r.checks = append(r.checks, func() {
		t.Elem = r.complete(t.Elem, pos)
		r.checkElement(t, pos)
	})
	return t
}

// useElement is use without the array dimensions.
func (r *resolver) useElement(use *syntax.Type, scope *Type) *Type {
	kind := kindOf(use.String())
	switch {
	case use.String() == "ref":
		r.errorf(use.Pos, "bad-type", "ref<T> is not supported; use the type itself, or a vec of it")
	case kind.takesElement() && use.Elem == nil:
		r.errorf(use.Pos, "bad-type", "%s needs the type of its elements, as in %[1]s<T>", kind)
	case kind.takesElement():
		t := &Type{Kind: kind, Elem: r.use(use.Elem, scope)}
		if kind != Bitfield { // The size of any other is fixed.
			t.layOut()
		}
		return r.container(t, use.Pos)
	case use.Elem != nil:
		r.errorf(use.Pos, "bad-type", "%s takes no <T>; vec, bitfield, fmq_sync and fmq_unsync do", use.Ref)
	case kind == Interface:
		return r.baseInterface(use.Pos)
	case kind == DeathRecipient && r.file.Name != baseName:
		r.errorf(use.Pos, "bad-type", "death_recipient is only for IBase's own methods")
	case kind != Invalid && kind < Vec:
		t := &Type{Kind: kind}
		t.layOut()
		return t
	default:
		t := r.lookUp(use.Ref, scope)
		if t.Kind.IsCompound() {
			return t
		}
		return r.define(t, use.Pos)
	}
	return invalidType()
}

func (r *resolver) baseInterface(usedAt diag.Position) *Type {
	if r.file.Name == baseName {
		return r.lookUp(syntax.Ref{Pos: usedAt, Name: baseName.Interface}, nil)
	}
	if base := r.loader.file(baseName, usedAt); base != nil {
		return base.Interface()
	}
	r.failed = true
	return invalidType()
}

func (r *resolver) arrayLength(dim *syntax.Expr, scope *Type) int {
	length := r.eval(dim, scope)
	if length.Kind == Invalid {
		return 1
	}
	if length.Bits < 1 || length.Bits > MaxTypeSize {
		r.errorf(dim.Pos, "bad-constant", "an array's size must be from 1 to %d, not %s", MaxTypeSize, length)
		return 1
	}
	return int(length.Bits)
}

// layOut shrinks a type that is too large, so that no size made from it overflows.
func (r *resolver) layOut(t *Type, pos diag.Position) {
	if t.layOut(); t.Size > MaxTypeSize {
		r.errorf(pos, "limit", "%s is larger than the limit of %d MiB", t, MaxTypeSize>>20)
		t.Size = t.Align
	}
}

func (r *resolver) defineMethods(iface *Type, declared []syntax.Method) {
	if iface.Kind != Interface {
		return
	}
	code := uint32(0)
	for _, inherited := range iface.AllMethods() {
		if !inherited.Interface.IsBase() {
			code++
		}
	}
	for _, m := range declared {
		code++
		method := &Method{
			Heading: m.Heading, Interface: iface, Code: code, Oneway: m.Oneway,
			Args: r.fields(m.Args, iface), Results: r.fields(m.Results, iface),
		}
		if iface.IsBase() {
			if method.Code = baseCodes[m.Name]; method.Code == 0 {
				r.errorf(m.Pos, "bad-method", "IBase has no transaction code for %s", m.Name)
			}
		}
		iface.Methods = append(iface.Methods, method)
	}
}
