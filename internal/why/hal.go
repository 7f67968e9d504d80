package why

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"path"
	"slices"
	"strings"

	"github.com/halinit/halinit/internal/diag"
	"github.com/halinit/halinit/internal/fqname"
	registry "github.com/halinit/halinit/internal/halinit.registry/v1_0"
	"github.com/halinit/halinit/internal/lshal"
	"github.com/halinit/halinit/internal/policy"
	"github.com/halinit/halinit/internal/rcload"
	"github.com/halinit/halinit/internal/suggest"
	"github.com/halinit/halinit/internal/textfile"
	"github.com/halinit/halinit/internal/vintf"
	"github.com/halinit/halinit/rcparse"
)

const interfaceTopic = "interface"

func (s *study) explainHAL(ctx context.Context, name fqname.Name) {
	if name.Package == "android.hidl.manager" || name.Package == "android.hidl.token" {
		s.add(sound, "service", "this package is served by halinit itself; lshal lists its instances")
		return
	}
	if declaration, _ := s.Manifest.Lookup(name); declaration.Passthrough {
		s.explainLibrary(declaration)
		s.explainPolicy(name, nil)
		return
	}
	s.explainManifest(name)
	entry, err := s.live.hal(ctx, name)
	service := s.explainInterface(name, entry)
	if service != nil {
		s.explainDefinition(service)
		// A disabled service that lacks the line needs only that, which has been said.
		if hasLine := provides(service, name); hasLine || !service.Disabled || s.boot.Service(service.Name).Started {
			s.explainStart(service, hasLine)
		}
		s.explainProgram(service)
	}
	s.explainPolicy(name, service)
	if service != nil {
		s.explainProcess(ctx, service.Name)
	}
	if err != nil {
		s.add(unsure, "registry", "%v", err)
	} else if s.live != nil {
		s.explainRegistration(entry, name, service)
	}
}

func (s *study) explainManifest(name fqname.Name) {
	const topic = "manifest"
	switch d, declared := s.Manifest.Lookup(name); {
	case d.Passthrough:
		s.add(broken, topic, "%s is declared as passthrough, so no service can register it", name).
			mend("%s: change this entry's transport to <transport>hwbinder</transport>", d.Position.FileLine())
	case declared:
		s.add(sound, topic, "%s is declared at %s", d.Name, d.Position.FileLine())
	case len(s.Manifest.Files()) == 0:
		s.add(sound, topic, "there is none, so interface lines stand in for it")
	case name.IsHIDL():
		s.add(sound, topic, "%s needs no declaration", name)
	default:
		s.explainUndeclared(s.add(broken, topic, "no VINTF manifest declares %s", name), name)
	}
}

func (s *study) explainUndeclared(l *link, name fqname.Name) {
	others := s.Manifest.Package(name.Package)
	for _, d := range others[:min(len(others), maxListed)] {
		l.detail("%s is declared at %s", d.Name, d.Position.FileLine())
	}
	for _, d := range s.problems {
		if d.Severity == diag.Error && strings.HasPrefix(d.Code, "manifest-") && mentions(d.File, name.Package) {
			l.detail("%s has an error, and so declares nothing", d.File)
			l.mend("%s: %s", d.Position, d.Message)
			return
		}
	}
	if setting, d, ok := s.skuDeclaring(name); ok {
		l.detail("it is declared at %s, which is for another SKU", d.Position.FileLine())
		l.mend("boot with --prop %s", setting)
		return
	}
	if older, ok := s.Manifest.Lookup(name.AnyMinor()); ok {
		l.mend("%s: raise the version from %s to %s", older.Position.FileLine(), older.Name.Version, name.Version)
		return
	}
	file := s.Root.Path(fmt.Sprintf("/vendor/etc/vintf/manifest/%s-%s.xml", name.PackageName(), name.Interface))
	l.mend(`declare it, for instance in %s:
    <manifest version="1.0" type="device">
        <hal format="hidl">
            <name>%s</name>
            <transport>hwbinder</transport>
            <fqname>%s</fqname>
        </hal>
    </manifest>`, file, name.Package, strings.TrimPrefix(name.String(), name.Package))

	var declared []string
	for _, d := range s.Manifest.Declarations() {
		declared = append(declared, d.Name.String())
	}
	if similar, ok := suggest.Closest(name.String(), slices.Values(declared)); ok {
		l.fix = fmt.Sprintf("did you mean %s? If not, %s", similar, l.fix)
	}
}

// skuDeclaring looks for a SKU under which name would be declared, and returns it
// as NAME=VALUE.
func (s *study) skuDeclaring(name fqname.Name) (setting string, _ vintf.Declaration, found bool) {
	const vendorSKU, odmSKU = "ro.boot.product.vendor.sku", "ro.boot.product.hardware.sku"
	for _, place := range [][2]string{{"/vendor/etc/vintf", vendorSKU}, {"/odm/etc/vintf", odmSKU}, {"/odm/etc", odmSKU}} {
		dir, property := place[0], place[1]
		entries, _ := s.Root.ReadDir(dir) // Most are absent.
		for _, entry := range entries {
			sku, isManifest := strings.CutPrefix(strings.TrimSuffix(entry.Name(), ".xml"), "manifest_")
			if !isManifest {
				continue
			}
			manifest, _ := vintf.Load(s.Root.Dir(), func(asked string) string {
				if asked == property {
					return sku
				}
				return s.Property(asked)
			})
			if d, ok := manifest.Lookup(name); ok {
				return property + "=" + sku, d, true
			}
		}
	}
	return "", vintf.Declaration{}, false
}

