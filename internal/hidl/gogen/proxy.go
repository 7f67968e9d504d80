package gogen

import (
	"fmt"
	"slices"
	"strings"

	"github.com/halinit/halinit/internal/hidl"
)

// goMethod is a method with its Go names.
type goMethod struct {
	*hidl.Method
	name          string
	args, results []string
}

// goMethods returns an interface's methods, its own first. It leaves out the
// two that IBase declares for death notices, which are never sent.
func goMethods(iface *hidl.Type) []goMethod {
	names, _ := methodNames(iface)
	var methods []goMethod
	for _, declarer := range iface.Chain() {
		for _, method := range declarer.Methods {
			if !declarer.IsBase() || !method.InProcessOnly() {
				args, results := parameterNames(method)
				methods = append(methods, goMethod{method, names[method], args, results})
			}
		}
	}
	return methods
}

func ownMethods(iface *hidl.Type) []goMethod {
	return slices.DeleteFunc(goMethods(iface), func(m goMethod) bool { return m.Interface != iface })
}

func commas(lists ...[]string) string { return strings.Join(slices.Concat(lists...), ", ") }

// call returns a call of the method that passes its arguments on.
func (m goMethod) call() string { return m.name + "(" + commas([]string{"ctx"}, m.args) + ")" }

func (s *source) signature(m goMethod) string {
	typed := func(fields []*hidl.Field, names []string) []string {
		list := make([]string, len(fields))
		for i, field := range fields {
			list[i] = names[i] + " " + s.goType(field.Type)
		}
		return list
	}
	results := "error"
	if len(m.Results) > 0 {
		results = "(" + commas(typed(m.Results, m.results), []string{"err error"}) + ")"
	}
	return fmt.Sprintf("%s(%s) %s", m.name, commas([]string{s.context()}, typed(m.Args, m.args)), results)
}

// failure returns the statement that ends a method with an error.
func (s *source) failure(m goMethod, err string) string {
	zeros := make([]string, len(m.Results))
	for i, result := range m.Results {
		zeros[i] = s.zero(result.Type)
	}
	return "return " + commas(zeros, []string{err})
}

func (s *source) iface(t *hidl.Type) {
	s.line("\n// %s is the name of [%s] on the wire.\nconst %[1]s = %[3]q", s.symbol(t, descriptor), s.symbol(t, self), t.String())
	if t.IsBase() {
		s.line("type %s any", s.heading(t, "\nAny value implements it, and [IBaseProxy] has its methods."))
		s.line("\n// methods is what every object answers.\ntype methods interface {")
	} else {
		s.line("type %s interface {", s.heading(t, fmt.Sprintf("\nA server implements it, and a client holds an [%s].", s.symbol(t, proxy))))
		if parent := t.Elem.Underlying(); !parent.IsBase() {
			s.line("%s\n", s.symbol(parent, self))
		}
	}
	for _, m := range ownMethods(t) {
		s.comment(m.Doc, remark(m))
		s.line("%s\n", s.signature(m))
	}
	s.line("}")
	s.directory(t)
	s.proxy(t)
	s.stub(t)
}

// remark tells what the Go signature does not.
func remark(m goMethod) string {
	switch {
	case m.InProcessOnly():
		return "It carries a pointer, so it works only within one process."
	case m.Oneway:
		return "It is oneway: the caller does not wait for it, nor learn of its error."
	}
	return ""
}

// directory writes the functions that go through the service manager.
func (s *source) directory(t *hidl.Type) {
	// Package hal is itself built on the built-in packages and halinit's internal ones.
	if _, builtIn := hidl.BuiltInName(s.pkg); builtIn || strings.HasPrefix(s.out.ImportPath+"/", halinitModule+"/internal/") {
		return
	}
	for _, f := range []struct{ pattern, hal, doc string }{
		{get, "Get", "returns an instance, such as \"default\", once it runs. It starts a\nlazy one. The caller releases the proxy."},
		{tryGet, "TryGet", "returns an instance only if it runs already. The caller\nreleases the proxy."},
	} {
		name := s.symbol(t, f.pattern)
		s.function(name+" "+f.doc, fmt.Sprintf("%s(%s, instance string) (%s, error)", name, s.context(), s.goType(t)), func() {
			s.line("service, err := %s(ctx, %s, instance)", s.from(halPath, f.hal), s.symbol(t, descriptor))
			s.line("return %s(service.Binder()), err", s.symbol(t, asProxy))
		})
	}
	for _, f := range []struct{ pattern, hal, doc string }{
		{register, "Register", "offers impl as an instance, such as \"default\". Call\n[hal.Serve] afterwards."},
		{registerLazy, "RegisterLazy", "offers impl as an instance until it has no clients.\nCall [hal.Serve] afterwards, which returns then."},
	} {
		name := s.symbol(t, f.pattern)
		s.expression(name+" "+f.doc, fmt.Sprintf("%s(%s, instance string, impl %s) error", name, s.context(), s.symbol(t, self)),
			fmt.Sprintf("%s(ctx, instance, %sAsIBase(%s(impl).Binder()))", s.from(halPath, f.hal), s.qualifier(hidl.BasePackage), s.symbol(t, newObject)))
	}
}

