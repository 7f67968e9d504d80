// Package propfile works out the properties that a boot starts with, and their
// types, from the command line and from a root's .prop and property_contexts files.
package propfile

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/halinit/halinit/internal/sys/rootfs"
	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/proprule"
	"github.com/halinit/halinit/internal/text/textfile"
)

// Options says where properties come from.
type Options struct {
	Root rootfs.Root
	// AndroidPlaces makes Android's files below Root count. They do for PID 1 and below --root.
	AndroidPlaces bool
	// Given holds what [ParseFlags] returned. It stands for the kernel's command
	// line, and wins over every file.
	Given map[string]string
}

// Result is what a boot starts with. A line in error is left out, so every value
// is one that the store accepts.
type Result struct {
	Values      map[string]string
	Types       *proprule.Types
	Diagnostics diag.List
}

// bootDefaults are derived from ro.boot.*, before any file is read.
var bootDefaults = []struct{ name, from, fallback string }{
	{"ro.serialno", "ro.boot.serialno", ""},
	{"ro.bootmode", "ro.boot.mode", "unknown"},
	{"ro.baseband", "ro.boot.baseband", "unknown"},
	{"ro.bootloader", "ro.boot.bootloader", "unknown"},
	{"ro.hardware", "ro.boot.hardware", "unknown"},
	{"ro.revision", "ro.boot.revision", "0"},
}

// ParseFlags reads the arguments of --prop. The last for a name wins, and
// androidboot.NAME means ro.boot.NAME, as on a kernel's command line.
func ParseFlags(flags []string) (map[string]string, error) {
	given := map[string]string{}
	for _, flag := range flags {
		name, value, ok := strings.Cut(flag, "=")
		if !ok {
			return nil, fmt.Errorf("--prop %.100q: expected NAME=VALUE", flag)
		}
		if rest, ok := strings.CutPrefix(name, "androidboot."); ok {
			name = "ro.boot." + rest
		}
		if err := proprule.Check(name, value); err != nil {
			return nil, fmt.Errorf("--prop %.100q: %w", flag, err)
		}
		if isRequest(name) {
			return nil, fmt.Errorf("--prop %.100q: %s is a request to a running halinit, and cannot be set before the boot", flag, name)
		}
		given[name] = value
	}
	return given, nil
}

// isRequest reports whether setting name makes something happen, now or at the next boot.
func isRequest(name string) bool {
	return proprule.Control(name) || name == proprule.PowerControl || name == "selinux.restorecon_recursive" ||
		strings.HasPrefix(name, proprule.StagedPrefix)
}

// loader gathers one Result.
type loader struct {
	root  rootfs.Root
	types *proprule.Types
	diags diag.List

	fixed    map[string]string // set before the files, which cannot change it
	defaults map[string]string // fixed only for want of a flag, and the flag to give
	merged   map[string]string // from the files; the last wins, even for ro.*
	firm     map[string]bool   // those of them that "=" has set, and "?=" cannot change

	reading []fs.FileInfo // the chain of imports
	imports int
}

func newLoader(root rootfs.Root) *loader {
	return &loader{
		root:     root,
		types:    &proprule.Types{},
		fixed:    map[string]string{},
		defaults: map[string]string{},
		merged:   map[string]string{},
		firm:     map[string]bool{},
	}
}

// Load reads the files in Android's order. Any of them may be missing.
func Load(options Options) Result {
	l := newLoader(options.Root)
	if options.AndroidPlaces {
		l.loadContexts()
	}
	l.fix(options.Given)
	if options.AndroidPlaces {
		l.loadPartitions()
	}
	maps.Copy(l.merged, l.fixed)
	l.deriveProduct()
	l.diags.Sort()
	return Result{Values: l.merged, Types: l.types, Diagnostics: l.diags}
}

// CheckText returns what is wrong with one .prop file. Its imports are not followed.
func CheckText(file, content string) diag.List {
	var diags diag.List
	parse(file, content, &diags)
	return diags
}

