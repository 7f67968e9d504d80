package why

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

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
		s.explainMissing(name)
		return
	}
	s.explainDefinition(service)
	names := hidlNames(service)
	for _, name := range names {
		s.explainManifest(name)
	}
	s.explainStart(service, len(names) > 0)
	s.explainProgram(service)
	for _, name := range names {
		s.explainPolicy(name, service)
	}
	s.explainProcess(ctx, name)
	for _, name := range names {
		s.explainRegistration(name, service)
	}
}

// explainMissing looks for what became of a service that is not loaded.
func (s *study) explainMissing(name string) {
	const topic = "service"
	if now := s.live.service(name); now != nil {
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
	hals := s.halsCalled(name)
	switch similar, ok := suggest.Closest(name, s.serviceNames); {
	case len(hals) > 0:
		l.mend("a HAL goes by its full name:\n    halinit why %s", strings.Join(hals, "\n    halinit why "))
	case ok:
		l.mend("did you mean %q?", similar)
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
		if called && len(found) < maxListed && !slices.Contains(found, name.String()) {
			found = append(found, name.String())
		}
	}
	return found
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
		case inside && d.Severity == diag.Error && !hasOwnLink(d, service):
			s.addProblem("service", d, "correct this line")
		}
	}
}

// hasOwnLink reports whether the program's or the manifest's link covers a diagnostic.
func hasOwnLink(d diag.Diagnostic, service *rcload.Service) bool {
	return d.Position == service.Source.ArgPos(0) ||
		slices.ContainsFunc(service.Interfaces, func(line rcload.Interface) bool { return line.Pos == d.Position })
}

func (s *study) explainProgram(service *rcload.Service) {
	const topic = "program"
	for _, d := range s.problems {
		if d.Position == service.Source.ArgPos(0) {
			s.addProblem(topic, d, "install the program, or correct its path")
			return
		}
	}
	program := service.Args[0]
	if path.IsAbs(program) {
		program = s.Root.Path(program)
	}
	// Given only files, the checker does not take this machine for the one that they are for.
	if _, err := exec.LookPath(program); err != nil && s.Root.IsReal() && len(s.Paths) > 0 {
		v := unsure
		if s.live != nil && path.IsAbs(program) {
			v = broken
		}
		s.add(v, topic, "%s cannot be run on this machine: %v", program, cause(err)).
			mend("%s: install the program, or correct its path", service.Pos.FileLine())
		return
	}
	if service.IdentityError != nil { // That has a link of its own.
		s.add(sound, topic, "%s", program)
		return
	}
	user := s.Config.IDs.UserName(s.uidOf(service))
	if barrier, mode := s.barrier(program, service); barrier != "" {
		s.add(broken, topic, "it runs as %s, whom the mode %04o of %s keeps out", user, mode, barrier).
			mend("put the program where %s can reach it, or run: chmod o+x %q", user, barrier)
		return
	}
	s.add(sound, topic, "%s, run as %s", program, user)
}

// barrier returns the program, or a folder above it, if its mode shuts out the user
// that the service switches to. A root below a private home folder is the usual case.
func (s *study) barrier(program string, service *rcload.Service) (string, fs.FileMode) {
	uid := s.uidOf(service)
	if uid == s.self || !path.IsAbs(program) {
		return "", 0
	}
	for file := program; file != "/"; file = path.Dir(file) {
		var stat unix.Stat_t
		if unix.Stat(file, &stat) != nil {
			continue
		}
		bit := uint32(unix.S_IXOTH)
		if stat.Uid == uid {
			bit = unix.S_IXUSR
		} else if stat.Gid == service.User.GID || slices.Contains(service.Groups, stat.Gid) {
			bit = unix.S_IXGRP
		}
		if stat.Mode&bit == 0 {
			return file, fs.FileMode(stat.Mode).Perm()
		}
	}
	return "", 0
}

func cause(err error) error {
	for errors.Unwrap(err) != nil {
		err = errors.Unwrap(err)
	}
	return err
}

func (s *study) uidOf(service *rcload.Service) uint32 {
	if s.self == 0 && service.User != nil {
		return service.User.UID
	}
	return s.self
}
