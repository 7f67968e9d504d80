package vintf

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/fqname"
	"github.com/halinit/halinit/internal/text/textfile"
)

// maxInstances bounds what one file declares, since versions and instances multiply.
const maxInstances = 100_000

// The values of an entry's format attribute.
const (
	hidl   = "hidl"
	aidl   = "aidl"
	native = "native"
)

// aidlMajor stands in for the major version that AIDL lacks, and keeps its
// entries apart from the HIDL ones of the same package.
const aidlMajor = math.MaxUint32

// entry is one <hal> element.
type entry struct {
	pkg, format        string
	override           bool
	passthrough        bool
	minLevel, maxLevel level

	versions  []version
	instances []instance
	// bare is set if the versions stand alone, with no <interface> to combine with.
	bare bool
}

type version struct {
	fqname.Version
	pos diag.Position
}

type instance struct {
	name  fqname.Name
	pos   diag.Position
	entry *entry
}

// appliesAt reports whether a framework entry holds on a device of that target-level.
func (h *entry) appliesAt(target level) bool {
	return h.minLevel <= target && (h.maxLevel == noLevel || target <= h.maxLevel)
}

func (p *parser) hal(e *element) *entry {
	p.expect(e, "format override min-level max-level updatable-via-apex", "name transport version interface fqname impl")
	h := &entry{
		format:   p.choice(e, "format", hidl, hidl, aidl, native),
		override: p.choice(e, "override", "false", "true", "false") == "true",
		minLevel: p.level(e, "min-level"),
		maxLevel: p.level(e, "max-level"),
	}
	before := len(p.List)
	h.pkg = p.packageName(e, h.format)
	h.passthrough = p.transport(e, h.format) == "passthrough"
	h.versions = p.versions(e, h.format)
	p.interfaces(e, h)
	h.bare = len(h.instances) == 0 && h.format != aidl
	for _, child := range e.all("fqname") {
		p.fqname(child, h)
	}
	if len(h.instances) == 0 && h.format != native && !h.override && !p.List[before:].HasErrors() {
		p.strictly(e.pos, "manifest-empty", "this entry declares no instance of %s; add one, as in <fqname>%s</fqname>",
			h.pkg, exampleFQName(h.format))
	}
	return h
}

// strictly reports what is an error from manifest version 6.0, and suspect before.
func (p *parser) strictly(pos diag.Position, code, format string, args ...any) {
	if p.schema >= strictSchema {
		p.Errorf(pos, code, format, args...)
	} else {
		p.Warnf(pos, code, format, args...)
	}
}

func exampleFQName(format string) string {
	if format == aidl {
		return "IFoo/default"
	}
	return "@1.0::IFoo/default"
}

func (p *parser) packageName(hal *element, format string) string {
	e := p.only(hal, "name")
	if e == nil {
		p.Errorf(hal.pos, "manifest-missing", "<hal> has no <name>")
		return ""
	}
	name := p.text(e)
	if name == "" || format != native && !fqname.IsPackage(name) {
		p.badValue(e, name, fmt.Sprintf("%q is not a package name without a version, such as android.hardware.light", name))
	}
	return name
}

func (p *parser) transport(hal *element, format string) string {
	e := p.only(hal, "transport")
	if e == nil {
		if format == hidl {
			p.Errorf(hal.pos, "manifest-missing", "a HIDL entry needs <transport>hwbinder</transport>, or passthrough")
		}
		return ""
	}
	p.expect(e, "arch ip port", "")
	transport := p.text(e)
	_, hasArch := e.attr("arch")
	p.choice(e, "arch", "", "32", "64", "32+64")
	switch {
	case format == hidl && !p.oneOf(e, "transport", transport, "hwbinder", "passthrough"):
	case format == hidl && transport == "passthrough" && !hasArch:
		p.Errorf(e.pos, "manifest-transport", `passthrough needs an arch, as in <transport arch="32+64">`)
	case format == hidl && transport == "hwbinder" && hasArch:
		p.Errorf(e.pos, "manifest-transport", "hwbinder takes no arch; remove the attribute")
	case format == native && transport != "":
		p.Errorf(e.pos, "manifest-transport", "a native entry takes no <transport>")
	case format == aidl && transport != "" && transport != "inet":
		report := p.Errorf
		if p.schema < inetSchema {
			report = p.Warnf
		}
		report(e.pos, "manifest-transport", "an AIDL entry takes no transport but inet; remove it")
	}
	return transport
}

