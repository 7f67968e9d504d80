package lsp

import (
	"cmp"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/halinit/halinit/internal/sys/rootfs"
	"github.com/halinit/halinit/rcparse"
)

const (
	// maxEntries bounds the search for scripts, in case the workspace is a whole home folder.
	maxEntries = 500_000
	// fewEntries can be searched again at each save.
	fewEntries = 20_000
)

// workspace is the files that the editor has open, and those in its folders.
type workspace struct {
	folders []string
	root    rootfs.Root
	// properties are given by the settings, as by --prop.
	properties map[string]string

	files   map[string]*file // by path
	entries int              // that the last search saw
}

func isHidden(name string) bool { return strings.HasPrefix(name, ".") || name == "node_modules" }
func isWanted(name string) bool { return !isHidden(name) && (hasScriptName(name) || isProp(name)) }

// holds reports whether a search would find a file at path.
func (w *workspace) holds(path string) bool {
	return isWanted(filepath.Base(path)) && slices.ContainsFunc(w.searched(), func(folder string) bool {
		inside, err := filepath.Rel(folder, path)
		return err == nil && !slices.ContainsFunc(strings.Split(inside, "/"), isHidden) // as ".." is
	})
}

// search finds the files in the folders and below the root. It reports whether it saw them all.
func (w *workspace) search() bool {
	w.entries = 0
	for _, folder := range w.searched() {
		// The slash lets the folder itself be a link.
		_ = filepath.WalkDir(folder+"/", func(path string, entry fs.DirEntry, _ error) error { // What cannot be read is left out.
			switch w.entries++; {
			case w.entries > maxEntries:
				return fs.SkipAll
			case entry == nil:
			case entry.IsDir() && path != folder+"/" && isHidden(entry.Name()):
				return fs.SkipDir
			case !entry.IsDir() && isWanted(entry.Name()):
				w.load(path)
			}
			return nil
		})
	}
	return w.entries <= maxEntries
}

func (w *workspace) searched() []string {
	if w.root.IsReal() || slices.Contains(w.folders, w.root.Dir()) {
		return w.folders
	}
	return append(slices.Clone(w.folders), w.root.Dir())
}

// load brings one file up to date with the disk, and returns it, or nil if it is gone.
func (w *workspace) load(path string) *file {
	f := w.files[path]
	if f != nil && f.isOpen() {
		f.info, _ = os.Stat(path) // Saving may have made or replaced it.
		return f
	}
	if f = readFile(path, f); f == nil {
		delete(w.files, path)
	} else {
		w.files[path] = f
	}
	return f
}

// forgetClosed drops all that came from the disk.
func (w *workspace) forgetClosed() {
	maps.DeleteFunc(w.files, func(_ string, f *file) bool { return !f.isOpen() })
}

// current returns the files as they are now, in order, and each once however many links lead to it.
func (w *workspace) current() []*file {
	for path := range w.files {
		w.load(path)
	}
	all := slices.SortedFunc(maps.Values(w.files), func(a, b *file) int { return cmp.Compare(a.path, b.path) })
	chosen := byInode(all)
	return slices.DeleteFunc(all, func(f *file) bool {
		id, saved := inodeOf(f.info)
		return saved && chosen[id] != f
	})
}

// byInode prefers a file that is open, and then the first.
func byInode(files []*file) map[inode]*file {
	chosen := make(map[inode]*file, len(files))
	for _, f := range files {
		if id, saved := inodeOf(f.info); saved && (chosen[id] == nil || f.isOpen() && !chosen[id].isOpen()) {
			chosen[id] = f
		}
	}
	return chosen
}

// imported returns the files that the loader would take for an import in a file.
func (w *workspace) imported(from *file, written string, files []*file) []*file {
	target, err := rcparse.Expand(written, func(name string) string { return w.properties[name] })
	if err != nil {
		return nil
	}
	places := []string{w.root.Path(filepath.Join("/", target))}
	if !filepath.IsAbs(target) {
		places = slices.Insert(places, 0, filepath.Join(filepath.Dir(from.path), target))
	}
	for _, place := range places {
		info, err := os.Stat(place)
		if err != nil {
			continue
		}
		infos := []fs.FileInfo{info}
		if info.IsDir() {
			infos = statAll(place)
		}
		var found []*file
		for _, f := range files {
			if f.isScript() && slices.ContainsFunc(infos, func(info fs.FileInfo) bool { return os.SameFile(f.info, info) }) {
				found = append(found, f)
			}
		}
		return found
	}
	return nil
}

// statAll describes the scripts in a folder.
func statAll(folder string) []fs.FileInfo {
	var infos []fs.FileInfo
	entries, _ := os.ReadDir(folder) // The loader says why it cannot be read.
	for _, entry := range entries {
		if info, err := os.Stat(filepath.Join(folder, entry.Name())); err == nil && hasScriptName(entry.Name()) {
			infos = append(infos, info)
		}
	}
	return infos
}

// meant returns the files that an import is about. In a tree of sources they are
// not yet where it says, so it goes by their names. A ${property} matches anything.
func (w *workspace) meant(from *file, written string, files []*file) []*file {
	if found := w.imported(from, written, files); found != nil {
		return found
	}
	const unknown = "\x00"
	name, _ := rcparse.Expand(filepath.Base(written), func(name string) string { return cmp.Or(w.properties[name], unknown) }) // A bad one matches nothing.
	pieces := strings.Split(name, unknown)
	var found []*file
	for _, f := range files {
		if f != from && matches(filepath.Base(f.path), pieces) && f.isScript() {
			found = append(found, f)
		}
	}
	return found
}

// matches reports whether a name is the pieces in order, with anything between them.
func matches(name string, pieces []string) bool {
	rest, ok := strings.CutPrefix(name, pieces[0])
	if len(pieces) == 1 {
		return ok && rest == ""
	}
	for _, piece := range pieces[1 : len(pieces)-1] {
		if ok {
			_, rest, ok = strings.Cut(rest, piece)
		}
	}
	return ok && strings.HasSuffix(rest, pieces[len(pieces)-1])
}

// entryPoints returns the scripts from which imports lead to all of them, and none twice.
func (w *workspace) entryPoints(scripts []*file) []string {
	imports, isImported := map[*file][]*file{}, map[*file]bool{}
	for _, f := range scripts {
		for _, section := range f.syntax().outline {
			if section.role == roleImport {
				imports[f] = append(imports[f], w.imported(f, section.head.text, scripts)...)
			}
		}
		for _, other := range imports[f] {
			isImported[other] = true
		}
	}
	reached := map[*file]bool{}
	var reach func(*file)
	reach = func(f *file) {
		if !reached[f] {
			reached[f] = true
			for _, other := range imports[f] {
				reach(other)
			}
		}
	}
	var paths []string
	for _, inCycle := range []bool{false, true} {
		for _, f := range scripts {
			if !reached[f] && (inCycle || !isImported[f]) {
				paths = append(paths, f.path)
				reach(f)
			}
		}
	}
	return paths
}
