package why

import (
	"context"
	"os"
	"path"
	"slices"
	"strings"

	"github.com/halinit/halinit/internal/authoring/check"
	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/fqname"
	"github.com/halinit/halinit/internal/text/suggest"
	"github.com/halinit/halinit/internal/text/textfile"
	"github.com/halinit/halinit/rcparse"
)

func (s *study) explainService(ctx context.Context, name string) {
	service := s.Config.Service(name)
	if service == nil {
		if !s.explainFailures(name) {
			s.explainMissing(ctx, name)
		}
		return
	}
	s.explainDefinition(service)
	names := hidlNames(service)
	for _, line := range service.Interfaces {
		s.explainDeclaration(line)
	}
	s.explainStart(service, len(service.Interfaces) > 0)
	s.explainProgram(service)
	if len(aidlNames(service)) > 0 {
		s.explainServiceManager()
	}
	for _, name := range names {
		s.explainPolicy(name, service)
	}
	s.explainProcess(ctx, name)
	for _, name := range names {
		s.explainRegistration(name, service)
	}
}

// explainDeclaration adds the manifest's link for one of a service's lines, which it may be able to do without.
func (s *study) explainDeclaration(line rcload.Interface) {
	if name, err := fqname.ParseInstance(line.String()); err == nil {
		s.explainManifest(name)
	} else {
		s.explainAIDLManifest(line.Instance)
	}
	if len(s.Manifest.Skipped()) == 0 && slices.ContainsFunc(s.problems, func(d diag.Diagnostic) bool {
		return d.Position == line.Pos && d.Code == check.CodeUndeclared && d.Severity == diag.Warning
	}) {
		s.links[len(s.links)-1].verdict = unsure
	}
}

// explainMissing looks for what became of a service that is not loaded.
func (s *study) explainMissing(ctx context.Context, name string) {
	const topic = "service"
	if now := s.live.service(name); now != nil {
		if text, wasPipe := s.live.origin.Kept[now.File]; wasPipe && len(text) == 0 {
			s.add(unsure, topic, "it was read from the pipe %s, whose text is only for those who may reload", now.File)
			s.explainProcess(ctx, name)
			return
		}
		s.add(broken, topic, "it is %s, but no file defines it any more; it was at %s:%d", now.State, now.File, now.Line).mend(reloadFix)
		return
	}
	if s.explainUnread(func(service rcparse.Service) bool { return service.Name == name }) {
		return
	}
	for _, d := range s.problems {
		if d.Severity == diag.Error && definesService(d.Position, name) {
			s.addProblem(topic, d, "correct this line")
			return
		}
	}
	s.Unknown = true
	l := s.add(broken, topic, "no file that boots defines it")
	for _, d := range s.problems {
		if d.Code == rcload.CodeUnresolvedImport || d.Code == rcload.CodeUnsetProperty || d.Code == rcload.CodeUnreadable {
			l.detail("%s", d)
		}
	}
	l.details = firstFew(l.details)
	hals := s.halsCalled(name)
	switch similar, ok := suggest.Closest(name, s.serviceNames); {
	case len(hals) > 0:
		l.mend("a HAL goes by its full name:\n    halinit why %s", strings.Join(hals, "\n    halinit why "))
	case ok:
		l.mend("did you mean %q?", similar)
	case strings.Contains(name, "/"):
		l.mend("a HAL goes by PACKAGE@1.0::INTERFACE/INSTANCE, or with AIDL by PACKAGE.INTERFACE/INSTANCE")
	case len(s.Config.Services) == 0:
		l.mend("say what boots, as in: halinit why --root DIR %s, or: halinit why %[1]s FILE", name)
	default:
		l.mend("define it in an rc file: service %s PROGRAM", name)
	}
}