func (p *parser) versions(hal *element, format string) []version {
	var versions []version
	for _, e := range hal.all("version") {
		text := p.text(e)
		v, err := fqname.ParseVersion(text)
		if format == aidl {
			v, err = parseAIDLVersion(text)
		}
		if err != nil {
			p.badValue(e, text, err.Error())
			continue
		}
		versions = append(versions, version{v, e.pos})
	}
	if format == aidl && len(versions) == 0 {
		return []version{{fqname.Version{Major: aidlMajor, Minor: 1}, hal.pos}}
	}
	return versions
}

func parseAIDLVersion(text string) (fqname.Version, error) {
	n, err := strconv.ParseUint(text, 10, 32)
	if err != nil {
		return fqname.Version{}, fmt.Errorf("AIDL version %q is not a whole number", text)
	}
	return fqname.Version{Major: aidlMajor, Minor: uint32(n)}, nil
}

// interfaces declares every combination of <version>, <interface> and <instance>.
func (p *parser) interfaces(hal *element, h *entry) {
	seen := map[string]diag.Position{}
	unversioned := h.format == hidl && len(hal.all("version")) == 0
	for _, e := range hal.all("interface") {
		p.expect(e, "", "name instance")
		name := p.interfaceName(e, h.format)
		if first, ok := seen[name]; ok {
			p.Errorf(e.pos, "manifest-conflict", "interface %q is in this entry already; add the instances at line %d",
				name, first.Line)
		}
		seen[name] = e.pos
		switch {
		case h.format == native:
		case len(e.all("instance")) == 0:
			p.strictly(e.pos, "manifest-empty", "interface %s has no instance; add <instance>default</instance>", name)
		case unversioned:
			p.Warnf(e.pos, "manifest-empty", "interface %s is not declared, because the entry has no <version>", name)
		}
		p.instancesOf(e, name, h)
	}
}

func (p *parser) interfaceName(iface *element, format string) string {
	e := p.only(iface, "name")
	if e == nil {
		if format != native {
			p.Errorf(iface.pos, "manifest-missing", "<interface> has no <name>")
		}
		return ""
	}
	name := p.text(e)
	if !fqname.IsIdentifier(name) {
		p.badValue(e, name, fmt.Sprintf("%q is not an interface name, such as ILight", name))
	}
	return name
}

func (p *parser) instancesOf(iface *element, interfaceName string, h *entry) {
	seen := map[string]bool{}
	for _, e := range iface.all("instance") {
		name := p.text(e)
		if _, odd := textfile.FindOddity(name); odd || name == "" {
			p.badValue(e, name, `the instance is empty; the usual one is "default"`)
		} else if seen[name] {
			p.Errorf(e.pos, "manifest-conflict", "instance %q is listed twice", name)
		}
		seen[name] = true
		for _, v := range h.versions {
			if !p.declare(h, e, fqname.Name{Package: h.pkg, Version: v.Version, Interface: interfaceName, Instance: name}) {
				return
			}
		}
	}
}

func (p *parser) fqname(e *element, h *entry) {
	text := p.text(e)
	name, ok := parseFQName(text, h.format)
	if _, odd := textfile.FindOddity(text); odd || !ok {
		p.badValue(e, text, fmt.Sprintf("<fqname> %q is not of the form %s, with no package", text, exampleFQName(h.format)))
		return
	}
	name.Package = h.pkg
	if h.format != aidl {
		p.declare(h, e, name)
		return
	}
	for _, v := range h.versions {
		if name.Version = v.Version; !p.declare(h, e, name) {
			return
		}
	}
}

// parseFQName reads the text of an <fqname>, which leaves out the package, the
// version too for AIDL, and perhaps the interface for a native HAL.
func parseFQName(text, format string) (fqname.Name, bool) {
	switch {
	case format == aidl:
		text = "@1.0::" + text
	case format == native && !strings.Contains(text, "::"):
		text = strings.Replace(text, "/", "::I/", 1)
	}
	name, err := fqname.ParseInstance("package" + text)
	return name, err == nil && strings.HasPrefix(text, "@")
}

// declare adds an instance to the entry, unless the file has too many.
func (p *parser) declare(h *entry, e *element, name fqname.Name) bool {
	if p.instances++; p.instances == maxInstances+1 {
		p.Errorf(e.pos, "manifest-limit", "more instances than the limit of %d; split the file", maxInstances)
	}
	if p.instances > maxInstances {
		return false
	}
	h.instances = append(h.instances, instance{name, e.pos, h})
	return true
}
