package hidl

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/halinit/halinit/internal/hidl/syntax"
	"github.com/halinit/halinit/internal/text/fqname"
)

// Declaration returns an interface's own methods as a .hal file that imports
// nothing. It has the same wire format, but no typedefs or parent. Its interface
// types are all just "interface", and its only comments say which they stand for.
func Declaration(iface *Type) string {
	d := declarer{names: map[*Type]string{}, taken: map[string]bool{}}
	var body strings.Builder
	for _, method := range iface.Methods {
		fmt.Fprintf(&body, "\t%s;\n", method.signature(d.field))
	}
	for ; len(d.pending) > 0; d.pending = d.pending[1:] { // Declaring one can add more.
		fmt.Fprintf(&body, "\t%s;\n", d.declare(d.pending[0]))
	}
	return fmt.Sprintf("package %s;\ninterface %s {\n%s};", iface.File.Name.PackageName(), iface.Name, &body)
}

// What stands between the declarations of a chain, and between chains. None has an empty line.
const betweenDeclarations, betweenChains = "\n\n", "\n\n\n"

// Callbacks returns, for each interface that an interface's own methods take, the
// [Declaration] of each one in its chain but IBase.
func Callbacks(iface *Type) string {
	var args []*Field
	for _, method := range iface.Methods {
		args = append(args, method.Args...)
	}
	var chains []string
	for _, callback := range InterfacesIn(args) {
		var texts []string
		for ; !callback.IsBase(); callback = callback.Elem.Underlying() {
			texts = append(texts, Declaration(callback))
		}
		chains = append(chains, strings.Join(texts, betweenDeclarations))
	}
	return strings.Join(chains, betweenChains)
}

// Signature returns the method as its file declares it, with short type names.
func (m *Method) Signature() string {
	return m.signature(func(field *Field) string {
		return spell(field.Type, func(t *Type) string { return t.Name }) + " " + field.Name
	})
}

func (m *Method) signature(declare func(*Field) string) string {
	list := func(fields []*Field) string {
		parts := make([]string, len(fields))
		for i, field := range fields {
			parts[i] = declare(field)
		}
		return "(" + strings.Join(parts, ", ") + ")"
	}
	switch text := m.Name + list(m.Args); {
	case m.Oneway:
		return "oneway " + text
	case len(m.Results) > 0:
		return text + " generates " + list(m.Results)
	default:
		return text
	}
}

// spell writes a type without typedefs, and leaves declared ones to name.
func spell(t *Type, name func(*Type) string) string {
	var dims strings.Builder
	for t = t.Underlying(); t.Kind == Array; t = t.Elem.Underlying() {
		fmt.Fprintf(&dims, "[%d]", t.Len)
	}
	switch {
	case t.Kind.takesElement():
		return fmt.Sprintf("%s<%s>%s", t.Kind, spell(t.Elem, name), &dims)
	case t.Kind == Enum || t.Kind.IsCompound() || t.Kind == Interface && !t.IsBase():
		return name(t) + dims.String()
	}
	return t.Kind.String() + dims.String()
}

// declarer collects the types that methods need, in one scope.
type declarer struct {
	pending []*Type
	names   map[*Type]string
	taken   map[string]bool
}

func (d *declarer) field(field *Field) string {
	comment := ""
	text := spell(field.Type, func(t *Type) string {
		if t.Kind != Interface {
			return d.name(t)
		}
		comment = "/** " + t.String() + " */ "
		return Interface.String()
	})
	return comment + text + " " + field.Name
}

func (d *declarer) name(t *Type) string {
	if d.names[t] == "" {
		name := t.Name
		for n := 2; d.taken[name]; n++ {
			name = t.Name + strconv.Itoa(n)
		}
		d.pending, d.names[t], d.taken[name] = append(d.pending, t), name, true
	}
	return d.names[t]
}

func (d *declarer) declare(t *Type) string {
	var members []string
	if t.Kind == Enum {
		for _, value := range t.AllValues() {
			members = append(members, fmt.Sprintf("%s = %s,", value.Name, value.Const))
		}
		return fmt.Sprintf("enum %s : %s { %s }", d.name(t), t.Scalar(), strings.Join(members, " "))
	}
	for _, field := range t.Fields {
		members = append(members, d.field(field)+";")
	}
	return fmt.Sprintf("%s %s { %s }", t.Kind, d.name(t), strings.Join(members, " "))
}

// ParseDeclarations rebuilds an interface from the [Declaration] of each one in its
// chain but IBase, most derived first, and any of their [Callbacks]. The other
// interfaces that it mentions have only their names.
func ParseDeclarations(texts []string, callbacks ...string) (*Type, error) {
	l, known := NewLoader(nil), map[string]*Type{}
	for chain := range strings.SplitSeq(strings.Join(callbacks, betweenChains), betweenChains) {
		if chain == "" {
			continue
		}
		callback, err := l.parseDeclarations(strings.Split(chain, betweenDeclarations), known)
		if err != nil {
			return nil, err
		}
		known[callback.String()] = callback
	}
	return l.parseDeclarations(texts, known)
}

func (l *Loader) parseDeclarations(texts []string, known map[string]*Type) (*Type, error) {
	iface, code := l.File(baseName).Interface(), uint32(0)
	for _, text := range slices.Backward(texts) {
		tree, diagnostics := syntax.Parse("declaration", text)
		if diagnostics.HasErrors() {
			return nil, diagnostics.Err()
		}
		if len(tree.Decls) != 1 || kindOf(tree.Decls[0].Keyword) != Interface {
			return nil, errors.New("a declaration is not one interface")
		}
		file := &File{Name: sibling(packageOf(tree.Package, fqname.Name{}), tree.Decls[0].Name)}
		if !l.resolve(file, tree.Decls) {
			return nil, l.Diagnostics.Err()
		}
		file.Interface().Elem, iface = iface, file.Interface()
		for _, method := range iface.Methods {
			code++
			method.Code = code
			restoreInterfaces(slices.Concat(method.Args, method.Results), known)
		}
		for t := range file.AllTypes() {
			restoreInterfaces(t.Fields, known)
		}
	}
	return iface, nil
}

// restoreInterfaces gives each field the interface that its comment names.
func restoreInterfaces(fields []*Field, known map[string]*Type) {
	for _, field := range fields {
		slot := &field.Type
		if field.Type.Kind == Vec {
			slot = &field.Type.Elem
		}
		name, err := fqname.ParseInterface(field.Doc)
		switch base := *slot; {
		case err != nil || !base.IsBase():
		case known[field.Doc] != nil:
			*slot = known[field.Doc]
		default:
			*slot = &Type{
				Kind: Interface, Elem: base, Layout: base.Layout,
				Heading: syntax.Heading{Name: name.Interface}, File: &File{Name: name}, Path: name.Interface,
			}
		}
	}
}
