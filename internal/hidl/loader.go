package hidl

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"

	"github.com/halinit/halinit/internal/hidl/syntax"
	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/fqname"
)

// MaxImportDepth is how many files may each import the next.
const MaxImportDepth = 100

// typesFile is the name of the file that holds a package's shared types.
const typesFile = "types"

// Loader loads packages, and each file that they import once. Its methods
// return nil or false after adding the reason to Diagnostics.
type Loader struct {
	Diagnostics diag.List

	roots   []Root
	files   map[fqname.Name]*File // nil for a file in error
	loading []fqname.Name         // the chain of imports being followed
	values  map[valueKey]*Value
	records map[string]frozenRecord // by the root's prefix and folder
	sources map[string]string       // by path
}

// NewLoader returns a loader that knows the roots and the built-in packages.
func NewLoader(roots []Root) *Loader {
	return &Loader{
		roots:   roots,
		files:   map[fqname.Name]*File{},
		values:  map[valueKey]*Value{},
		records: map[string]frozenRecord{},
		sources: map[string]string{},
	}
}

// Source returns the text of a file that a diagnostic names.
func (l *Loader) Source(path string) string { return l.sources[path] }

// Package loads the package that name is in, and checks it against its earlier
// minor versions. It leaves current.txt to [Loader.CheckFrozen].
func (l *Loader) Package(name fqname.Name) *Package {
	files := l.packageFiles(name.PackageName(), diag.Position{})
	if files == nil {
		return nil
	}
	pkg := &Package{Name: name.PackageName(), Files: files}
	if !l.checkMinorVersion(pkg) {
		return nil
	}
	return pkg
}

// File loads one file, and only what it imports.
func (l *Loader) File(name fqname.Name) *File { return l.file(name.WithInstance(""), diag.Position{}) }

// Interface loads the interface of that name. Unlike the other methods, it returns
// the reason for a failure.
func (l *Loader) Interface(name fqname.Name) (*Type, error) {
	before := len(l.Diagnostics)
	switch file := l.File(name); {
	case file != nil && file.Interface() != nil:
		return file.Interface(), nil
	case file == nil && len(l.Diagnostics) > before:
		return nil, fmt.Errorf("cannot read the interface:\n%s", l.Diagnostics[before:])
	}
	return nil, fmt.Errorf("cannot read %s as an interface", name.WithInstance(""))
}

func (l *Loader) packageFiles(pkg fqname.Name, wantedAt diag.Position) []*File {
	var names []fqname.Name
	root, err := l.root(pkg)
	if err == nil {
		names, err = root.list(pkg)
	}
	if err != nil {
		l.Diagnostics.Errorf(wantedAt, "not-found", "cannot load %s: %v", pkg, err)
		return nil
	}
	files := make([]*File, len(names))
	for i, name := range names {
		files[i] = l.file(name, wantedAt)
	}
	if slices.Contains(files, nil) {
		return nil
	}
	return files
}

func (l *Loader) file(name fqname.Name, wantedAt diag.Position) *File {
	if file, done := l.files[name]; done {
		return file
	}
	if i := slices.Index(l.loading, name); i >= 0 {
		var cycle strings.Builder
		for _, importer := range l.loading[i:] {
			cycle.WriteString(importer.String() + " imports ")
		}
		l.Diagnostics.Errorf(wantedAt, "cycle", "circular import: %s%s", &cycle, name)
		return nil
	}
	if len(l.loading) == MaxImportDepth {
		l.Diagnostics.Errorf(wantedAt, "limit", "imports are nested deeper than the limit of %d files", MaxImportDepth)
		return nil
	}
	l.loading = append(l.loading, name)
	file := l.load(name, wantedAt)
	l.loading = l.loading[:len(l.loading)-1]
	l.files[name] = file
	return file
}

