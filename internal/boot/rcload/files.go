package rcload

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"
	"syscall"

	"github.com/halinit/halinit/internal/sys/rootfs"
	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/textfile"
	"github.com/halinit/halinit/rcparse"
)

// place is a file or folder, below the root or else on the host.
type place struct {
	root   rootfs.Root
	path   string
	inRoot bool
	// named places come from the command line, and may be pipes.
	named bool
	// plain places are known from their folder to be no link, which saves two looks.
	plain bool
	// from is the import that leads here.
	from diag.Position
}

func (l *loader) below(name string) place { return place{root: l.Root, path: name, inRoot: true} }

// name is what positions and messages call the place.
func (p place) name() string {
	if p.root.IsReal() {
		return p.path
	}
	return p.root.Path(p.path)
}

// blame is where a fault in reaching the place is reported.
func (p place) blame() diag.Position {
	if p.from.File != "" {
		return p.from
	}
	return diag.Position{File: p.name()}
}

type fileID struct{ device, inode uint64 }

func identify(info fs.FileInfo) fileID {
	if stat, ok := info.Sys().(*syscall.Stat_t); ok {
		return fileID{stat.Dev, stat.Ino}
	}
	return fileID{}
}

type openScript struct {
	id   fileID
	name string
}

func isAbsent(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR)
}

// cause drops the operation and path that a message gives in its own words.
func cause(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Err
	}
	return err
}

func (l *loader) loadOrReport(at place) error {
	err := l.load(at)
	if err == nil {
		return nil
	}
	code := CodeUnreadable
	if errors.Is(err, textfile.ErrTooLarge) {
		code = CodeTooLarge
	}
	err = fmt.Errorf("cannot read %s: %w", at.name(), cause(err))
	l.diags.Errorf(at.blame(), code, "%v", err)
	return err
}

func (l *loader) load(at place) error {
	if !l.withinLimits(at) {
		return nil
	}
	if raw, kept := l.Kept[at.path]; kept && at.named {
		l.config.Kept[at.path] = raw
		l.add(&File{Name: at.name()}, ParseScript(at.name(), raw), at)
		return nil
	}
	info, err := at.root.Stat(at.path)
	if at.named && isAbsent(err) {
		if script := l.Supply(at.name(), nil); script != nil {
			l.add(&File{Name: at.name()}, script, at)
			return nil
		}
	}
	switch {
	case err != nil:
		return err
	case info.IsDir():
		return l.loadFolder(at)
	case !info.Mode().IsRegular() && (!at.named || l.Kept != nil):
		return errors.New("not a regular file")
	}
	return l.loadFile(at, info)
}

// withinLimits counts one more file. Imports that repeat each other multiply,
// so the depth alone would bound nothing.
func (l *loader) withinLimits(at place) bool {
	l.visits++
	if !l.full && (l.visits > MaxFiles || l.size > MaxTotalSize) {
		l.full = true
		l.diags.Errorf(at.blame(), CodeTooLarge, "the scripts exceed the limit of %d files or %d MiB in all, so %s and the rest are not read",
			MaxFiles, MaxTotalSize>>20, at.name())
	}
	return !l.full
}

func (l *loader) loadFolder(at place) error {
	entries, err := at.root.ReadDir(at.path)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		file := at
		file.path, file.named = path.Join(at.path, entry.Name()), false
		switch extension := path.Ext(entry.Name()); {
		case entry.IsDir():
		case extension != ".rc" && extension != ".hcl" || entry.Name()[0] == '.':
			if entry.Type().IsRegular() {
				l.config.PassedOver = append(l.config.PassedOver, file.name())
			}
		case entry.Type().IsRegular():
			file.plain = true
			_ = l.loadOrReport(file) // One bad file does not fail its folder.
		default:
			// Folders do not nest, not even through a link.
			if info, err := file.root.Stat(file.path); err != nil || !info.IsDir() {
				_ = l.loadOrReport(file) // As above.
			}
		}
	}
	return nil
}

func (l *loader) loadFile(at place, info fs.FileInfo) error {
	id := identify(info)
	if i := slices.IndexFunc(l.importing, func(open openScript) bool { return open.id == id }); i >= 0 {
		var chain []string
		for _, open := range l.importing[i:] {
			chain = append(chain, open.name)
		}
		l.diags.Errorf(at.blame(), CodeImportCycle, "import cycle: %s -> %s", strings.Join(chain, " -> "), at.name())
		return nil
	}
	script, err := l.read(at, info)
	if err != nil {
		return err
	}
	file := &File{Name: at.name()}
	if at.inRoot {
		file.Path = path.Join("/", at.path)
	}
	if !at.plain {
		link, err := at.root.Lstat(at.path)
		file.Symlink = err == nil && link.Mode()&fs.ModeSymlink != 0
	}
	if l.loaded[id] {
		l.diags.Warnf(at.blame(), CodeRepeatedFile, "%s is loaded more than once, so its actions run more than once", file.Name)
	}
	if info.Mode().IsRegular() && info.Mode().Perm()&0o022 != 0 {
		l.diags.Warnf(diag.Position{File: file.Name}, CodeWritableFile,
			"others may write to this file (mode %04o), and so choose what runs; try: chmod go-w", info.Mode().Perm())
	}
	l.loaded[id] = true
	l.importing = append(l.importing, openScript{id, file.Name})
	l.add(file, script, at)
	l.importing = l.importing[:len(l.importing)-1]
	return nil
}

