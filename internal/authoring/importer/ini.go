package importer

import (
	"path/filepath"
	"strings"

	"github.com/halinit/halinit/internal/text/diag"
)

// ini holds sections as Python's configparser reads them for supervisord. Go's INI
// libraries differ in comments, quotes and continuations, and keep no line numbers.
type ini struct {
	sections []*section
	byName   map[string]*section
}

type section struct {
	pos      diag.Position
	name     string
	keys     []string // in order
	settings map[string]*setting
	damaged  bool // it has lost a line, which may have been its user
}

type setting struct {
	pos   diag.Position
	value string
	here  string // the folder of its file
	used  bool
}

// section returns the one of that name, making it if need be: a repeated one adds to the first.
func (f *ini) section(name string, pos diag.Position) *section {
	if f.byName[name] == nil {
		f.byName[name] = &section{pos: pos, name: name, settings: map[string]*setting{}}
		f.sections = append(f.sections, f.byName[name])
	}
	return f.byName[name]
}

func (s *section) set(key string, value *setting) {
	if s.settings[key] == nil {
		s.keys = append(s.keys, key)
	}
	s.settings[key] = value
}

func (f *ini) read(s *script, path, content string) {
	here, _ := filepath.Abs(filepath.Dir(path)) // Without a working folder it stays empty.
	var current *section
	var open *setting // what a line that is indented further continues
	var value strings.Builder
	var openIndent int
	for i, raw := range strings.Split(content, "\n") {
		line := strings.Trim(withoutComment(raw), blanks)
		indent := len(raw) - len(strings.TrimLeft(raw, blanks))
		pos := diag.Position{File: path, Line: i + 1, Column: indent + 1}
		delimiter, end := strings.IndexAny(line, "=:"), strings.LastIndexByte(line, ']')
		switch {
		case line == "":
		case open != nil && indent > openIndent:
			value.WriteString("\n" + line)
			open.value = strings.TrimPrefix(value.String(), "\n")
		case line[0] == '[' && end > 1:
			current, open = f.section(line[1:end], pos), nil
		case current == nil:
			s.fail(pos, codeSyntax, "expected a section such as [program:NAME]%s", oddity(line))
		case delimiter <= 0 || line[0] == '[' || oddity(line[:delimiter]) != "":
			s.fail(pos, codeSyntax, "expected KEY=VALUE or [SECTION], so [%s] is left out%s", current.name, oddity(line))
			current.damaged, open = true, nil
		default:
			open, openIndent = &setting{pos: pos, value: strings.TrimLeft(line[delimiter+1:], blanks), here: here}, indent
			current.set(strings.ToLower(strings.TrimRight(line[:delimiter], blanks)), open)
			value.Reset()
			value.WriteString(open.value)
		}
	}
}

// withoutComment cuts at a ";" or "#" that starts the line or follows a blank, even between quotes.
func withoutComment(line string) string {
	for i := range len(line) {
		if (line[i] == ';' || line[i] == '#') && (i == 0 || line[i-1] == ' ' || line[i-1] == '\t') {
			return line[:i]
		}
	}
	return line
}
