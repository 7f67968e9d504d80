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
// nothing. It has the same wire format, but no comments, typedefs or parent,
// and its interface types are all just "interface".
func Declaration(iface *Type) string {
	d := declarer{names: map[*Type]string{}, taken: map[string]bool{}}
	var body strings.Builder
	for _, method := range iface.Methods {
		fmt.Fprintf(&body, "\t%s;\n", method.signature(d.name))
	}
	for ; len(d.pending) > 0; d.pending = d.pending[1:] { // Declaring one can add more.
		fmt.Fprintf(&body, "\t%s;\n", d.declare(d.pending[0]))
	}
	return fmt.Sprintf("package %s;\ninterface %s {\n%s};", iface.File.Name.PackageName(), iface.Name, &body)
}

// Signature returns the method as its file declares it, with short type names.
func (m *Method) Signature() string {
	return m.signature(func(t *Type) string { return t.Name })
}

func (m *Method) signature(name func(*Type) string) string {
	list := func(fields []*Field) string {
		parts := make([]string, len(fields))
		for i, field := range fields {
			parts[i] = spell(field.Type, name) + " " + field.Name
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

// spell writes a type without typedefs, and leaves enums and compounds to name.
func spell(t *Type, name func(*Type) string) string {
	var dims strings.Builder
	for t = t.Underlying(); t.Kind == Array; t = t.Elem.Underlying() {
		fmt.Fprintf(&dims, "[%d]", t.Len)
	}
	switch {
	case t.Kind.takesElement():
		return fmt.Sprintf("%s<%s>%s", t.Kind, spell(t.Elem, name), &dims)
	case t.Kind == Enum || t.Kind.IsCompound():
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
		members = append(members, spell(field.Type, d.name)+" "+field.Name+";")
	}
	return fmt.Sprintf("%s %s { %s }", t.Kind, d.name(t), strings.Join(members, " "))
}

// ParseDeclarations rebuilds an interface from the [Declaration] of each one in
// its chain but IBase, most derived first.
func ParseDeclarations(texts []string) (*Type, error) {
	l := NewLoader(nil)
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
		}
	}
	return iface, nil
}
