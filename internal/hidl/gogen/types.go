package gogen

import (
	"fmt"
	"math/bits"
	"slices"

	"github.com/halinit/halinit/internal/hidl"
)

func (s *source) declare(t *hidl.Type) {
	switch t.Kind {
	case hidl.Interface:
		s.iface(t)
	case hidl.Enum:
		s.enum(t)
	case hidl.Struct:
		s.structure(t)
	case hidl.Union:
		s.union(t)
	case hidl.SafeUnion:
		s.safeUnion(t)
	default:
		s.line("type %s = %s", s.heading(t, ""), s.goType(t.Elem))
	}
}

// heading writes a type's doc comment, and returns its Go name.
func (s *source) heading(t *hidl.Type, usage string) string {
	name := s.symbol(t, self)
	s.line("")
	s.comment(fmt.Sprintf("%s is the %s %s.%s", name, t.Kind, t, usage), t.Doc)
	return name
}

func (s *source) enum(t *hidl.Type) {
	name, values := s.heading(t, ""), t.AllValues()
	s.line("type %s %s", name, scalarTypes[t.Scalar()])
	if len(values) > 0 {
		s.line("\n// The values of [%s].\nconst (", name)
		for _, value := range values {
			s.comment(value.Doc)
			s.line("%s %s = %s", s.member(t, self, value.Name), name, value.Const)
		}
		s.line(")")
	}
	s.function("String returns the value's name in the .hal file.", "(v "+name+") String() string", func() {
		named := map[hidl.Const]bool{}
		s.line("switch v {")
		for _, value := range values {
			if !named[value.Const] {
				named[value.Const] = true
				s.line("case %s:\nreturn %q", s.member(t, self, value.Name), value.Name)
			}
		}
		s.line("}")
		if s.isFlags(t) {
			s.line("if lowest := v & -v; lowest != v {\n" + `return lowest.String() + "|" + (v &^ lowest).String()` + "\n}")
		}
		s.line(`return %s("%s(%%d)", v)`, s.from("fmt", "Sprintf"), t.Name)
	})
}

// isFlags reports whether an enum's values are meant to be combined: they are
// several single bits, or its own package makes a bitfield of it.
func (s *source) isFlags(enum *hidl.Type) bool {
	var all uint64
	single := true
	for _, value := range enum.AllValues() {
		all |= value.Const.Bits
		single = single && bits.OnesCount64(value.Const.Bits) <= 1
	}
	return single && bits.OnesCount64(all) >= 3 || s.packages[s.pkg].bitfields[enum]
}

// bitfieldEnums returns the enums that a package makes bitfields of.
func bitfieldEnums(pkg *hidl.Package) map[*hidl.Type]bool {
	enums := map[*hidl.Type]bool{}
	for t := range pkg.Mentions() {
		if t.Kind == hidl.Bitfield {
			enums[t.Elem.Underlying()] = true
		}
	}
	return enums
}

// codec writes the two methods through which proxies and stubs move a compound.
// The bodies call it v, and where it goes b, or p if it is scattered.
func (s *source) codec(t *hidl.Type, marshal, unmarshal func()) {
	parameter := "b " + s.hwbinder("Buffer")
	if t.Scattered {
		parameter = "p *" + s.hwbinder("Parcel")
	}
	receiver := "(v *" + s.symbol(t, self) + ") "
	s.function("MarshalHIDL is for generated code.", receiver+"MarshalHIDL("+parameter+")", marshal)
	s.function("UnmarshalHIDL is for generated code.", receiver+"UnmarshalHIDL("+parameter+")", unmarshal)
	s.sizeMethod(t)
}

func (s *source) marshalField(t *hidl.Type, field *hidl.Field, value string) {
	if t.Scattered {
		s.write(field.Type, "p", value)
	} else {
		s.put(field.Type, at("b", field.Offset), value)
	}
}

func (s *source) unmarshalField(t *hidl.Type, field *hidl.Field, variable string) {
	if t.Scattered {
		s.read(field.Type, "p", variable)
	} else {
		s.get(field.Type, at("b", field.Offset), variable)
	}
}

func (s *source) structure(t *hidl.Type) {
	names := memberNames(t)
	s.line("type %s struct {", s.heading(t, ""))
	for i, field := range t.Fields {
		s.comment(field.Doc)
		s.line("%s %s", names[i], s.goType(field.Type))
	}
	s.line("}")
	eachField := func(move func(*hidl.Type, *hidl.Field, string)) func() {
		return func() {
			for i, field := range t.Fields {
				move(t, field, "v."+names[i])
			}
		}
	}
	s.codec(t, eachField(s.marshalField), eachField(s.unmarshalField))
}

