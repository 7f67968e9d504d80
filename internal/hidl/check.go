package hidl

import (
	"slices"
	"strings"

	"github.com/halinit/halinit/internal/hidl/syntax"
	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/suggest"
)

var methodAnnotations = []string{"callflow", "entry", "exit"}

// names holds where each name of one scope was declared.
type names map[string]diag.Position

func (r *resolver) checkUnique(seen names, heading syntax.Heading) {
	if first, taken := seen[heading.Name]; taken {
		r.errorf(heading.Pos, "duplicate", "%s is already declared at %s", heading.Name, first.FileLine())
		return
	}
	seen[heading.Name] = heading.Pos
}

// checkBase checks what an enum or interface extends, and replaces a wrong one.
func (r *resolver) checkBase(t *Type, pos diag.Position) {
	switch base := t.Elem.Underlying(); {
	case base.Kind == Invalid:
		return
	case t.Kind == Enum && base.Kind != Enum && !base.Kind.IsInteger():
		r.errorf(pos, "bad-type", "an enum is stored as an integer or extends an enum, and %s is neither", t.Elem)
	case t.Kind == Interface && base.Kind != Interface:
		r.errorf(pos, "bad-type", "an interface can only extend an interface, and %s is not one", t.Elem)
	default:
		return
	}
	t.Elem = invalidType()
}

// checkElement checks what a vec, array, bitfield or queue is made of.
func (r *resolver) checkElement(t *Type, pos diag.Position) {
	var problem string
	switch elem := t.Elem.Underlying(); {
	case elem.Kind == Invalid:
	case t.Kind == Bitfield && elem.Kind != Enum:
		problem = "a bitfield is made of an enum"
	case t.Kind == Vec && elem.Kind == Interface:
	case elem.Scattered || elem.IsInterfaceVec():
		problem = "interfaces travel alone, in a struct or safe_union, or in a plain vec of them"
	case (t.Kind == SyncQueue || t.Kind == UnsyncQueue) && elem.Indirect:
		problem = "a queue holds only plain data, with no string, vec or handle"
	}
	if problem != "" {
		r.errorf(pos, "bad-type", "%s is not possible: %s", t, problem)
	}
}

func (r *resolver) checkDeclaration(t *Type) {
	switch t.Kind {
	case Enum:
		seen := names{}
		for _, value := range t.AllValues() {
			r.checkUnique(seen, value.Heading)
		}
	case Typedef:
		if len(t.Annotations) > 0 {
			r.errorf(t.Annotations[0].Pos, "bad-annotation", "a typedef cannot be annotated")
		}
	case Interface:
		r.checkInterface(t)
	default:
		r.checkCompound(t)
	}
}

func (r *resolver) checkCompound(t *Type) {
	if t.Kind == SafeUnion && len(t.Fields) < 2 {
		r.errorf(t.Pos, "bad-type", "safe_union %s needs at least two members; android.hidl.safe_union@1.0::Monostate can stand for none", t.Name)
	}
	for _, field := range t.Fields {
		switch {
		case field.Type.IsInterfaceVec():
			r.errorf(field.Pos, "bad-type", "a vec of interfaces can only be an argument or a result, not a field")
		case t.Kind == Union && (field.Type.Indirect || field.Type.Scattered):
			r.errorf(field.Pos, "bad-type", "a union holds only plain data, which %s is not; make %s a safe_union", field.Type, t.Name)
		}
	}
}

func (r *resolver) checkInterface(t *Type) {
	if t.Path != t.Name {
		r.errorf(t.Pos, "misplaced", "an interface cannot be nested; move it to %s.hal", t.Name)
	}
	if !strings.HasPrefix(t.Name, "I") {
		r.errorf(t.Pos, "bad-name", "an interface's name starts with I, as in I%s", t.Name)
	}
	seen := map[string]*Method{}
	for _, method := range t.AllMethods() {
		if first := seen[method.Name]; first != nil {
			r.errorf(method.Pos, "duplicate", "%s is already a method of %s; HIDL has no overloading", method.Name, first.Interface)
		}
		seen[method.Name] = method
	}
	for _, method := range t.Methods {
		for _, annotation := range method.Annotations {
			if !slices.Contains(methodAnnotations, annotation.Name) {
				r.errorf(annotation.Pos, "bad-annotation", "a method takes only @callflow, @entry and @exit, not @%s%s",
					annotation.Name, suggest.Hint(annotation.Name, slices.Values(methodAnnotations)))
			}
		}
	}
}
