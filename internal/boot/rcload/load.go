// Package rcload decides what boots. It finds the scripts, follows their
// imports, settles duplicates, and decodes every service's options, so that
// booting, reloading, checking and simulating all see the same thing.
package rcload

import (
	"errors"
	"os"
	"slices"

	"github.com/halinit/halinit/internal/sys/ids"
	"github.com/halinit/halinit/internal/sys/rootfs"
	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/suggest"
)

// Limits on one load. A single file is bounded by textfile.MaxSize.
const (
	MaxImportDepth = 64
	MaxFiles       = 50_000
	MaxTotalSize   = 64 << 20
)

// EmbeddedName stands for the embedded script in positions.
const EmbeddedName = "<built-in>/init.rc"

// The codes of this package's diagnostics.
const (
	CodeAfterCycle         = "after-cycle"
	CodeBadExpansion       = "bad-expansion"
	CodeBadTrigger         = "bad-trigger"
	CodeBadValue           = "bad-value"
	CodeConflict           = "conflicting-options"
	CodeDuplicateInterface = "duplicate-interface"
	CodeDuplicateService   = "duplicate-service"
	CodeIgnored            = "ignored"
	CodeImportCycle        = "import-cycle"
	CodeImportDepth        = "import-depth"
	CodeRepeatedFile       = "repeated-file"
	CodeTooLarge           = "too-large"
	CodeUnknownGroup       = "unknown-group"
	CodeUnknownService     = "unknown-service"
	CodeUnknownUser        = "unknown-user"
	CodeUnreadable         = "unreadable"
	CodeUnresolvedImport   = "unresolved-import"
	CodeUnsetProperty      = "unset-property"
	CodeWritableFile       = "writable-file"
)

// Options says where the scripts are.
type Options struct {
	Root rootfs.Root
	// Paths are files and folders on the host. They replace the usual places.
	Paths []string
	// Embedded is the text of the default boot script.
	Embedded string
	// Only keeps the usual places out even when there are no Paths.
	Only bool
	// PID1 lets Android's own places count on the real root, as they always
	// do below another.
	PID1 bool
	// Elsewhere says that the scripts may be meant for an image that is not at
	// hand, which would have users of its own.
	Elsewhere bool
	// Property serves the expansions made while loading. Nil means none is set.
	Property func(name string) string
	// Getenv gives the environment that env.NAME stands for. Nil means an empty one.
	Getenv func(name string) string
	// VendorLevel gives the API level that the root was built for, or 0. It may be nil.
	VendorLevel func() int
	// KeepText fills in each File's Text.
	KeepText bool
	// Kept is that of an earlier load of the same Paths. Unless it is nil, nothing
	// but regular files is opened.
	Kept map[string][]byte
	// Supply, if set, is asked for each file before it is read.
	Supply Supplier
}

// Where scripts are found, in order.
var (
	androidScripts = []string{"/system/etc/init/hw/init.rc", "/init.rc"}
	androidFolders = []string{"/system/etc/init", "/system_ext/etc/init", "/vendor/etc/init", "/odm/etc/init", "/product/etc/init"}
)

const ownFolder = "/etc/init"

// Load reads what boots. A fault costs its own line, section or file and is in
// the sorted list, so the Config is always usable. The error is not nil only if
// one of the Paths could not be read, which the list says too.
func Load(options Options) (*Config, diag.List, error) {
	l := &loader{
		Options: options,
		config:  &Config{IDs: ids.Load(options.Root), elsewhere: options.Elsewhere, getenv: options.Getenv, Kept: map[string][]byte{}, byName: map[string]*Service{}},
		loaded:  map[fileID]bool{},
		leftOut: map[string]bool{},
		slots:   map[string]int{},
		claims:  map[string]*Service{},
	}
	if l.Property == nil {
		l.Property = func(string) string { return "" }
	}
	if l.Supply == nil {
		l.Supply = func(string, os.FileInfo) *Script { return nil }
	}
	err := l.loadAll()
	l.config.Services = slices.DeleteFunc(l.config.Services, func(s *Service) bool { return s == nil })
	l.resolveAfter()
	l.diags.Sort()
	return l.config, l.diags, err
}

type loader struct {
	Options
	config *Config
	diags  diag.List
	hints  suggest.Ration

	loaded    map[fileID]bool
	importing []openScript // the chain of imports that leads to the current file
	visits    int
	size      int
	full      bool // a limit on the whole load was reached

	slots   map[string]int      // each service's place in config.Services
	claims  map[string]*Service // by interface
	leftOut map[string]bool     // services that are defined, but in error
}

func (l *loader) loadAll() error {
	if len(l.Paths) > 0 || l.Only {
		l.loadEmbedded()
		var errs []error
		for _, path := range l.Paths {
			errs = append(errs, l.loadOrReport(place{path: path, named: true}))
		}
		return errors.Join(errs...)
	}
	android := l.PID1 || !l.Root.IsReal()
	if script := l.Property("ro.boot.init_rc"); android && script != "" {
		l.config.DeviceBoot = true
		_ = l.loadOrReport(l.below(script)) // The list has the error.
		return nil
	}
	if i := slices.IndexFunc(androidScripts, l.exists); android && i >= 0 {
		l.config.DeviceBoot = true
		_ = l.loadOrReport(l.below(androidScripts[i])) // As above.
	} else {
		l.loadEmbedded()
	}
	for _, folder := range l.folders(android) {
		_ = l.loadOrReport(l.below(folder)) // As above.
	}
	return nil
}

// folders returns the usual folders that exist, each once. On Android /etc is
// a link to /system/etc, which makes /etc/init one of Android's own places.
func (l *loader) folders(android bool) []string {
	var folders []string
	var seen []os.FileInfo
	isNew := func(folder string) bool {
		info, err := l.Root.Stat(folder)
		if err != nil {
			return !isAbsent(err) // Reading it will say what is wrong.
		}
		known := slices.ContainsFunc(seen, func(other os.FileInfo) bool { return os.SameFile(info, other) })
		seen = append(seen, info)
		return !known
	}
	for _, folder := range androidFolders {
		if isNew(folder) && android {
			folders = append(folders, folder)
		}
	}
	if isNew(ownFolder) {
		folders = slices.Insert(folders, 0, ownFolder)
	}
	return folders
}

func (l *loader) exists(path string) bool {
	_, err := l.Root.Stat(path)
	return !isAbsent(err)
}