func (l *loader) fix(given map[string]string) {
	maps.Copy(l.fixed, given)
	for _, d := range bootDefaults {
		if _, set := given[d.name]; set || given[d.from]+d.fallback == "" {
			continue
		}
		l.fixed[d.name] = cmp.Or(given[d.from], d.fallback)
		if given[d.from] == "" {
			l.defaults[d.name] = d.from
		}
	}
	for name, value := range l.fixed {
		if err := l.types.Check(name, value); err != nil {
			l.diags.Errorf(diag.Position{}, "property-type", "%v", proprule.SetError(name, err))
			delete(l.fixed, name)
		}
	}
}

func (l *loader) loadPartitions() {
	l.loadFile("/system/etc/prop.default") // Up to Android 11.
	l.loadFile("/system/build.prop")
	l.loadPartition("system_ext", 30)
	for _, path := range []string{
		"/system_dlkm/etc/build.prop",
		"/vendor/default.prop",
		"/vendor/build.prop",
		"/vendor_dlkm/etc/build.prop",
		"/odm_dlkm/etc/build.prop",
	} {
		l.loadFile(path)
	}
	l.loadPartition("odm", 28)
	l.loadPartition("product", 30)
}

// loadPartition falls back on the files at a partition's top, unless they were
// built for an API level after the last that kept them there.
func (l *loader) loadPartition(name string, lastLegacyLevel int) {
	if l.loadFile("/" + name + "/etc/build.prop") {
		return
	}
	before, firm := maps.Clone(l.merged), maps.Clone(l.firm)
	l.loadFile("/" + name + "/default.prop")
	l.loadFile("/" + name + "/build.prop")
	levelName := "ro." + name + ".build.version.sdk"
	if level, err := strconv.Atoi(l.merged[levelName]); err == nil && level > lastLegacyLevel && !maps.Equal(before, l.merged) {
		l.diags.Warnf(diag.Position{File: l.root.Path("/" + name)}, "property-file-ignored",
			"%s is %d, so the .prop files at the top of this partition are ignored; move them to /%s/etc/build.prop",
			levelName, level, name)
		l.merged, l.firm = before, firm
	}
}

// deriveProduct fills in each ro.product.X that is not set from the first
// partition that has an ro.product.PARTITION.X, which is all that a build writes.
func (l *loader) deriveProduct() {
	partitions := []string{"product", "odm", "vendor", "system_ext", "system"}
	chosen := strings.Split(l.merged["ro.product.property_source_order"], ",")
	if !slices.ContainsFunc(chosen, func(name string) bool { return !slices.Contains(partitions, name) }) {
		partitions = chosen
	}
	for _, field := range []string{"brand", "device", "manufacturer", "model", "name"} {
		name := "ro.product." + field
		for _, partition := range partitions {
			_, set := l.merged[name]
			if value := l.merged["ro.product."+partition+"."+field]; !set && value != "" && l.types.Check(name, value) == nil {
				l.merged[name] = value
			}
		}
	}
}

// loadFile reports whether the file exists.
func (l *loader) loadFile(path string) bool {
	content, info, ok := l.readIfPresent(path)
	if ok {
		l.merge(l.root.Path(path), content, info, "")
	}
	return ok
}

func (l *loader) readIfPresent(path string) (string, fs.FileInfo, bool) {
	content, info, err := l.read(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, syscall.ENOTDIR) {
		l.diags.Errorf(diag.Position{File: l.root.Path(path)}, "unreadable", "cannot read it: %v", err)
	}
	return content, info, err == nil
}

// read returns a file's text. Its errors do not repeat the path.
func (l *loader) read(path string) (string, fs.FileInfo, error) {
	file, err := l.root.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return "", nil, errors.Unwrap(err)
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil || !info.Mode().IsRegular() {
		return "", nil, errors.New("not a regular file")
	}
	if info.Mode()&0o002 != 0 {
		l.diags.Warnf(diag.Position{File: file.Name()}, "writable-file", "every user can write to this file; try: chmod go-w")
	}
	text, err := textfile.Read(file)
	return text.Content, info, err
}