func (s *source) union(t *hidl.Type) {
	name := s.heading(t, "\nIts methods read and write the same bytes as one member or another.")
	s.line("type %s [%d]byte", name, t.Size)
	getters := memberNames(t)
	methods := newScope(getters...)
	// A scratch parcel lets a member use the same code as any other value.
	scratch := fmt.Sprintf("p := %s()\ndefer p.Release()\nb := p.WriteBuffer(%d)", s.hwbinder("NewParcel"), t.Size)
	for i, field := range t.Fields {
		getter, setter, typ := getters[i], methods.claim("Set"+getters[i]), s.goType(field.Type)
		s.function(paragraphs(getter+" returns the bytes as the member "+field.Name+".", field.Doc),
			fmt.Sprintf("(v %s) %s() (member %s)", name, getter, typ), func() {
				s.line("%s\nv.MarshalHIDL(b)", scratch)
				s.get(field.Type, at("b", 0), "member")
				s.line("return member")
			})
		s.function(setter+" stores the member "+field.Name+", and zeros after it.",
			fmt.Sprintf("(v *%s) %s(member %s)", name, setter, typ), func() {
				s.line("%s", scratch)
				s.put(field.Type, at("b", 0), "member")
				s.line("v.UnmarshalHIDL(b)")
			})
	}
	s.codec(t,
		func() { s.line("%s(b, 0, v[:])", s.hwbinder("PutArray")) },
		func() { s.line("%s(b, 0, v[:])", s.hwbinder("GetArray")) })
}

func paragraphs(first, second string) string {
	if second == "" {
		return first
	}
	return first + "\n\n" + second
}

func (s *source) safeUnion(t *hidl.Type) {
	getters, which := memberNames(t), s.symbol(t, memberType)
	name := s.heading(t, fmt.Sprintf("\nMake one with a function such as [%s]. The zero value holds that member.",
		s.member(t, withMember, t.Fields[0].Name)))
	s.line("type %s struct {\nwhich %s", name, which)
	for i, field := range t.Fields {
		s.line("as%s %s", getters[i], s.goType(field.Type))
	}
	s.line("}\n\n// %s tells the members of [%s] apart.\ntype %[1]s %[3]s", which, name, scalarTypes[t.Discriminator()])
	s.line("\n// The members of [%s].\nconst (", name)
	for i, field := range t.Fields {
		s.line("%s %s = %d", s.member(t, memberConst, field.Name), which, i)
	}
	s.line(")")

	s.expression("Which tells the member that v holds.", fmt.Sprintf("(v %s) Which() %s", name, which), "v.which")
	for i, field := range t.Fields {
		with, is, typ := s.member(t, withMember, field.Name), s.member(t, memberConst, field.Name), s.goType(field.Type)
		s.expression(paragraphs(fmt.Sprintf("%s returns a [%s] that holds %s.", with, name, field.Name), field.Doc),
			fmt.Sprintf("%s(member %s) %s", with, typ, name), fmt.Sprintf("%s{which: %s, as%s: member}", name, is, getters[i]))
		s.expression(fmt.Sprintf("%s returns the member %s, and whether v holds it.", getters[i], field.Name),
			fmt.Sprintf("(v %s) %s() (%s, bool)", name, getters[i], typ), fmt.Sprintf("v.as%s, v.which == %s", getters[i], is))
	}
	s.function("String shows the member that v holds.", "(v "+name+") String() string", func() {
		for i, field := range slices.Backward(t.Fields) {
			show := fmt.Sprintf(`return %s("{%s: %%v}", v.as%s)`, s.from("fmt", "Sprintf"), field.Name, getters[i])
			if i > 0 {
				show = fmt.Sprintf("if v.which == %s {\n%s\n}", s.member(t, memberConst, field.Name), show)
			}
			s.line("%s", show)
		}
	})
	s.safeUnionCodec(t, getters)
}

func (s *source) safeUnionCodec(t *hidl.Type, getters []string) {
	kind, which := scalarTypes[t.Discriminator()], s.symbol(t, memberType)
	cases := func(move func(*hidl.Type, *hidl.Field, string)) {
		s.line("switch v.which {")
		for i, field := range t.Fields {
			s.line("case %s:", s.member(t, memberConst, field.Name))
			move(t, field, "v.as"+getters[i])
		}
	}
	put, got, carrier := s.hwbinder("Put")+"(b, 0, v.which)", fmt.Sprintf("%s[%s](b, 0)", s.hwbinder("Get"), which), "b"
	if t.Scattered {
		put, got, carrier = fmt.Sprintf("p.Write%s(%s(v.which))", camel(kind), kind), fmt.Sprintf("%s(p.Read%s())", which, camel(kind)), "p"
	}
	s.codec(t, func() {
		s.line("%s", put)
		cases(s.marshalField)
		s.line("}")
	}, func() {
		s.line("v.which = %s", got)
		cases(s.unmarshalField)
		s.line(`default:`+"\n"+`%s.Fail(%s("%%w: %s has no member %%d", %s, v.which))`, carrier, s.from("fmt", "Errorf"), t.Name, s.hwbinder("ErrBadValue"))
		s.line("*v = %s{}\n}", s.symbol(t, self))
	})
}