func (l *loader) read(at place, info fs.FileInfo) (*Script, error) {
	if script := l.Supply(at.name(), info); script != nil {
		return script, nil
	}
	file, err := at.root.OpenFile(at.path, os.O_RDONLY|syscall.O_NOCTTY, 0)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	raw, err := textfile.ReadRaw(file)
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() {
		l.config.Kept[at.path] = raw
	}
	return ParseScript(at.name(), raw), nil
}

func (l *loader) loadEmbedded() {
	l.add(&File{Name: EmbeddedName}, ParseScript(EmbeddedName, []byte(l.Embedded)), l.below("/init.rc"))
}

// add takes a file's own sections, and then its imports, depth first.
func (l *loader) add(file *File, script *Script, at place) {
	l.size += script.size
	file.Encoding, file.BareCR = script.text.Encoding, script.text.BareCR
	if file.Parsed = script.parsed; l.KeepText {
		file.Text = script.text.Content
	}
	reported := len(l.diags)
	l.diags = append(l.diags, script.diags...)
	l.config.Files = append(l.config.Files, file)
	for i := range file.Parsed.Services {
		l.addService(file, &file.Parsed.Services[i])
	}
	for i := range file.Parsed.Actions {
		l.addAction(&file.Parsed.Actions[i])
	}
	for _, rule := range file.Parsed.Policy {
		l.addRule(rule)
	}
	file.MayHaveLostDeny = l.diags[reported:].HasErrors() && mentionsDeny(script.text.Content)
	for _, imported := range file.Parsed.Imports {
		l.follow(imported, at)
	}
}

func (l *loader) follow(imported rcparse.Import, importer place) {
	target, ok := l.expand(l.modernToken(imported.Path, imported.Pos), imported.Pos)
	if !ok {
		return
	}
	if len(l.importing) > MaxImportDepth {
		l.diags.Errorf(imported.Pos, CodeImportDepth, "imports are nested deeper than the limit of %d, so %s is not read", MaxImportDepth, target)
		return
	}
	// Android starts a relative path at the root. Beside the importing file is
	// where everyone else would look.
	candidates := []place{l.below(path.Join("/", target))}
	if !path.IsAbs(target) {
		beside := place{root: importer.root, path: path.Join(path.Dir(importer.path), target), inRoot: importer.inRoot}
		candidates = slices.Insert(candidates, 0, beside)
	}
	for _, candidate := range candidates {
		if _, err := candidate.root.Stat(candidate.path); !isAbsent(err) {
			candidate.from = imported.Pos
			_ = l.loadOrReport(candidate) // The list has the error.
			return
		}
	}
	// Properties such as ro.hardware are "unknown" until a bootloader says otherwise.
	if strings.Count(target, "unknown") > strings.Count(imported.Path, "unknown") {
		l.diags.Warnf(imported.Pos, CodeUnsetProperty, "cannot import %s, as a property in %s has no real value; set it with --prop", target, imported.Path)
		return
	}
	missing := l.config.Conceal(target+": there is no "+candidates[0].name(), []string{imported.Path})
	l.diags.Errorf(imported.Pos, CodeUnresolvedImport, "cannot import %s%s", missing, l.similarFile(candidates[0]))
}

func (l *loader) similarFile(at place) string {
	return l.hints.Hint(path.Base(at.path), func(yield func(string) bool) {
		entries, _ := at.root.ReadDir(path.Dir(at.path)) // Without a folder there is no hint.
		for _, entry := range entries {
			if !yield(entry.Name()) {
				return
			}
		}
	})
}

// expand serves the few tokens that are expanded once, while loading.
func (l *loader) expand(token string, pos diag.Position) (string, bool) {
	text, err := rcparse.Expand(token, l.config.Lookup(l.Property))
	switch {
	case errors.Is(err, rcparse.ErrUnset) && MentionsEnv(token):
		l.diags.Warnf(pos, CodeUnsetProperty, "%v, so the line is skipped", err)
	case errors.Is(err, rcparse.ErrUnset):
		l.diags.Warnf(pos, CodeUnsetProperty, "%v, so the line is skipped; set it with --prop or in a .prop file", err)
	case err != nil:
		l.diags.Errorf(pos, CodeBadExpansion, "%v", err)
	}
	return text, err == nil
}
