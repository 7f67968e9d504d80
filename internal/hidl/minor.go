package hidl

import (
	"io/fs"
	"path"
	"slices"

	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/fqname"
)

// checkMinorVersion checks that a package can serve the clients of its earlier
// minor versions, as a manifest that declares it promises.
func (l *Loader) checkMinorVersion(pkg *Package) bool {
	earlier := l.earlierVersions(pkg.Name)
	if len(earlier) == 0 {
		return true
	}
	previous, pos := earlier[0], diag.Position{File: pkg.Files[0].Path, Line: 1, Column: 1}
	if previous.Version.Minor != pkg.Name.Version.Minor-1 {
		l.Diagnostics.Errorf(pos, "minor-version", "%s follows %s, but a minor version cannot be skipped", pkg.Name, previous)
		return false
	}
	root, _ := l.root(previous) // earlierVersions found it there.
	if files, _ := root.list(previous); len(files) == 0 || len(files) == 1 && files[0].Interface == typesFile {
		return true // It has no interface to extend.
	}
	sound, extendsPrevious := true, false
	for _, file := range pkg.Files {
		iface := file.Interface()
		namesake, found := l.latest(earlier, file.Name.Interface)
		if iface == nil || !found {
			continue
		}
		if iface.Elem.Underlying().File.Name != namesake {
			l.Diagnostics.Errorf(iface.Pos, "minor-version", "%s must extend @%s::%[1]s, or be in a new major version", iface.Name, namesake.Version)
			sound = false
		}
		extendsPrevious = extendsPrevious || namesake.PackageName() == previous
	}
	if sound && !extendsPrevious {
		l.Diagnostics.Errorf(pos, "minor-version", "%s must extend an interface of %s under the same name, or be a new major version", pkg.Name, previous)
	}
	return sound && extendsPrevious
}

// earlierVersions returns the lower minor versions of a package that exist, latest first.
func (l *Loader) earlierVersions(pkg fqname.Name) []fqname.Name {
	root, _ := l.root(pkg) // The package was loaded from it.
	entries, _ := fs.ReadDir(root.FS, path.Dir(root.folder(pkg)))
	var earlier []fqname.Name
	for _, entry := range entries {
		version, err := fqname.ParseVersion(entry.Name())
		if err == nil && version != pkg.Version && pkg.Version.Serves(version) {
			earlier = append(earlier, fqname.Name{Package: pkg.Package, Version: version})
		}
	}
	slices.SortFunc(earlier, func(a, b fqname.Name) int { return b.Compare(a) })
	return earlier
}

// latest finds the first of the packages that has a file of that name.
func (l *Loader) latest(packages []fqname.Name, file string) (fqname.Name, bool) {
	for _, pkg := range packages {
		if name := sibling(pkg, file); l.exists(name) {
			return name, true
		}
	}
	return fqname.Name{}, false
}
