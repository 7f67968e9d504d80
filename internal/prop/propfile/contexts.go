package propfile

import (
	"slices"
	"strings"

	"github.com/halinit/halinit/internal/sys/rootfs"
	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/proprule"
	"github.com/halinit/halinit/internal/text/suggest"
)

// contextFiles lists each partition's file, and then where a recovery image keeps it.
var contextFiles = [][]string{
	{"/system/etc/selinux/plat_property_contexts", "/plat_property_contexts"},
	{"/system_ext/etc/selinux/system_ext_property_contexts", "/system_ext_property_contexts"},
	{"/vendor/etc/selinux/vendor_property_contexts", "/vendor_property_contexts"},
	{"/product/etc/selinux/product_property_contexts", "/product_property_contexts"},
	{"/odm/etc/selinux/odm_property_contexts", "/odm_property_contexts"},
}

// CheckContextsText returns what is wrong with one property_contexts file.
func CheckContextsText(file, content string) diag.List {
	l := newLoader(rootfs.Root{})
	eachLine(file, content, l.addContext)
	return l.diags
}

// ParseContexts reads what [proprule.Types.String] wrote.
func ParseContexts(content string) *proprule.Types {
	l := newLoader(rootfs.Root{})
	eachLine("", content, l.addContext)
	return l.types
}

func (l *loader) loadContexts() {
	for _, places := range contextFiles {
		for _, path := range places {
			if content, _, ok := l.readIfPresent(path); ok {
				eachLine(l.root.Path(path), content, l.addContext)
				break
			}
		}
	}
}

// addContext reads NAME LABEL [exact|prefix [TYPE]].
func (l *loader) addContext(ln line, start int) {
	text, _, _ := strings.Cut(ln.text, "#")
	if ln.reportOddity(start, len(text), &l.diags) {
		return
	}
	pos, words := ln.at(start), strings.Fields(text)
	if len(words) < 2 {
		l.diags.Errorf(pos, "property-context", "expected NAME LABEL [exact or prefix] [TYPE]")
		return
	}
	name, label, exact, words := words[0], words[1], false, words[2:]
	if len(words) > 0 && (words[0] == "exact" || words[0] == "prefix") {
		exact, words = words[0] == "exact", words[1:]
	}
	if name == "*" {
		name = ""
	}
	if len(words) == 0 {
		l.types.Add(name, exact, proprule.Type{Label: label})
		return
	}
	typ := proprule.Type{Label: label, Name: words[0], Values: words[1:], Origin: pos.FileLine()}
	switch {
	case !slices.Contains(proprule.TypeNames, typ.Name):
		known := slices.Concat(proprule.TypeNames, []string{"exact", "prefix"})
		l.diags.Errorf(pos, "property-context", "unknown type %q%s", typ.Name, suggest.Hint(typ.Name, slices.Values(known)))
	case typ.Name == "enum" && len(typ.Values) == 0:
		l.diags.Errorf(pos, "property-context", "an enum needs at least one value")
	case typ.Name != "enum" && len(typ.Values) > 0:
		l.diags.Errorf(pos, "property-context", "unexpected %q after the type %s", typ.Values[0], typ.Name)
	default:
		if earlier, added := l.types.Add(name, exact, typ); !added {
			l.diags.Errorf(pos, "property-context", "%s already gives %q a type", earlier.Origin, name)
		}
	}
}
