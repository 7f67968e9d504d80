package importer

import (
	"slices"
	"strings"

	"github.com/halinit/halinit/internal/keyword"
	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/rcparse"
)

// Procfile is the [Reader] of "NAME: COMMAND" lines. As on Heroku, processes are
// restarted, and "release" runs to its end first. As under foreman, .env is read
// and PORT has a default.
func Procfile(path string, raw []byte) (*rcparse.File, rcparse.Diagnostics) {
	const release = "release"
	var s script
	content, ok := s.decode(path, raw, maxSize)
	processes := s.readProcfile(path, content)
	if ok && len(processes) == 0 && len(s.diags) == 0 {
		s.fail(diag.Position{File: path}, codeSyntax, "there is no process; expected lines of NAME: COMMAND")
	}
	listens := func(p process) bool {
		return p.name == "web" || strings.Contains(p.command, "$PORT") || strings.Contains(p.command, "${PORT}")
	}
	first := slices.IndexFunc(processes, listens)
	// A default in the command itself is the author's choice.
	if first >= 0 && !strings.Contains(processes[first].command, "${PORT:") {
		s.section(at(processes[first].pos), "on", "early-init")
		s.line(at(processes[first].pos), "export", "PORT", "${env.PORT:-5000}")
	}
	hasRelease := slices.ContainsFunc(processes, func(p process) bool { return p.name == release })
	for i, p := range processes {
		from := at(p.pos)
		if i != first && listens(p) {
			s.note(p.pos, "%s gets the same PORT as %s, where foreman would give each its own; to change that, add setenv PORT", p.name, processes[first].name)
		}
		s.section(from, "service", append([]string{p.name}, rcWords(shellWords(p.command))...)...)
		s.line(from, "env_file", ".env", "optional")
		switch {
		case p.name == release:
			s.line(from, "ready", "exit")
			s.line(from, "on_failure", "shutdown")
		case hasRelease:
			s.line(from, "after", release)
		}
	}
	return s.finish(path)
}

type process struct {
	pos           diag.Position
	name, command string
}

func (s *script) readProcfile(path, content string) (processes []process) {
	lines := map[string]int{}
	for i, line := range strings.Split(content, "\n") {
		pos := diag.Position{File: path, Line: i + 1, Column: 1}
		if line = strings.TrimSpace(line); line == "" || line[0] == '#' {
			continue
		}
		name, command, _ := strings.Cut(line, ":")
		name, command = strings.TrimRight(name, " \t"), strings.TrimSpace(command)
		if err := keyword.CheckServiceName(name); err != nil || command == "" {
			s.fail(pos, codeSyntax, "expected NAME: COMMAND, with a name of letters, digits, - and _%s", oddity(line))
		} else if lines[name] != 0 {
			s.fail(pos, codeBadValue, "line %d already defines %s", lines[name], name)
		} else {
			s.noteOddity(pos, command)
			lines[name], processes = pos.Line, append(processes, process{pos, name, command})
		}
	}
	return processes
}
