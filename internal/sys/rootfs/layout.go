package rootfs

import (
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/internal/sys/apex"
)

// Graft is a path that a device has, and that the folder keeps elsewhere or lacks.
//
// A firmware dump holds each partition in a folder of its own, and the system
// partition is the device's "/":
//
//	DIR/system/system                 /system
//	DIR/system/init.rc                /init.rc
//	DIR/vendor                        /vendor, and /system/vendor by a link
//	DIR/system/system/apex/NAME.TAG   /apex/NAME
type Graft struct {
	Path string
	// Source is where it lies, relative to the folder and with no symlink on the way.
	Source string
	// Link is the absolute target, if it is a symlink. One that is only implied has no Source.
	Link string
}

// APEX is a flattened APEX, which appears in /apex under its manifest's name.
type APEX struct {
	apex.Manifest
	// Origin is its path in its partition.
	Origin string
}

// layout is how the folder differs from the tree that it stands for.
type layout struct {
	grafts map[string]Graft // by Path
	apexes map[string]APEX  // by name
}

// Grafts returns the grafts, each after any that it lies in.
func (r Root) Grafts() []Graft {
	if r.layout == nil {
		return nil
	}
	return slices.SortedFunc(maps.Values(r.layout.grafts), func(a, b Graft) int { return strings.Compare(a.Path, b.Path) })
}

// APEXes returns the flattened APEXes that are grafted into /apex, by name.
func (r Root) APEXes() []APEX {
	if r.layout == nil {
		return nil
	}
	return slices.SortedFunc(maps.Values(r.layout.apexes), func(a, b APEX) int { return strings.Compare(a.Name, b.Name) })
}

// withLayout returns r with the grafts that its folder calls for.
func (r Root) withLayout() Root {
	if !r.isFolder("/system") {
		return r
	}
	r.layout = &layout{grafts: map[string]Graft{}, apexes: map[string]APEX{}}
	isDump := r.isFolder("/system/system")
	if isDump {
		r.graftSystemPartition()
		// Tools that make dumps often drop the links to folders.
		r.implyLink("/bin", "/system/bin")
		r.implyLink("/etc", "/system/etc")
		if !r.isFolder("/odm/etc") && r.isFolder("/vendor/odm") { // It is only a mount point, or its links have become text.
			delete(r.layout.grafts, "/odm")
		}
	}
	if isDump || r.has("/system/build.prop") {
		for _, partition := range []string{"/vendor", "/product", "/system_ext"} {
			r.implyLink(partition, "/system"+partition)
			r.implyLink("/system"+partition, partition)
		}
		r.implyLink("/odm", "/vendor/odm")
	}
	r.graftAPEXes()
	return r
}

// graftSystemPartition lifts its entries to the top, where other partitions cover their mount points.
func (r Root) graftSystemPartition() {
	entries, _ := r.ReadDir("/system") // Whoever reads below it will hear why it cannot be read.
	for _, entry := range entries {
		graft := Graft{Path: "/" + entry.Name(), Source: "system/" + entry.Name()}
		if graft.Path != "/system" && r.has(graft.Path) {
			continue
		}
		if target, err := os.Readlink(filepath.Join(r.dir, graft.Source)); err == nil {
			graft.Link = path.Join("/", target)
		}
		r.layout.grafts[graft.Path] = graft
	}
}

func (r Root) implyLink(name, target string) {
	if !r.has(name) && r.isFolder(target) {
		r.layout.grafts[name] = Graft{Path: name, Link: target}
	}
}

// graftAPEXes does apexd's job. Of two with one name the newer counts, and else
// the later, which puts NAME.release before NAME.debug.
func (r Root) graftAPEXes() {
	for _, folder := range apex.Folders() {
		entries, _ := r.ReadDir(folder) // Most do not exist.
		for _, entry := range entries {
			origin := path.Join(folder, entry.Name())
			manifest, err := apex.ReadManifest(func(name string) (fs.File, error) {
				return r.OpenFile(path.Join(origin, name), os.O_RDONLY|unix.O_NONBLOCK, 0)
			})
			if err == nil && manifest.Version >= r.layout.apexes[manifest.Name].Version {
				r.layout.apexes[manifest.Name] = APEX{manifest, origin}
			}
		}
	}
	for name, found := range r.layout.apexes {
		place := "/apex/" + name
		source, err := r.Resolve(found.Origin)
		if inPlace, _ := r.ReadDir(place); err != nil || len(inPlace) > 0 {
			delete(r.layout.apexes, name)
			continue
		}
		source, _ = filepath.Rel(r.dir, source) // Both are absolute.
		r.layout.grafts[place] = Graft{Path: place, Source: source}
	}
}

func (r Root) has(name string) bool {
	_, err := r.Lstat(name)
	return err == nil
}

// isFolder reports whether name is a folder, and not a link to one.
func (r Root) isFolder(name string) bool {
	if r.layout.graft(name).Link != "" {
		return false
	}
	info, err := r.Lstat(name)
	return err == nil && info.IsDir()
}

// graft returns the zero value if there is none at name.
func (l *layout) graft(name string) Graft {
	if l == nil {
		return Graft{}
	}
	return l.grafts[name]
}

// locate returns where a clean, absolute name lies in the folder, going by its text and the grafts.
func (l *layout) locate(name string) string {
	for above, links := name, 0; above != "/" && links < maxSymlinks; {
		switch graft := l.graft(above); {
		case graft.Link != "":
			name = path.Join(graft.Link, name[len(above):])
			above, links = name, links+1
		case graft.Source != "":
			return graft.Source + name[len(above):]
		default:
			above = path.Dir(above)
		}
	}
	return name
}
