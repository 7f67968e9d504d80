package hidl

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/halinit/halinit/internal/hidl/syntax"
	"github.com/halinit/halinit/internal/text/fqname"
	"github.com/halinit/halinit/internal/text/suggest"
)

// fileImport makes the types of a file visible: all of them, or only one.
type fileImport struct {
	file *File
	only *Type
}

// habits are the types of other languages, with HIDL's word for each.
var habits = map[string]string{
	"int": "int32_t", "long": "int64_t", "short": "int16_t", "byte": "uint8_t", "char": "uint8_t",
	"size_t": "uint64_t", "boolean": "bool", "float32": "float", "float64": "double", "vector": "vec",
}

// packageOf returns the package that ref names, as seen from the package home.
func packageOf(ref syntax.Ref, home fqname.Name) fqname.Name {
	if !ref.HasVersion {
		return home.PackageName()
	}
	return fqname.Name{Package: cmp.Or(ref.Package, home.Package), Version: ref.Version}
}

func lastName(path string) string { return path[strings.LastIndexByte(path, '.')+1:] }

// find returns the file's type with exactly that path, or nil.
func (f *File) find(path string) *Type {
	candidates := f.byLastName[lastName(path)]
	i, found := slices.BinarySearchFunc(candidates, path, func(t *Type, path string) int { return cmp.Compare(t.Path, path) })
	if !found {
		return nil
	}
	return candidates[i]
}

// lookUp finds a declared type by HIDL's three rules: in the scopes around the
// use, then in the file's own package, then by the end of its name in any import.
func (r *resolver) lookUp(ref syntax.Ref, scope *Type) *Type {
	if ref.Name == "" || ref.Value != "" {
		r.errorf(ref.Pos, "unknown-type", "%s is not a type", ref)
		return invalidType()
	}
	if !ref.HasVersion && scope != nil {
		for prefix := scope.Path + "."; prefix != ""; prefix = prefix[:strings.LastIndexByte(prefix[:len(prefix)-1], '.')+1] {
			if t := r.file.find(prefix + ref.Name); t != nil {
				return t
			}
		}
	}
	exact := packageOf(ref, r.file.Name).String() + "::" + ref.Name
	matches := r.visible(append([]fileImport{{file: r.file}}, r.file.imports...), ref.Name, func(name string) bool { return name == exact })
	if len(matches) == 0 {
		matches = r.visible(r.file.imports, ref.Name, func(name string) bool { return endsWith(name, ref.String()) })
	}
	switch len(matches) {
	case 0:
		r.errorf(ref.Pos, "unknown-type", "unknown type %s%s", ref, r.advice(ref))
	case 1:
		return matches[0]
	default:
		r.errorf(ref.Pos, "ambiguous-type", "%s could be %s or %s; write the one that you mean in full", ref, matches[0], matches[1])
	}
	return invalidType()
}

// visible returns, of each imported file, the first type whose full name fits.
func (r *resolver) visible(imports []fileImport, path string, fits func(fullName string) bool) []*Type {
	var matches []*Type
	for _, imp := range imports {
		for _, t := range imp.file.byLastName[lastName(path)] {
			if (imp.only == nil || imp.only == t) && fits(t.String()) {
				if !slices.ContainsFunc(matches, func(m *Type) bool { return m.File == t.File }) {
					matches = append(matches, t)
				}
				break
			}
		}
	}
	return matches
}

// endsWith reports whether tail is whole components from the end of a full name.
func endsWith(fullName, tail string) bool {
	head, ok := strings.CutSuffix(fullName, tail)
	return ok && (head == "" || tail[0] == '@' || strings.HasSuffix(head, ".") || strings.HasSuffix(head, ":"))
}

// advice says what to do about a type that was not found.
func (r *resolver) advice(ref syntax.Ref) string {
	if word := habits[ref.Name]; word != "" {
		return `; did you mean "` + word + `"?`
	}
	if kindOf(ref.Name+"_t") != Invalid {
		return `; did you mean "` + ref.Name + `_t"?`
	}
	top, _, _ := strings.Cut(ref.Name, ".")
	file := packageOf(ref, r.file.Name)
	if file.Interface = top; r.loader.exists(file) && !r.file.importsFile(file) || ref.HasVersion {
		ref.Name = top
		return `; is "import ` + ref.String() + `;" missing?`
	}
	known := slices.Collect(maps.Keys(r.file.byLastName))
	for _, imp := range r.file.imports {
		known = slices.AppendSeq(known, maps.Keys(imp.file.byLastName))
	}
	for kind := Bool; kind < Array; kind++ {
		known = append(known, kind.String())
	}
	slices.Sort(known)
	return suggest.Hint(lastName(ref.Name), slices.Values(known))
}

func (f *File) importsFile(name fqname.Name) bool {
	return f.Name == name || slices.ContainsFunc(f.imports, func(imp fileImport) bool { return imp.file.Name == name && imp.only == nil })
}