func (l *Loader) load(name fqname.Name, wantedAt diag.Position) *File {
	root, err := l.root(name)
	if err != nil {
		l.Diagnostics.Errorf(wantedAt, "not-found", "cannot load %s: %v", name, err)
		return nil
	}
	file := &File{Name: name, Path: root.display(root.source(name))}
	raw, text, err := root.read(root.source(name))
	if err != nil {
		l.Diagnostics.Errorf(wantedAt, "unreadable", "cannot load %s: %s: %v", name, file.Path, err)
		return nil
	}
	l.sources[file.Path] = text
	file.Hash = sha256.Sum256(raw)
	recorded := l.record(root).hashes[name]
	file.Frozen = len(recorded) > 0
	if root.builtIn && file.Frozen {
		// The built-in files are worded differently from Android's, and stand in for them.
		file.Hash = recorded[0].hash
	}

	tree, diagnostics := syntax.Parse(file.Path, text)
	l.Diagnostics = append(l.Diagnostics, diagnostics...)
	if diagnostics.HasErrors() || !l.checkContents(name, tree) || !l.loadImports(file, tree) || !l.resolve(file, tree.Decls) {
		return nil
	}
	return file
}

// checkContents checks that a file declares what its path promises.
func (l *Loader) checkContents(name fqname.Name, tree *syntax.File) bool {
	before := len(l.Diagnostics)
	if packageOf(tree.Package, name) != name.PackageName() {
		l.Diagnostics.Errorf(tree.Package.Pos, "misplaced", "this file is in the folder of %s, but says %s", name.PackageName(), tree.Package)
	}
	for i, decl := range tree.Decls {
		switch isInterface := kindOf(decl.Keyword) == Interface; {
		case isInterface && decl.Name != name.Interface:
			l.Diagnostics.Errorf(decl.Pos, "misplaced", "interface %s belongs in a file of its own, %[1]s.hal", decl.Name)
		case isInterface && (i > 0 && tree.Decls[0].Name == decl.Name || decl.Name == typesFile):
			l.Diagnostics.Errorf(decl.Pos, "duplicate", "the name %s is taken", decl.Name)
		case !isInterface && name.Interface != typesFile:
			l.Diagnostics.Errorf(decl.Pos, "misplaced", "%s %s belongs inside an interface, or in types.hal", decl.Keyword, decl.Name)
		}
	}
	if len(tree.Decls) == 0 && name.Interface != typesFile {
		l.Diagnostics.Errorf(tree.Package.Pos, "misplaced", "%s.hal must declare interface %[1]s", name.Interface)
	}
	return len(l.Diagnostics) == before
}

func (l *Loader) loadImports(file *File, tree *syntax.File) bool {
	refs := tree.Imports
	if file.Name.Interface != typesFile {
		// An interface sees its package's types.hal, and IBase, without asking.
		pos := tree.Package.Pos
		if l.exists(sibling(file.Name, typesFile)) {
			refs = append(refs, syntax.Ref{Pos: pos, Name: typesFile})
		}
		if file.Name != baseName {
			refs = append(refs, syntax.Ref{Pos: pos, Package: baseName.Package, Version: baseName.Version, HasVersion: true, Name: baseName.Interface})
		}
	}
	sound := true
	for _, ref := range refs {
		imports := l.loadImport(packageOf(ref, file.Name), ref)
		file.imports = append(file.imports, imports...)
		sound = sound && imports != nil
	}
	return sound
}

// loadImport loads a whole package, one of its files, or one type of that.
func (l *Loader) loadImport(pkg fqname.Name, ref syntax.Ref) []fileImport {
	if ref.Name == "" {
		var imports []fileImport
		for _, file := range l.packageFiles(pkg, ref.Pos) {
			imports = append(imports, fileImport{file: file})
		}
		return imports
	}
	top, _, _ := strings.Cut(ref.Name, ".")
	name := sibling(pkg, top)
	if types := sibling(pkg, typesFile); !l.exists(name) && l.exists(types) {
		name = types
	}
	file := l.file(name, ref.Pos)
	switch {
	case file == nil:
		return nil
	case ref.Name == name.Interface && ref.Value == "":
		return []fileImport{{file: file}}
	case file.find(ref.Name) == nil || ref.Value != "":
		l.Diagnostics.Errorf(ref.Pos, "not-found", "cannot import %s: %s has no such interface or type", ref, pkg)
		return nil
	}
	return []fileImport{{file: file, only: file.find(ref.Name)}}
}

// sibling returns the name of a file in the same package.
func sibling(name fqname.Name, file string) fqname.Name {
	name.Interface = file
	return name
}
