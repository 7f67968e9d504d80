package why

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"path"
	"slices"
	"strings"

	"github.com/halinit/halinit/internal/authoring/check"
	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/instance/policy"
	registry "github.com/halinit/halinit/internal/manager/halinit.registry/v1_0"
	"github.com/halinit/halinit/internal/sys/elfdeps"
	"github.com/halinit/halinit/internal/text/fqname"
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
	service := s.explainInterface(name)
	if service != nil {
		s.explainProvider(service, provides(service, name))
	}
	s.explainPolicy(name, service)
	if service != nil {
		s.explainProcess(ctx, service.Name)
	}
	s.explainRegistration(name, service)
}

// explainInterface finds the service that provides a HAL, or is likely to.
func (s *study) explainInterface(name fqname.Name) *rcload.Service {
	line := fmt.Sprintf("interface %s %s", name.WithInstance(""), name.Instance)
	if service := s.providerOf(name); service != nil {
		s.add(sound, interfaceTopic, "service %s has the line %q", service.Name, line)
		return service
	}
	if s.explainUnread(hasLine(line)) {
		return nil
	}
	entry := s.live.hal(name)
	likely := cmp.Or(s.Config.Service(entry.Service), s.likelyProvider(name))
	l := s.explainNoLine(line, likely)
	if entry.State == registry.StateRunning {
		l.verdict = sound
	} else if likely != nil && l.verdict == broken {
		if stray, ok := s.strayLine(likely, name); ok {
			l.mend("%s: change this line, which no manifest declares, to %q", stray.Pos.FileLine(), line)
		}
	}
	return likely
}

// explainNoLine adds that no service has an interface line. The likely provider may be nil.
func (s *study) explainNoLine(line string, likely *rcload.Service) *link {
	l := s.add(broken, interfaceTopic, "no service has the line %q, so a client's request starts nothing", line)
	if likely == nil {
		l.mend("add %q to the service that serves it", line)
		return l
	}
	l.mend("%s: add %q to service %s", likely.Pos.FileLine(), line, likely.Name)
	l.detail("service %s looks like its provider", likely.Name)
	for _, other := range firstFew(likely.Interfaces) {
		l.detail("it has \"interface %s %s\" at %s", other.Name, other.Instance, other.Pos.FileLine())
	}
	if s.boot.Service(likely.Name).Started { // It needs no line, then.
		l.verdict, l.fix = unsure, fmt.Sprintf("make sure that %s registers it", likely.Args[0])
	}
	return l
}

// explainProvider adds the links of a HAL's service, which has its interface line or not.
func (s *study) explainProvider(service *rcload.Service, hasLine bool) {
	s.explainDefinition(service)
	// A disabled service that lacks the line needs only that, which has been said.
	if hasLine || !service.Disabled || s.boot.Service(service.Name).Started {
		s.explainStart(service, hasLine)
	}
	s.explainProgram(service)
}

// strayLine returns an interface line that can be of no use as it is, and so was
// probably meant to be that of name.
func (s *study) strayLine(service *rcload.Service, name fqname.Name) (rcload.Interface, bool) {
	if _, declared := s.Manifest.Lookup(name); declared {
		for _, line := range service.Interfaces {
			other, err := fqname.ParseInstance(line.String())
			if _, declared := s.Manifest.Lookup(other); err == nil && !declared && other.Package == name.Package {
				return line, true
			}
		}
	}
	return rcload.Interface{}, false
}

// likelyProvider goes by other interface lines of the package, or else by the
// Android habit of naming a program after the package that it serves.
func (s *study) likelyProvider(name fqname.Name) *rcload.Service {
	declaration, _ := s.Manifest.Lookup(name)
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
		s.guessProvider(name.Package, declaration.Position.File),
	)
}

// guessProvider goes by weaker signs: a script named like the manifest's fragment,
// or a HAL's program with no interface lines that loads the package's library.
func (s *study) guessProvider(pkg, fragment string) *rcload.Service {
	stem := func(file string) string { return strings.TrimSuffix(path.Base(file), path.Ext(file)) }
	if service := s.findService(func(service *rcload.Service) bool { return stem(service.Pos.File) == stem(fragment) }); service != nil {
		return service
	}
	inspector := elfdeps.New(s.Root)
	return s.findService(func(service *rcload.Service) bool {
		if len(service.Interfaces) > 0 || path.Base(path.Dir(service.Args[0])) != "hw" {
			return false
		}
		needs, _ := inspector.Inspect(service.Args[0]) // What cannot be read loads nothing.
		return slices.ContainsFunc(needs.Libraries, func(library string) bool { return check.PackageOf(library) == pkg })
	})
}

func (s *study) providerOf(name fqname.Name) *rcload.Service {
	return s.findService(func(service *rcload.Service) bool { return provides(service, name) })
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
	if service != nil && service.IdentityError == nil {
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
