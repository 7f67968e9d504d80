package why

import (
	"context"
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/halinit/halinit/internal/authoring/check"
	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/keyword"
	"github.com/halinit/halinit/internal/text/fqname"
	"github.com/halinit/halinit/internal/text/suggest"
	"github.com/halinit/halinit/rcparse"
)

// aidlName returns the AIDL instance that a word stands for, unless it is a service's name.
func (s *study) aidlName(word string) (name string, isAIDL bool) {
	name, marked := strings.CutPrefix(word, keyword.AIDL+"/")
	_, isQualified := fqname.ParseAIDL(name + "/default")
	switch {
	case s.Config.Service(word) != nil || s.live.service(word) != nil || name == "":
		return "", false
	case strings.Contains(name, "/"):
		_, isQualified = fqname.ParseAIDL(name)
		return name, marked || isQualified
	case isQualified && s.aidlProvider(name) == nil:
		return name + "/default", true
	}
	return name, marked || s.aidlProvider(name) != nil
}

func (s *study) explainAIDL(ctx context.Context, name string) {
	s.explainAIDLManifest(name)
	service := s.explainAIDLLine(name)
	if service != nil {
		s.explainProvider(service, service == s.aidlProvider(name))
	}
	s.explainServiceManager()
	if service != nil {
		s.explainProcess(ctx, service.Name)
	}
}

func (s *study) explainAIDLManifest(name string) {
	parsed, isQualified := fqname.ParseAIDL(name)
	switch d, declared := s.Manifest.LookupAIDL(name); {
	case declared:
		s.add(sound, manifestTopic, "%s is declared at %s", name, d.Position.FileLine())
		return
	case !isQualified:
		s.add(sound, manifestTopic, "%s needs no declaration", name)
		return
	}
	l := s.add(broken, manifestTopic, `no VINTF manifest declares %s with format="aidl"`, name)
	var declared []string
	for _, d := range s.Manifest.AIDL() {
		declared = append(declared, d.Name)
		if other, _ := fqname.ParseAIDL(d.Name); other.Package == parsed.Package && len(l.details) < maxListed {
			l.detail("%s is declared at %s", d.Name, d.Position.FileLine())
		}
	}
	if len(l.details) == 0 && !parsed.IsAndroids() {
		l.verdict = unsure
		l.detail("it needs that if it is marked @VintfStability, as a HAL's interface is")
	}
	for _, d := range firstFew(s.Manifest.Package(parsed.Package)) {
		l.detail("the HIDL HAL %s is declared at %s", d.Name, d.Position.FileLine())
	}
	if s.blameManifest(l, parsed.Package) {
		return
	}
	l.fix = s.declaring(name, parsed.Package+"-"+parsed.Interface, keyword.AIDL,
		"<name>"+parsed.Package+"</name>", "<fqname>"+parsed.Interface+"/"+parsed.Instance+"</fqname>")
	if similar, ok := suggest.Closest(name, slices.Values(declared)); ok {
		l.fix = fmt.Sprintf("did you mean %s? If not, %s", similar, l.fix)
	}
}

// explainAIDLLine finds the service that provides an instance, or is likely to.
func (s *study) explainAIDLLine(name string) *rcload.Service {
	line := "interface aidl " + name
	if service := s.aidlProvider(name); service != nil {
		s.add(sound, interfaceTopic, "service %s has the line %q", service.Name, line)
		return service
	}
	if s.explainUnread(hasLine(line)) {
		return nil
	}
	parsed, isQualified := fqname.ParseAIDL(name)
	likely := s.findService(func(service *rcload.Service) bool {
		inPackage := func(other string) bool { found, _ := fqname.ParseAIDL(other); return found.Package == parsed.Package }
		isNamedAfter := check.PackageOf(service.Args[0]) == parsed.Package && !strings.Contains(service.Args[0], "@")
		return isQualified && (isNamedAfter || slices.ContainsFunc(aidlNames(service), inPackage))
	})
	if declaration, declared := s.Manifest.LookupAIDL(name); likely == nil && declared {
		likely = s.guessProvider(parsed.Package, declaration.Position.File)
	}
	s.explainNoLine(line, likely)
	return likely
}

// explainServiceManager adds the state of the program that keeps AIDL's names, as halinit keeps HIDL's.
func (s *study) explainServiceManager() {
	const topic, need = "manager", "Android's servicemanager must run, as halinit registers only HIDL names"
	manager := s.findService(func(service *rcload.Service) bool { return path.Base(service.Args[0]) == "servicemanager" })
	if manager == nil {
		s.add(unsure, topic, "%s; no service here runs it", need).mend("add the device's /system/bin/servicemanager and its servicemanager.rc")
		return
	}
	other := *s
	other.links = nil
	other.explainStart(manager, false)
	other.explainProgram(manager)
	if now := s.live.service(manager.Name); now != nil && now.PID == 0 {
		other.add(broken, topic, "it is %s", now.State)
	}
	if i := slices.IndexFunc(other.links, func(l *link) bool { return l.verdict == broken }); i >= 0 {
		s.add(broken, topic, "%s, but %s", need, other.links[i].text).mend("halinit why %s", manager.Name)
		return
	}
	s.add(sound, topic, "%s; service %s is that", need, manager.Name)
}

func (s *study) aidlProvider(name string) *rcload.Service {
	return s.findService(func(service *rcload.Service) bool { return slices.Contains(aidlNames(service), name) })
}

func aidlNames(service *rcload.Service) []string {
	var names []string
	for _, line := range service.Interfaces {
		if line.IsAIDL() {
			names = append(names, line.Instance)
		}
	}
	return names
}

// hasLine returns a test for the services that have that option line.
func hasLine(line string) func(rcparse.Service) bool {
	return func(service rcparse.Service) bool {
		return slices.ContainsFunc(service.Options, func(option rcparse.Line) bool { return option.String() == line })
	}
}
