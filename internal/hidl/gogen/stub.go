package gogen

import (
	"fmt"

	"github.com/halinit/halinit/internal/hidl"
)

// stub writes the handler that answers an interface's own methods. Package
// base joins it to those of the interfaces that it extends.
func (s *source) stub(t *hidl.Type) {
	stub, impl := "stubOf"+s.symbol(t, self), "methods"
	if !t.IsBase() {
		impl = s.symbol(t, self)
		s.constructor(t, stub)
	}
	s.line("\ntype %s struct{ impl %s }", stub, impl)

	methods := ownMethods(t)
	parcels := "req, rep *" + s.hwbinder("Parcel")
	s.function("", fmt.Sprintf("(s %s) Transact(%s, code uint32, %s) error", stub, s.context(), parcels), func() {
		if len(methods) > 0 {
			s.line("switch code {")
			for _, m := range methods {
				s.line("case %s:\nreturn s.serve%s(ctx, req, rep)", transactionCode(m), m.name)
			}
			s.line("}")
		}
		s.line("return %s", s.hwbinder("ErrUnknownTransaction"))
	})
	for _, m := range methods {
		s.function("", fmt.Sprintf("(s %s) serve%s(%s, %s) error", stub, m.name, s.context(), parcels), func() { s.serve(m) })
	}
}

func (s *source) constructor(t *hidl.Type, stub string) {
	base, info, name := s.qualifier(hidl.BasePackage), "infoOf"+s.symbol(t, self), s.symbol(t, newObject)
	s.expression(name+" makes an object of impl, to pass in a call or to return from one.\nThe same impl always gives the same object, which needs no release.",
		fmt.Sprintf("%s(impl %s) %s", name, s.symbol(t, self), s.goType(t)),
		fmt.Sprintf("%s(%sExtend(%s(impl).Binder(), &%s, %s{impl}))", s.symbol(t, asProxy), base, s.symbol(t.Elem.Underlying(), newObject), info, stub))

	s.line("\nvar %s = %sInfo{\nDescriptor: %s,", info, base, s.symbol(t, descriptor))
	if t.File.Frozen {
		s.line(`Hash: "%x",`, t.File.Hash)
	}
	s.line("Methods: %d,\nDeclaration: `%s`,", len(t.Methods), hidl.Declaration(t))
	if callbacks := hidl.Callbacks(t); callbacks != "" {
		s.line("Callbacks: `%s`,", callbacks)
	}
	s.line("}")
}

func (s *source) serve(m goMethod) {
	if m.InProcessOnly() {
		s.line("return %s", s.pointerError(m))
		return
	}
	if m.Oneway {
		s.line("if rep != nil {\nreturn %s // The method is oneway.\n}", s.hwbinder("ErrUnknown"))
	} else {
		s.line("if rep == nil {\nreturn %s // The method is not oneway.\n}", s.hwbinder("ErrUnknown"))
	}
	s.line("req.ReadToken(%s)", s.symbol(m.Interface, descriptor))
	for i, arg := range m.Args {
		if expression := s.readExpression(arg.Type, "req"); expression != "" {
			s.line("%s := %s", m.args[i], expression)
			continue
		}
		s.line("var %s %s", m.args[i], s.goType(arg.Type))
		s.read(arg.Type, "req", m.args[i])
	}
	s.line("if err := req.Err(); err != nil {\nreturn err\n}")
	if m.Oneway {
		s.line("return s.impl.%s", m.call())
		return
	}
	s.line("%s := s.impl.%s\nif err != nil {\nreturn err\n}\nrep.WriteOK()", commas(m.results, []string{"err"}), m.call())
	for i, result := range m.Results {
		s.write(result.Type, "rep", m.results[i])
	}
	s.line("return nil")
}
