package gogen

import (
	"cmp"
	"go/token"
	"go/types"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/halinit/halinit/internal/hidl"
	"github.com/halinit/halinit/internal/text/fqname"
)

// camel turns getName, get_name and GET_NAME alike into GetName. An underscore
// stays between digits, as in V1_2.
func camel(name string) string {
	var out []byte
	for word := range strings.SplitSeq(name, "_") {
		if word == "" {
			continue
		}
		if name == strings.ToUpper(name) {
			word = strings.ToLower(word)
		}
		if len(out) > 0 && isDigit(out[len(out)-1]) && isDigit(word[0]) {
			out = append(out, '_')
		}
		out = append(out, strings.ToUpper(word[:1])+word[1:]...)
	}
	return string(out)
}

func isDigit(c byte) bool { return unicode.IsDigit(rune(c)) }

// exported makes a name that other packages can use. One that already is stays as it is.
func exported(name string) string {
	if token.IsExported(name) {
		return name
	}
	if name = camel(name); !token.IsExported(name) {
		return "X" + name
	}
	return name
}

func unexported(name string) string { return strings.ToLower(name[:1]) + name[1:] }

// scope hands out the names of one Go scope.
type scope map[string]bool

func newScope(reserved ...string) scope {
	s := scope{}
	for _, name := range reserved {
		s[name] = true
	}
	return s
}

// claim takes the first free one of the names, or else the last with underscores after it.
func (s scope) claim(names ...string) string {
	for i := 0; ; i++ {
		if i == len(names) {
			names = append(names, names[i-1]+"_")
		}
		if !s[names[i]] {
			s[names[i]] = true
			return names[i]
		}
	}
}

// vetMethods are names to which go vet ties a signature.
var vetMethods = []string{
	"GobDecode", "GobEncode", "MarshalJSON", "MarshalXML", "ReadByte", "ReadRune",
	"UnmarshalJSON", "UnmarshalXML", "UnreadByte", "UnreadRune", "WriteByte",
}

// memberNames names the fields of a struct, or the getters of a union or safe_union.
func memberNames(t *hidl.Type) []string {
	members := newScope("MarshalHIDL", "SizeHIDL", "UnmarshalHIDL")
	if t.Kind != hidl.Struct {
		members = newScope(append([]string{"MarshalHIDL", "SizeHIDL", "UnmarshalHIDL", "String", "Which"}, vetMethods...)...)
	}
	names := make([]string, len(t.Fields))
	for i, field := range t.Fields {
		names[i] = members.claim(exported(field.Name))
	}
	return names
}

// methodNames names an interface's methods, inherited ones too. It also returns
// the scope, in which a proxy's helpers take only the names that are left.
func methodNames(iface *hidl.Type) (map[*hidl.Method]string, scope) {
	methods := newScope(append([]string{"Binder"}, vetMethods...)...)
	names := map[*hidl.Method]string{}
	for _, method := range iface.AllMethods() {
		names[method] = methods.claim(exported(method.Name))
	}
	return names, methods
}

// localPattern matches the variables and imports that generated functions use.
var localPattern = regexp.MustCompile(`^(_|ctx|err|impl|ok|p|s|req|rep|[bin]\d+|base|context|fmt|hal|hwbinder|\w+\d_\d+_*)$`)

// isReserved reports whether a generated function may need the name for something else.
func isReserved(name string) bool {
	return token.IsKeyword(name) || types.Universe.Lookup(name) != nil || localPattern.MatchString(name)
}

// parameterNames names a method's arguments and results.
func parameterNames(method *hidl.Method) (args, results []string) {
	parameters := scope{}
	name := func(fields []*hidl.Field, suffix string) []string {
		names := make([]string, len(fields))
		for i, field := range fields {
			name := unexported(field.Name) // An exported one could hide a type.
			if isReserved(name) {
				name += suffix
			}
			names[i] = parameters.claim(name, name+suffix)
		}
		return names
	}
	return name(method.Args, "Arg"), name(method.Results, "Out")
}

// packageName returns "ir" for android.hardware.ir@1.0.
func packageName(pkg fqname.Name) string {
	name := strings.ToLower(camel(pkg.Package[strings.LastIndexByte(pkg.Package, '.')+1:]))
	if !token.IsIdentifier(name) || name == "main" || name == "init" || name == "documentation" {
		return "hal" + name
	}
	return name
}

func versionName(version fqname.Version) string {
	return strings.Replace(version.String(), ".", "_", 1)
}

// symbol identifies one of a package's top-level names: that of a type, or one
// that goes with it.
type symbol struct {
	owner *hidl.Type
	// pattern gives the name, with * for the owner's: "*" itself, "New*", "*Proxy".
	pattern string
	// member tells apart the names that an enum's values or a safe_union's members get.
	member string
}

// The patterns of the names that go with a type.
const (
	self         = "*"
	proxy        = "*Proxy"
	descriptor   = "*Descriptor"
	newObject    = "New*"
	asProxy      = "As*"
	cast         = "Cast*"
	get          = "Get*"
	tryGet       = "TryGet*"
	register     = "Register*"
	registerLazy = "RegisterLazy*"
	memberType   = "*Member"
	memberConst  = "*Is"
	withMember   = "*With"
)

// symbols holds the top-level names of one Go package.
type symbols map[symbol]string

// nameSymbols joins nested names: IFoo.Mode:AUTO becomes IFooModeAuto. Where two
// would be the same, the less nested one wins and the other is joined by underscores.
func nameSymbols(pkg *hidl.Package) symbols {
	var all []*hidl.Type
	parents := map[*hidl.Type]*hidl.Type{}
	for _, file := range pkg.Files {
		for t := range file.AllTypes() {
			all = append(all, t)
			for _, nested := range t.Nested {
				parents[nested] = t
			}
		}
	}
	slices.SortStableFunc(all, func(a, b *hidl.Type) int {
		return cmp.Compare(strings.Count(a.Path, "."), strings.Count(b.Path, "."))
	})

	names, taken := symbols{}, scope{}
	for _, t := range all {
		outer := names[symbol{owner: parents[t], pattern: self}]
		names[symbol{owner: t, pattern: self}] = taken.claim(outer+exported(t.Name), strings.TrimPrefix(outer+"_"+exported(t.Name), "_"))
	}
	for _, t := range all {
		for _, s := range companions(t) {
			stem := strings.Replace(s.pattern, "*", names[symbol{owner: t, pattern: self}], 1)
			names[s] = taken.claim(stem+camel(s.member), stem+"_"+s.member)
		}
	}
	return names
}

func companions(t *hidl.Type) []symbol {
	var all []symbol
	switch t.Kind {
	case hidl.Interface:
		for _, pattern := range []string{proxy, descriptor, newObject, asProxy, cast, get, tryGet, register, registerLazy} {
			all = append(all, symbol{owner: t, pattern: pattern})
		}
	case hidl.Enum:
		for _, value := range t.AllValues() {
			all = append(all, symbol{t, self, value.Name})
		}
	case hidl.SafeUnion:
		all = append(all, symbol{owner: t, pattern: memberType})
		for _, field := range t.Fields {
			all = append(all, symbol{t, memberConst, field.Name}, symbol{t, withMember, field.Name})
		}
	default:
	}
	return all
}
