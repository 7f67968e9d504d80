package vintf

import (
	"errors"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"
	"syscall"

	"github.com/halinit/halinit/internal/sys/rootfs"
	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/textfile"
)

// Load reads the manifests below root, a folder that stands in for "/", or below
// the real root if that is empty. The property function supplies the two SKU
// properties, which choose among main files. Whatever the problems, the manifest
// is usable.
func Load(root string, property func(name string) string) (*Manifest, Problems) {
	var l loader
	var err error
	if l.root, err = rootfs.New(root); err != nil {
		l.problems.Diagnostics.Errorf(diag.Position{File: root}, "manifest-unreadable", "%v", err)
		return &Manifest{}, l.problems
	}
	dev := l.device(property("ro.boot.product.vendor.sku"), property("ro.boot.product.hardware.sku"))
	declarations := slices.Concat(
		l.framework().hals.declarations(func(h *entry) bool { return h.appliesAt(dev.level) }),
		dev.hals.declarations(func(*entry) bool { return true }),
	)
	l.problems.sort()
	return newManifest(l.files, l.skipped, declarations), l.problems
}

type loader struct {
	root     rootfs.Root
	files    []string
	skipped  []string
	problems Problems
}

// merged is the device or the framework manifest, so far.
type merged struct {
	kind    string
	hals    *table
	loaded  bool // some file was accepted
	strict  bool // the first file decides
	level   level
	levelAt diag.Position
}

func (l *loader) device(vendorSKU, odmSKU string) *merged {
	const vendorMain = "/vendor/etc/vintf/manifest.xml"
	m := &merged{kind: device, hals: newTable(), level: noLevel}
	vendor := l.first(mainFiles("/vendor/etc/vintf", vendorSKU)...)
	odm := l.first(append(mainFiles("/odm/etc/vintf", odmSKU), mainFiles("/odm/etc", odmSKU)...)...)

	var legacy []string
	var vendorLacks, odmLacks string
	if vendor == nil {
		vendorLacks = vendorMain
		if odm == nil {
			legacy, odmLacks = l.first("/vendor/manifest.xml"), vendorMain
		}
	}
	l.add(m, "", slices.Concat(legacy, vendor))
	l.add(m, vendorLacks, l.fragments("/vendor/etc/vintf/manifest"))
	l.add(m, "", odm)
	l.add(m, odmLacks, l.fragments("/odm/etc/vintf/manifest"))
	l.add(m, "", l.apexFragments())
	return m
}

func (l *loader) framework() *merged {
	const systemMain = "/system/etc/vintf/manifest.xml"
	m := &merged{kind: framework, hals: newTable(), level: noLevel}
	l.add(m, "", l.first(systemMain))
	var lacks string
	if !m.loaded {
		lacks = systemMain
		l.add(m, "", l.first("/system/manifest.xml"))
	}
	l.add(m, lacks, l.fragments("/system/etc/vintf/manifest"))
	for _, dir := range []string{"/product/etc/vintf", "/system_ext/etc/vintf"} {
		l.add(m, lacks, append(l.first(dir+"/manifest.xml"), l.fragments(dir+"/manifest")...))
	}
	return m
}

// mainFiles returns the names that a folder's main file can have, best first.
func mainFiles(dir, sku string) []string {
	if sku == "" {
		return []string{dir + "/manifest.xml"}
	}
	return []string{dir + "/manifest_" + sku + ".xml", dir + "/manifest.xml"}
}

// first returns the first of the files that exists, or nil.
func (l *loader) first(files ...string) []string {
	for _, file := range files {
		if _, err := l.root.Stat(file); !absent(err) {
			return []string{file}
		}
	}
	return nil
}

func absent(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR)
}