// halsCalled returns the declared or provided HALs of which word is a short name,
// such as IFreg, freg or android.hardware.freg@1.0.
func (s *study) halsCalled(word string) []string {
	var known []fqname.Name
	for _, d := range s.Manifest.Declarations() {
		known = append(known, d.Name)
	}
	for _, service := range s.Config.Services {
		known = append(known, hidlNames(service)...)
	}
	var found []string
	for _, name := range known {
		short := []string{name.Interface, name.Interface + "/" + name.Instance, name.PackageName().String()}
		called := slices.Contains(short, word) || strings.HasSuffix("."+name.Package, "."+word)
		if called && !slices.Contains(found, name.String()) {
			found = append(found, name.String())
		}
	}
	var aidl []string
	for _, d := range s.Manifest.AIDL() {
		aidl = append(aidl, d.Name)
	}
	for _, service := range s.Config.Services {
		aidl = append(aidl, aidlNames(service)...)
	}
	for _, text := range aidl {
		name, _ := fqname.ParseAIDL(text)
		called := word == name.Interface || word == name.Interface+"/"+name.Instance || strings.HasSuffix("."+name.Package, "."+word)
		if called && !slices.Contains(found, text) {
			found = append(found, text)
		}
	}
	return firstFew(found)
}

func (s *study) serviceNames(yield func(string) bool) {
	for _, service := range s.Config.Services {
		if !yield(service.Name) {
			return
		}
	}
}

// definesService reports whether the line at pos, which did not parse, was meant
// to be the header of that service.
func definesService(pos diag.Position, name string) bool {
	text, err := textfile.ReadFile(pos.File)
	lines := strings.Split(text.Content, "\n")
	if err != nil || pos.Line < 1 || pos.Line > len(lines) {
		return false
	}
	words := strings.Fields(lines[pos.Line-1])
	return len(words) > 1 && strings.Trim(words[1], `"“”`) == name
}

// explainUnread adds a link if a wanted service is in a file that the boot does not read.
func (s *study) explainUnread(wanted func(rcparse.Service) bool) bool {
	for _, file := range s.Config.PassedOver {
		if pos, ok := findService(file, wanted); ok {
			s.add(broken, "service", "defined at %s, but only *.rc and *.hcl files are read", pos.FileLine()).mend("rename %s", file)
			return true
		}
	}
	for _, partition := range []string{"/", "/system", "/system_ext", "/vendor", "/odm", "/product"} {
		dir := path.Join(partition, "etc/init/hw")
		entries, _ := s.Root.ReadDir(dir) // Most are absent.
		for _, entry := range entries {
			file := path.Join(dir, entry.Name())
			if slices.ContainsFunc(s.Config.Files, func(f *rcload.File) bool { return f.Name == s.Root.Path(file) }) {
				continue
			}
			if pos, ok := findService(s.Root.Path(file), wanted); ok {
				s.add(broken, "service", "defined at %s, but nothing imports that file", pos.FileLine()).
					mend(`add "import %s" to a file that boots or, if an import has ${...} in it, set that property with --prop`, file)
				return true
			}
		}
	}
	return false
}

func findService(file string, wanted func(rcparse.Service) bool) (diag.Position, bool) {
	if info, err := os.Stat(file); err != nil || !info.Mode().IsRegular() {
		return diag.Position{}, false
	}
	raw, _ := textfile.ReadRawFile(file) // What cannot be read defines nothing.
	parsed, _ := rcparse.Parse(file, raw)
	if i := slices.IndexFunc(parsed.Services, wanted); i >= 0 {
		return parsed.Services[i].Pos, true
	}
	return diag.Position{}, false
}

// explainDefinition adds where a service is defined, and the errors in its options.
func (s *study) explainDefinition(service *rcload.Service) {
	l := s.add(sound, "service", "%s is defined at %s", service.Name, service.Pos.FileLine())
	last := service.Pos.Line
	for _, line := range slices.Concat(service.Source.Options, service.Source.Skipped) {
		last = max(last, line.Pos.Line)
	}
	for _, d := range s.problems {
		inside := d.File == service.Pos.File && service.Pos.Line <= d.Line && d.Line <= last
		switch {
		case d.Code == rcload.CodeDuplicateService && definesService(d.Position, service.Name):
			l.detail("%s", d)
		case inside && (d.Severity == diag.Error || d.Code == check.CodeEnvFile || d.Code == check.CodeAfterOneshot) && !hasOwnLink(d, service):
			s.addProblem("service", d, "correct this line")
		}
	}
}

// hasOwnLink reports whether the program's or the manifest's link covers a diagnostic.
func hasOwnLink(d diag.Diagnostic, service *rcload.Service) bool {
	return d.Position == service.Source.ArgPos(0) ||
		slices.ContainsFunc(service.Interfaces, func(line rcload.Interface) bool { return line.Pos == d.Position })
}
