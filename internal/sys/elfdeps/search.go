package elfdeps

import (
	"archive/zip"
	"bytes"
	"io"
	"os"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/sys/apex"
)

// findLibrary returns nil if no file of that name suits the program.
func (in *Inspector) findLibrary(name string, by, program *object) *object {
	folders := slices.Concat(by.runPath, program.runPath)
	if isAndroidLinker(program.linker) {
		folders = append(folders, in.androidFolders(program.lib(), isVendors(program.path))...)
	} else {
		folders = append(folders, in.linuxFolders(program.linker)...)
	}
	if strings.Contains(name, "/") {
		folders = []string{"/"}
	}
	for _, folder := range folders {
		file := path.Join(folder, name)
		library, known := in.objects[file]
		if !known {
			library, _ = in.read(file) // Most folders lack it.
			in.objects[file] = library
		}
		if library != nil && library.machine == program.machine {
			return library
		}
	}
	return nil
}

// linkerProvides reports whether the linker needs no search for a library: it is
// that library, as musl's is all of libc, or it has the name in its cache.
func (in *Inspector) linkerProvides(p Program, name string) bool {
	linker := path.Base(p.Linker)
	stem, _, _ := strings.Cut(name, ".")
	switch {
	case p.Android:
		return name == "ld-android.so"
	case strings.HasPrefix(linker, "ld-musl"):
		return name == linker || slices.Contains([]string{"libc", "libpthread", "librt", "libm", "libdl", "libutil", "libxnet"}, stem)
	case in.ldCache == nil:
		in.ldCache = in.content("/etc/ld.so.cache")
	}
	return name == linker || bytes.Contains(in.ldCache, []byte(name+"\x00"))
}

// linuxFolders returns those that glibc's or musl's linker may search.
func (in *Inspector) linuxFolders(linker string) []string {
	folders, known := in.folders[linker]
	if !known {
		muslPath := "/etc/" + strings.TrimSuffix(path.Base(linker), ".so.1") + ".path"
		folders = strings.FieldsFunc(string(in.content(muslPath)), func(r rune) bool { return r == ':' || r == '\n' })
		for _, dir := range []string{path.Dir(linker), "/lib", "/lib64", "/lib32", "/usr/lib", "/usr/lib64", "/usr/lib32", "/usr/local/lib"} {
			multiarch := slices.DeleteFunc(in.entries(dir), func(sub string) bool { return !strings.Contains(path.Base(sub), "-linux-") })
			folders = append(append(folders, dir), multiarch...)
		}
		in.folders[linker] = folders
	}
	return folders
}

// content returns what can be read of a file, and never nil.
func (in *Inspector) content(name string) []byte {
	const limit = 16 << 20
	file, err := in.root.OpenFile(name, os.O_RDONLY|unix.O_NONBLOCK, 0)
	if err != nil {
		return []byte{}
	}
	defer file.Close()
	data, _ := io.ReadAll(io.LimitReader(file, limit))
	return data
}

func isVendors(program string) bool {
	program = strings.TrimPrefix(program, "/system")
	return strings.HasPrefix(program, "/vendor/") || strings.HasPrefix(program, "/odm/")
}

// androidFolders returns every folder that some configuration of the linker searches,
// those of the program's own side first. The bootstrap copies of libc are for init alone.
func (in *Inspector) androidFolders(lib string, vendorFirst bool) []string {
	folders, known := in.folders[lib]
	if !known {
		tops := []string{"/system", "/system_ext", "/product", "/odm", "/vendor"}
		for _, flattened := range in.root.APEXes() {
			tops = append(tops, "/apex/"+flattened.Name)
		}
		for _, top := range slices.Concat(tops, in.entries("/apex")) {
			dir := path.Join(top, lib)
			if _, err := in.root.Stat(dir); err == nil {
				folders = append(append(folders, dir), in.entries(dir)...)
			}
		}
		folders = slices.DeleteFunc(folders, func(dir string) bool { return path.Base(dir) == "bootstrap" })
		in.folders[lib] = folders
	}
	if !vendorFirst {
		return folders
	}
	forVendors := func(dir string) bool { return isVendors(dir) || strings.Contains(dir, "vndk") }
	return append(slices.DeleteFunc(slices.Clone(folders), func(dir string) bool { return !forVendors(dir) }), folders...)
}

// entries returns the paths of the folders in dir.
func (in *Inspector) entries(dir string) (paths []string) {
	entries, _ := in.root.ReadDir(dir) // It need not exist.
	for _, entry := range entries {
		if entry.IsDir() {
			paths = append(paths, path.Join(dir, entry.Name()))
		}
	}
	return paths
}

// packedAPEX is one that has not been unpacked.
type packedAPEX struct {
	apex.Manifest
	file string // on the host
}

// packedAround returns the packed APEX that a missing file, or the target of a link there, would lie in.
func (in *Inspector) packedAround(name string) string {
	const maxLinks = 8
	for range maxLinks {
		if rest, ok := strings.CutPrefix(name, "/apex/"); ok {
			wanted, _, _ := strings.Cut(rest, "/")
			return in.firstPacked(func(p packedAPEX) bool { return p.Name == wanted })
		}
		target, err := os.Readlink(in.root.Path(name))
		if err != nil {
			break
		}
		if name = path.Join(path.Dir(name), target); path.IsAbs(target) {
			name = target
		}
	}
	return ""
}

// packedWith returns the packed APEX that should have a missing library. The VNDK's
// lists none, and is where a vendor's program gets all that it does not bring.
func (in *Inspector) packedWith(library, program string) string {
	for _, link := range []string{"/system/lib64/" + library, "/system/lib/" + library} {
		if file := in.packedAround(link); file != "" {
			return file
		}
	}
	if file := in.firstPacked(func(p packedAPEX) bool { return slices.Contains(p.Libraries, library) }); file != "" {
		return file
	}
	return in.firstPacked(func(p packedAPEX) bool { return isVendors(program) && strings.HasPrefix(p.Name, "com.android.vndk.") })
}

func (in *Inspector) firstPacked(matches func(packedAPEX) bool) string {
	if in.packed == nil {
		in.packed = in.findPacked()
	}
	if i := slices.IndexFunc(in.packed, matches); i >= 0 {
		return in.packed[i].file
	}
	return ""
}

func (in *Inspector) findPacked() []packedAPEX {
	found := []packedAPEX{}
	for _, folder := range apex.Folders() {
		entries, _ := in.root.ReadDir(folder) // Most do not exist.
		for _, entry := range entries {
			file, kind := path.Join(folder, entry.Name()), path.Ext(entry.Name())
			if kind != ".apex" && kind != ".capex" || entry.IsDir() {
				continue
			}
			manifest, err := in.packedManifest(file)
			if err != nil {
				manifest = apex.Manifest{Name: strings.TrimSuffix(entry.Name(), kind)}
			}
			if unpacked, _ := in.root.ReadDir("/apex/" + manifest.Name); len(unpacked) == 0 {
				found = append(found, packedAPEX{manifest, in.root.Origin(file)})
			}
		}
	}
	return found
}

func (in *Inspector) packedManifest(name string) (apex.Manifest, error) {
	file, err := in.root.OpenFile(name, os.O_RDONLY|unix.O_NONBLOCK, 0)
	if err != nil {
		return apex.Manifest{}, err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return apex.Manifest{}, err
	}
	archive, err := zip.NewReader(file, info.Size())
	if err != nil {
		return apex.Manifest{}, err
	}
	return apex.ReadManifest(archive.Open)
}
