package propfile

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"slices"
	"strings"

	"github.com/halinit/halinit/internal/text/proprule"
	"github.com/halinit/halinit/rcparse"
)

const (
	maxImportDepth = 32
	// maxImports stops a few files that each import the next many times.
	maxImports = 1000
)

// merge applies a file's lines in order. A filter, if any, is a name or a prefix followed by "*".
func (l *loader) merge(file, content string, info fs.FileInfo, filter string) {
	l.reading = append(l.reading, info)
	defer func() { l.reading = l.reading[:len(l.reading)-1] }()
	prefix, isPrefix := strings.CutSuffix(filter, "*")
	for _, s := range parse(file, content, &l.diags) {
		switch {
		case s.path != "" && filter == "": // As on Android, a filtered file imports nothing.
			l.follow(s)
		case s.path == "" && (filter == "" || filter == s.name || isPrefix && strings.HasPrefix(s.name, prefix)):
			l.assign(s)
		}
	}
}

func (l *loader) assign(s statement) {
	if err := l.types.Check(s.name, s.value); err != nil {
		l.diags.Errorf(s.pos, "property-type", "%v", proprule.SetError(s.name, err))
		return
	}
	if s.optional && l.firm[s.name] {
		return
	}
	l.firm[s.name] = !s.optional
	if flag, ok := l.defaults[s.name]; ok && l.fixed[s.name] != s.value {
		l.diags.Warnf(s.pos, "property-ignored", "%s is set before any file is read, so this line has no effect; try: --prop %s=VALUE", s.name, flag)
	}
	l.merged[s.name] = s.value
}

func (l *loader) follow(s statement) {
	path, err := rcparse.Expand(s.path, func(name string) string { return cmp.Or(l.fixed[name], l.merged[name]) })
	if errors.Is(err, rcparse.ErrUnset) {
		l.diags.Warnf(s.pos, "unset-property", "cannot import %s: %v", s.path, err)
		return
	} else if err != nil {
		l.diags.Errorf(s.pos, "property-syntax", "cannot import %s: %v", s.path, err)
		return
	}
	if l.imports++; l.imports > maxImports || len(l.reading) > maxImportDepth {
		l.diags.Errorf(s.pos, "import-depth", "cannot import %s: the limit is %d imports, nested %d deep", path, maxImports, maxImportDepth)
		return
	}
	content, info, err := l.read(path)
	switch {
	case err != nil:
		l.diags.Warnf(s.pos, "unresolved-import", "cannot import %s: %v", path, err)
	case s.filter == "" && slices.ContainsFunc(l.reading, func(outer fs.FileInfo) bool { return os.SameFile(outer, info) }):
		l.diags.Errorf(s.pos, "import-cycle", "cannot import %s: it is already being read, so the imports form a cycle", path)
	default:
		l.merge(l.root.Path(path), content, info, s.filter)
	}
}
