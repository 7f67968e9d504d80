package check

import (
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"github.com/halinit/halinit/internal/text/diag"
)

// filesBelow returns those with that extension in a folder and its subfolders, but for hidden ones.
func filesBelow(folder, extension string) []string {
	var found []string
	top := folder + "/"                                                             // The slash lets the folder itself be a link, and leaves nothing of a file.
	_ = filepath.WalkDir(top, func(name string, entry fs.DirEntry, _ error) error { // The loader reports a folder that cannot be read.
		switch {
		case entry == nil || name == top:
		case strings.HasPrefix(entry.Name(), ".") && entry.IsDir():
			return fs.SkipDir
		case !strings.HasPrefix(entry.Name(), ".") && !entry.IsDir() && filepath.Ext(name) == extension:
			found = append(found, name)
		}
		return nil
	})
	return found
}

// nestedScripts returns those in the subfolders of a folder, where the loader does not look.
func nestedScripts(folder string) []string {
	return slices.DeleteFunc(filesBelow(folder, ".rc"), func(name string) bool { return filepath.Dir(name) == filepath.Clean(folder) })
}

// isBuildInput reports whether a file shows its folder to be one of sources, which is not installed whole.
func isBuildInput(name string) bool {
	return slices.Contains([]string{".bp", ".mk", ".prop"}, filepath.Ext(name))
}

// withRepositoryFiles adds what lies deeper in each named folder, as a device's sources are spread over many.
func withRepositoryFiles(paths []string) []string {
	all, named := slices.Clone(paths), map[string]bool{}
	for _, name := range paths {
		named[filepath.Clean(name)] = true
	}
	for _, folder := range paths {
		for _, name := range append(nestedScripts(folder), filesBelow(folder, ".prop")...) {
			if inNamedFolder := filepath.Ext(name) == ".rc" && named[filepath.Dir(name)]; !named[name] && !inNamedFolder {
				all, named[name] = append(all, name), true
			}
		}
	}
	return all
}

// checkSubfolders finds the scripts below a named folder that nothing has loaded.
func (c *checker) checkSubfolders() {
	loaded := map[string]bool{}
	for name := range c.scriptNamed {
		loaded[filepath.Clean(name)] = true
	}
	for _, folder := range c.Paths {
		if unread := slices.DeleteFunc(nestedScripts(folder), func(name string) bool { return loaded[name] }); len(unread) > 0 {
			c.list.Warnf(diag.Position{File: folder}, codePassedOver,
				"subfolders are not read, which leaves out %s (%s); name or import them, or add --android for a device's repository", counted(len(unread), "script"), some(unread, 3))
		}
	}
}
