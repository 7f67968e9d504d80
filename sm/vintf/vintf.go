// Package vintf reads VINTF manifests, the XML files that declare which HALs a
// device has.
//
// It follows Android 14's libvintf, with two exceptions: a file in error is
// reported and skipped where Android would drop the whole manifest, and fragments
// count even without a main file.
package vintf

import (
	"github.com/halinit/halinit/internal/manager/vintf"
	"github.com/halinit/halinit/internal/text/fqname"
)

// Manifest is the framework and device manifests of one root, merged. It never
// changes once loaded. The zero value is a root that has none.
type Manifest vintf.Manifest

// Declaration is one HIDL instance that a manifest declares.
type Declaration struct {
	// Name is of the form "android.hardware.ir@1.0::IConsumerIr/default".
	Name string
	// Passthrough is set if clients load the HAL as a library. Otherwise it is
	// reached over hwbinder.
	Passthrough bool
	// File and Line are those of the <fqname> or <instance>. File includes the root.
	File string
	Line int
}

// Load reads the manifests below root, a folder that stands in for "/", or below
// the real root if that is empty. The properties, which may be nil, choose among
// the main files by SKU.
//
// The manifest is usable even if there is an error, which then says what is wrong
// with each file that was skipped.
func Load(root string, properties map[string]string) (*Manifest, error) {
	manifest, problems := vintf.Load(root, func(name string) string { return properties[name] })
	return (*Manifest)(manifest), problems.Diagnostics.Err()
}

// Declarations returns every HIDL instance, sorted by name.
func (m *Manifest) Declarations() []Declaration {
	var all []Declaration
	for _, d := range (*vintf.Manifest)(m).Declarations() {
		all = append(all, export(d))
	}
	return all
}

// Lookup returns the declaration that answers for an instance: one of the same
// major version and at least that minor version. The framework's comes first.
func (m *Manifest) Lookup(name string) (Declaration, bool) {
	parsed, _ := fqname.ParseInstance(name) // What does not parse is not declared.
	if d, ok := (*vintf.Manifest)(m).Lookup(parsed); ok {
		return export(d), true
	}
	return Declaration{}, false
}

func export(d vintf.Declaration) Declaration {
	return Declaration{Name: d.Name.String(), Passthrough: d.Passthrough, File: d.Position.File, Line: d.Position.Line}
}