func (s *source) proxy(t *hidl.Type) {
	name, binder, as := s.symbol(t, proxy), s.hwbinder("Binder"), s.symbol(t, asProxy)
	s.line("\n// %s is a reference to an [%s], in this process or another.", name, s.symbol(t, self))
	s.line("// Nil is the null reference. Whoever receives one releases it.\ntype %s %s", name, binder)

	s.expression(as+" returns the same reference as a proxy, without checking that its\nobject implements the interface.",
		fmt.Sprintf("%s(binder *%s) *%s", as, binder, name), "(*"+name+")(binder)")
	if !t.IsBase() {
		s.function(s.symbol(t, cast)+" returns a new reference to the object behind another proxy. It fails\nwith [hwbinder.ErrBadType] if the object does not implement the interface.",
			fmt.Sprintf("%s(%s, from interface{ Binder() *%s }) (*%s, error)", s.symbol(t, cast), s.context(), binder, name), func() {
				s.line("binder, err := %sCast(ctx, from.Binder(), %s)", s.qualifier(hidl.BasePackage), s.symbol(t, descriptor))
				s.line("return %s(binder), err", as)
			})
	}
	receiver := "(p *" + name + ") "
	s.expression("Binder returns the same reference without its type.", receiver+"Binder() *"+binder, "(*"+binder+")(p)")
	_, taken := methodNames(t)
	if !taken["Release"] {
		s.function("Release gives up the reference. A lazy HAL can exit once all have been.", receiver+"Release()", func() { s.line("p.Binder().Release()") })
	}
	if !taken["Clone"] {
		s.expression("Clone returns another reference, to be released on its own.", receiver+"Clone() *"+name, as+"(p.Binder().Clone())")
	}
	if !taken["OnDeath"] {
		s.expression("OnDeath runs f once the object's process has gone, unless it is stopped first.",
			receiver+"OnDeath(f func()) (stop func() bool)", "p.Binder().OnDeath(f)")
	}
	for _, m := range goMethods(t) {
		s.proxyMethod(t, receiver, m)
	}
}

func (s *source) proxyMethod(t *hidl.Type, receiver string, m goMethod) {
	doc, signature := fmt.Sprintf("%s calls [%s.%[1]s].", m.name, s.symbol(m.Interface, self)), receiver+s.signature(m)
	switch {
	case t.IsBase():
		s.function(paragraphs(m.name+" calls "+m.Name+".", m.Doc), signature, func() { s.transaction(m) })
	case m.Interface != t:
		s.expression(fmt.Sprintf("%s calls [%s.%[1]s].", m.name, s.symbol(m.Interface, proxy)),
			signature, fmt.Sprintf("%s(p.Binder()).%s", s.symbol(m.Interface, asProxy), m.call()))
	case m.InProcessOnly():
		s.function(doc, signature, func() {
			s.line("impl, ok := %sImplementation(p.Binder()).(%s)", s.qualifier(hidl.BasePackage), s.symbol(t, self))
			s.line("if !ok {\n%s\n}\nreturn impl.%s", s.failure(m, s.pointerError(m)), m.call())
		})
	default:
		s.function(doc, signature, func() { s.transaction(m) })
	}
}

func (s *source) pointerError(m goMethod) string {
	return fmt.Sprintf(`%s("%%w: %s carries a pointer, so it works only within one process", %s)`,
		s.from("fmt", "Errorf"), m.Name, s.hwbinder("ErrUnsupportedOperation"))
}

func transactionCode(m goMethod) string {
	if m.Interface.IsBase() {
		return fmt.Sprintf("0x%08x", m.Code)
	}
	return fmt.Sprint(m.Code)
}

// transaction writes the body of a proxy's method.
func (s *source) transaction(m goMethod) {
	s.line("req := %s(%s)\ndefer req.Release()", s.hwbinder("NewRequest"), s.symbol(m.Interface, descriptor))
	for i, arg := range m.Args {
		s.write(arg.Type, "req", m.args[i])
	}
	if m.Oneway {
		s.line("return p.Binder().Send(ctx, %s, req)", transactionCode(m))
		return
	}
	s.line("rep, err := p.Binder().Call(ctx, %s, req)", transactionCode(m))
	s.line("if err != nil {\n%s\n}\ndefer rep.Release()", s.failure(m, "err"))
	if len(m.Results) == 0 {
		s.line("return rep.ReadOK()")
		return
	}
	s.line("if err := rep.ReadOK(); err != nil {\n%s\n}", s.failure(m, "err"))
	for i, result := range m.Results {
		s.read(result.Type, "rep", m.results[i])
	}
	s.line("if err := rep.Err(); err != nil {\n%s\n}", s.failure(m, "err"))
	s.line("return %s", commas(m.results, []string{"nil"}))
}