// fragments lists all in a folder but its folders, whatever their suffix.
func (l *loader) fragments(dir string) []string {
	entries, err := l.root.ReadDir(dir)
	if err != nil && !absent(err) {
		// It counts as found, so that the fault does not switch enforcement off.
		l.files, l.skipped = append(l.files, l.root.Path(dir)), append(l.skipped, l.root.Path(dir))
		l.unreadable(dir, err)
	}
	var files []string
	for _, entry := range entries {
		file := path.Join(dir, entry.Name())
		if info, err := l.root.Stat(file); err != nil || !info.IsDir() {
			files = append(files, file)
		}
	}
	return files
}

// apexFragments lists the fragments of the active APEXes that came with the vendor partition.
func (l *loader) apexFragments() []string {
	const list = "/apex/apex-info-list.xml"
	content, err := l.read(list)
	if err != nil {
		if !absent(err) {
			l.unreadable(list, err)
		}
		return nil
	}
	root := readXML(l.root.Path(list), string(content), &l.problems.Diagnostics)
	if root == nil {
		return nil
	}
	var files []string
	for _, apex := range root.all("apex-info") {
		name, _ := apex.attr("moduleName")
		active, _ := apex.attr("isActive")
		origin, _ := apex.attr("preinstalledModulePath")
		if active == "true" && strings.HasPrefix(strings.TrimPrefix(origin, "/system"), "/vendor/apex/") {
			files = append(files, l.fragments(path.Join("/apex", name, "etc/vintf"))...)
		}
	}
	return files
}

// add merges files into m. If Android would not read them, lacks names the main
// file that it would want first.
func (l *loader) add(m *merged, lacks string, files []string) {
	for _, file := range files {
		l.files = append(l.files, l.root.Path(file))
		pos := diag.Position{File: l.root.Path(file)}
		accepted := l.addFile(m, file)
		if !accepted {
			l.skipped = append(l.skipped, pos.File)
		}
		switch {
		case lacks != "":
			l.problems.Android.Errorf(pos, "android-manifest-ignored",
				"Android ignores this file without a main manifest; add a valid %s", lacks)
		case !accepted:
			l.problems.Android.Errorf(pos, "android-manifest-void",
				"halinit skips only this file, but Android would drop the whole %s manifest", m.kind)
		}
	}
}

// addFile merges all of a file into m, or none of it.
func (l *loader) addFile(m *merged, file string) bool {
	content, err := l.read(file)
	if err != nil {
		l.unreadable(file, err)
		return false
	}
	doc := parse(l.root.Path(file), content, &l.problems)
	if doc == nil {
		return false
	}
	if conflicts := m.conflicts(doc); len(conflicts) > 0 {
		l.problems.Diagnostics = append(l.problems.Diagnostics, conflicts...)
		return false
	}
	if !m.loaded {
		m.loaded, m.strict = true, doc.strict
	}
	if m.level == noLevel && m.kind == device {
		m.level, m.levelAt = doc.level, doc.pos
	}
	m.hals.merge(doc.hals)
	return true
}

func (m *merged) conflicts(doc *document) diag.List {
	problems := m.hals.conflicts(doc.hals, m.strict)
	if doc.kind != m.kind {
		problems.Errorf(doc.pos, "manifest-type", "a manifest in this place must have type=%q, not %q", m.kind, doc.kind)
	}
	if m.level != noLevel && doc.level != noLevel && doc.level != m.level {
		problems.Errorf(doc.pos, "manifest-conflict", "target-level %d conflicts with %d at %s; remove this one",
			doc.level, m.level, m.levelAt.FileLine())
	}
	return problems
}

func (l *loader) read(name string) ([]byte, error) {
	// Without O_NONBLOCK, opening a FIFO would hold up the boot.
	file, err := l.root.OpenFile(name, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	if info, err := file.Stat(); err != nil {
		return nil, err
	} else if !info.Mode().IsRegular() {
		return nil, errors.New("not a regular file")
	}
	return textfile.ReadRaw(file)
}

func (l *loader) unreadable(name string, err error) {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	l.problems.Diagnostics.Errorf(diag.Position{File: l.root.Path(name)}, "manifest-unreadable", "cannot read it: %v", err)
}
