package hidl

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/halinit/halinit/interfaces"
	"github.com/halinit/halinit/internal/text/fqname"
	"github.com/halinit/halinit/internal/text/textfile"
)

// builtInPrefix starts the name of every package that is built in.
const builtInPrefix = "android.hidl"

// BasePackage is the package of IBase.
var BasePackage = fqname.Name{Package: "android.hidl.base", Version: fqname.Version{Major: 1}}

var baseName = sibling(BasePackage, "IBase")

// baseCodes are the transaction codes of IBase: 0x0f and three letters.
var baseCodes = map[string]uint32{
	"debug":                 0x0f444247,
	"getDebugInfo":          0x0f524546,
	"getHashChain":          0x0f485348,
	"interfaceChain":        0x0f43484e,
	"interfaceDescriptor":   0x0f445343,
	"linkToDeath":           0x0f4c5444,
	"notifySyspropsChanged": 0x0f535953,
	"ping":                  0x0f504e47,
	"setHALInstrumentation": 0x0f494e54,
	"unlinkToDeath":         0x0f555444,
}

// Root says where the packages with one prefix are: prefix.foo.bar@1.0 is in
// the folder foo/bar/1.0.
type Root struct {
	Prefix string
	Dir    string // as messages name it
	FS     fs.FS

	builtIn bool
}

// ParseRoots parses the values of -r flags, each PREFIX:DIR.
func ParseRoots(flags []string) ([]Root, error) {
	var roots []Root
	for _, flag := range flags {
		prefix, dir, _ := strings.Cut(flag, ":")
		if !fqname.IsPackage(prefix) || dir == "" {
			return nil, fmt.Errorf("-r %s is not PREFIX:DIR, as in -r com.example:interfaces", flag)
		}
		dir = filepath.Clean(dir)
		if i := slices.IndexFunc(roots, func(r Root) bool { return r.Prefix == prefix }); i >= 0 && roots[i].Dir != dir {
			return nil, fmt.Errorf("-r gives two folders for %s: %s and %s", prefix, roots[i].Dir, dir)
		}
		roots = append(roots, Root{Prefix: prefix, Dir: dir, FS: os.DirFS(dir)})
	}
	return roots, nil
}

func builtInRoot() Root {
	return Root{Prefix: builtInPrefix, Dir: "(built in)", FS: interfaces.Sources(), builtIn: true}
}

// BuiltInName returns "manager" for android.hidl.manager@1.0 and so on, and
// whether the package is one of those whose Go code comes with halinit.
func BuiltInName(pkg fqname.Name) (string, bool) {
	return strings.TrimPrefix(pkg.Package, builtInPrefix+"."), builtInRoot().has(pkg)
}

func (r Root) covers(pkg fqname.Name) bool {
	return pkg.Package == r.Prefix || strings.HasPrefix(pkg.Package, r.Prefix+".")
}

func (r Root) has(pkg fqname.Name) bool {
	if !r.covers(pkg) {
		return false
	}
	info, err := fs.Stat(r.FS, r.folder(pkg))
	return err == nil && info.IsDir()
}

func (r Root) folder(pkg fqname.Name) string {
	return path.Join(".", strings.ReplaceAll(strings.TrimPrefix(pkg.Package, r.Prefix), ".", "/"), pkg.Version.String())
}

func (r Root) source(file fqname.Name) string {
	return path.Join(r.folder(file), file.Interface+".hal")
}

func (r Root) display(name string) string { return filepath.Join(r.Dir, name) }

// read returns a file's bytes as they are, and its text.
func (r Root) read(name string) (raw []byte, text string, err error) {
	file, err := r.FS.Open(name)
	if err == nil {
		defer file.Close()
		raw, err = textfile.ReadRaw(file)
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	if err != nil {
		return nil, "", err
	}
	decoded, err := textfile.Decode(raw)
	return raw, decoded.Content, err
}

// list returns the names of a package's files, types first.
func (r Root) list(pkg fqname.Name) ([]fqname.Name, error) {
	folder := r.folder(pkg)
	entries, err := fs.ReadDir(r.FS, folder)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, fmt.Errorf("%s: %w", r.display(folder), pathErr.Err)
	}
	var files []fqname.Name
	for _, entry := range entries {
		name, isHAL := strings.CutSuffix(entry.Name(), ".hal")
		// Editors and archivers leave hidden files such as .#IFoo.hal and ._IFoo.hal.
		if pkg.Interface = name; !isHAL || strings.HasPrefix(name, ".") {
			continue
		}
		if name == typesFile {
			files = slices.Insert(files, 0, pkg)
		} else {
			files = append(files, pkg)
		}
	}
	if err == nil && len(files) == 0 {
		err = fmt.Errorf("%s holds no .hal files", r.display(folder))
	}
	return files, err
}

// root returns the root with the longest prefix of a package. A built-in package
// is used only where that root has none of its own.
func (l *Loader) root(pkg fqname.Name) (Root, error) {
	var best Root
	for _, root := range l.roots {
		if root.covers(pkg) && len(root.Prefix) > len(best.Prefix) {
			best = root
		}
	}
	if builtIn := builtInRoot(); !best.has(pkg) && builtIn.has(pkg) {
		return builtIn, nil
	}
	if best.FS == nil {
		return best, fmt.Errorf("no root holds it; add -r %s:DIR, where DIR/%s has its .hal files", pkg.Package, pkg.Version)
	}
	return best, nil
}

func (l *Loader) exists(file fqname.Name) bool {
	root, err := l.root(file)
	if err == nil {
		_, err = fs.Stat(root.FS, root.source(file))
	}
	return err == nil
}
