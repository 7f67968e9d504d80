package why

import (
	"errors"
	"io/fs"
	"os/exec"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/authoring/check"
	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/sys/elfdeps"
	"github.com/halinit/halinit/internal/text/diag"
)

const programTopic = "program"

func (s *study) explainProgram(service *rcload.Service) {
	program := service.Args[0]
	if strings.Contains(program, "/") && !path.IsAbs(program) && service.Workdir != "" {
		program = path.Join(service.Workdir, program)
	}
	faults := slices.DeleteFunc(slices.Clone(s.problems), func(d diag.Diagnostic) bool {
		return d.Position != service.Source.ArgPos(0) || d.Code == check.CodeHostLinker && s.live != nil && s.live.origin.Chroot == ""
	})
	for _, d := range firstFew(faults) {
		s.addProblem(programTopic, d, "install "+program+", or correct its path")
	}
	if len(faults) > maxListed {
		s.links[len(s.links)-1].detail("and %d more faults, which check --unfold lists", len(faults)-maxListed)
	}
	if s.runsHere(program, service, faults) && len(faults) == 0 {
		s.explainAccess(program, service)
	}
	s.explainLibhidl(program, service)
}

// runsHere adds what keeps a program from running on this very machine, which the checker does not ask.
func (s *study) runsHere(program string, service *rcload.Service, faults diag.List) bool {
	v := unsure
	if s.live != nil && path.IsAbs(program) {
		v = broken
	}
	// Given only files, the checker has not looked at programs at all.
	unchecked := s.Root.IsReal() && len(s.Paths) > 0 && len(faults) == 0
	if unchecked {
		found, err := exec.LookPath(program)
		if err != nil {
			s.add(v, programTopic, "%s cannot be run on this machine: %v", program, cause(err)).
				mend("%s: install %s, or correct its path", service.Pos.FileLine(), program)
			return false
		}
		program = found
	}
	problem, isProblem := errors.AsType[*elfdeps.Problem](elfdeps.Explain(s.Root, program))
	switch {
	case !isProblem, slices.ContainsFunc(faults, func(d diag.Diagnostic) bool { return d.Code == check.CodeWrongCPU }):
		return true
	case problem.Kind == elfdeps.MissingLibrary && len(service.Env)+len(service.EnvFiles) > 0:
		v = unsure // LD_LIBRARY_PATH may lead to it.
	}
	if problem.Name != program && !unchecked { // The checker has told of its linker and libraries.
		return true
	}
	text, advice, _ := strings.Cut(problem.Error(), "; ")
	s.add(v, programTopic, "%s", text).mend("%s", advice)
	return false
}

func (s *study) explainAccess(program string, service *rcload.Service) {
	shown := program
	if path.IsAbs(program) {
		shown = s.Root.Path(program)
	}
	if service.IdentityError != nil { // That has a link of its own.
		s.add(sound, programTopic, "%s", shown)
		return
	}
	user := s.Config.IDs.UserName(s.uidOf(service))
	if barrier, mode := s.barrier(program, service); barrier != "" {
		s.add(broken, programTopic, "it runs as %s, whom the mode %04o of %s keeps out", user, mode, barrier).
			mend("put the program where %s can reach it, or run: chmod o+x %q", user, barrier)
		return
	}
	s.add(sound, programTopic, "%s, run as %s", shown, user)
}

// explainLibhidl adds the file that a late libhidl wants, for a program that loads libhidl or may.
func (s *study) explainLibhidl(program string, service *rcload.Service) {
	i := slices.IndexFunc(s.problems, func(d diag.Diagnostic) bool { return d.Code == check.CodeMissingManager })
	if i < 0 || s.live != nil && s.live.origin.Chroot != "" {
		return
	}
	d := s.problems[i]
	switch needs, err := elfdeps.New(s.Root).Inspect(program); {
	case slices.Contains(needs.Libraries, path.Base(d.File)):
		d.Severity = diag.Error
	case err == nil || len(hidlNames(service)) == 0:
		return
	}
	s.addProblem("libhidl", d, "")
}

// barrier returns the program, or a folder above it, if its mode shuts out the user
// that the service switches to. A root below a private home folder is the usual case.
func (s *study) barrier(program string, service *rcload.Service) (string, fs.FileMode) {
	uid := s.uidOf(service)
	host, err := s.Root.Resolve(program)
	if uid == s.self || !path.IsAbs(program) || err != nil {
		return "", 0
	}
	top := "/"
	if s.live != nil && s.live.origin.Chroot != "" && !s.Root.IsReal() {
		top = s.Root.Dir() // The folders above it are not on the service's way.
	}
	for file := host; file != top && file != "/"; file = path.Dir(file) {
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