func mentions(file, word string) bool {
	if info, err := os.Stat(file); err != nil || !info.Mode().IsRegular() {
		return false
	}
	text, err := textfile.ReadFile(file)
	return err == nil && strings.Contains(text.Content, word)
}

func (s *study) explainLibrary(declaration vintf.Declaration) {
	s.add(sound, "manifest", "declared as passthrough at %s, so each client loads it as a library", declaration.Position.FileLine())
	for _, d := range s.problems {
		if d.Position == declaration.Position {
			s.addProblem("library", d, "install the library")
			return
		}
	}
	s.add(sound, "library", "there is one; a client must import package hal/passthrough to load it")
}

// explainInterface finds the service that provides a HAL, or is likely to.
func (s *study) explainInterface(name fqname.Name, entry lshal.HAL) *rcload.Service {
	line := fmt.Sprintf("interface %s %s", name.WithInstance(""), name.Instance)
	if service := s.findService(func(service *rcload.Service) bool { return provides(service, name) }); service != nil {
		s.add(sound, interfaceTopic, "service %s has the line %q", service.Name, line)
		return service
	}
	if s.explainUnread(func(service rcparse.Service) bool {
		return slices.ContainsFunc(service.Options, func(option rcparse.Line) bool { return option.String() == line })
	}) {
		return nil
	}
	likely := cmp.Or(s.Config.Service(entry.Service), s.likelyProvider(name))
	l := s.add(broken, interfaceTopic, "no service has the line %q, so a client's request starts nothing", line)
	if likely == nil {
		l.mend("add %q to the service that serves it", line)
	} else {
		l.mend("%s: add %q to service %s", likely.Pos.FileLine(), line, likely.Name)
		l.detail("service %s looks like its provider", likely.Name)
		for _, other := range likely.Interfaces[:min(len(likely.Interfaces), maxListed)] {
			l.detail("it has \"interface %s %s\" at %s", other.Name, other.Instance, other.Pos.FileLine())
		}
	}
	// A service that is started by other means needs no line.
	switch {
	case entry.State == registry.StateRunning:
		l.verdict = sound
	case likely != nil && s.boot.Service(likely.Name).Started:
		l.verdict, l.fix = unsure, fmt.Sprintf("make sure that %s registers it", likely.Args[0])
	}
	return likely
}

// likelyProvider goes by other interface lines of the package, or else by the
// Android habit of naming a program after the package that it serves.
func (s *study) likelyProvider(name fqname.Name) *rcload.Service {
	withLine := func(matches func(fqname.Name) bool) *rcload.Service {
		return s.findService(func(service *rcload.Service) bool { return slices.ContainsFunc(hidlNames(service), matches) })
	}
	return cmp.Or(
		withLine(func(line fqname.Name) bool { return line.AnyMinor() == name.AnyMinor() }),
		s.findService(func(service *rcload.Service) bool {
			program := path.Base(service.Args[0])
			return strings.HasPrefix(program, name.Package+"@") || strings.HasPrefix(program, name.Package+".service")
		}),
		withLine(func(line fqname.Name) bool { return line.Package == name.Package }),
	)
}

func (s *study) findService(matches func(*rcload.Service) bool) *rcload.Service {
	for _, service := range s.Config.Services {
		if matches(service) {
			return service
		}
	}
	return nil
}

// explainPolicy adds whether the caller may find a HAL, and its service, if any, register it.
func (s *study) explainPolicy(name fqname.Name, service *rcload.Service) {
	const topic = "policy"
	rules, iface := policy.New(s.Config, s.self), name.WithInstance("").String()
	caller, before := uint32(os.Geteuid()), len(s.links)
	allowed := s.Config.IDs.UserName(caller) + " may find it"
	if service != nil {
		uid := s.uidOf(service)
		allowed = s.Config.IDs.UserName(uid) + " may register it, and " + allowed
		if err := rules.Register(uid, iface, name.Instance); err != nil {
			s.add(broken, topic, "%v", err).mend("change that rule, or the user of service %s", service.Name)
		}
	}
	if err := rules.Find(caller, iface, name.Instance); err != nil {
		s.add(broken, topic, "%v", err).mend("change that rule, or run the client as another user")
	}
	if len(s.links) > before {
		return
	}
	l := s.add(sound, topic, "%s", allowed)
	// The client that fails may well be a service, and not whoever is asking.
	for _, client := range s.Config.Services {
		if err := rules.Find(s.uidOf(client), iface, name.Instance); err != nil && len(l.details) < maxListed {
			l.detail("for service %s, %v", client.Name, err)
			l.verdict, l.fix = unsure, "change the rule that keeps its client from finding it"
		}
	}
}

func hidlNames(service *rcload.Service) []fqname.Name {
	var names []fqname.Name
	for _, line := range service.Interfaces {
		if name, err := fqname.ParseInstance(line.String()); err == nil {
			names = append(names, name)
		}
	}
	return names
}

func provides(service *rcload.Service, name fqname.Name) bool {
	return slices.Contains(hidlNames(service), name)
}
