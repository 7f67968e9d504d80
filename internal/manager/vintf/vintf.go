// Package vintf parses and merges VINTF manifests. It is package sm/vintf with
// parsed names and positioned diagnostics, as the manager and the checker need them.
package vintf

import (
	"slices"
	"strings"

	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/fqname"
)

// Declaration is one HIDL instance that a manifest declares.
type Declaration struct {
	Name fqname.Name
	// Passthrough is set if clients load the HAL as a library. Otherwise it is
	// reached over hwbinder.
	Passthrough bool
	// Position is that of the <fqname> or <instance>, in a file named as the host sees it.
	Position diag.Position
}

// AIDL is one AIDL instance that a manifest declares.
type AIDL struct {
	// Name is as in "android.hardware.light.ILights/default".
	Name     string
	Position diag.Position
}

// Problems holds what is wrong with some manifests.
type Problems struct {
	// Diagnostics apply to halinit and Android alike. A file with an error declares nothing.
	Diagnostics diag.List
	// Android holds, in addition, what only Android would refuse or ignore.
	Android diag.List
}

// Manifest is the framework and device manifests of one root, merged. It never
// changes once loaded. The zero value is a root that has none.
type Manifest struct {
	files, skipped []string
	declarations   []Declaration
	aidl           []AIDL
	byPackage      map[string][]Declaration
	byInstance     map[fqname.Name][]Declaration // keyed by AnyMinor, in look-up order
}

func newManifest(files, skipped []string, declarations []Declaration) *Manifest {
	m := &Manifest{files: files, skipped: skipped, byPackage: map[string][]Declaration{}, byInstance: map[fqname.Name][]Declaration{}}
	declarations = slices.DeleteFunc(declarations, func(d Declaration) bool {
		isAIDL := d.Name.Version.Major == aidlMajor
		if isAIDL {
			m.aidl = append(m.aidl, AIDL{d.Name.Package + "." + d.Name.Interface + "/" + d.Name.Instance, d.Position})
		}
		return isAIDL
	})
	slices.SortStableFunc(m.aidl, func(a, b AIDL) int { return strings.Compare(a.Name, b.Name) })
	m.aidl = slices.CompactFunc(m.aidl, func(a, b AIDL) bool { return a.Name == b.Name })
	for _, d := range declarations {
		key := d.Name.AnyMinor()
		m.byInstance[key] = append(m.byInstance[key], d)
	}
	slices.SortStableFunc(declarations, func(a, b Declaration) int { return a.Name.Compare(b.Name) })
	m.declarations = slices.CompactFunc(declarations, func(a, b Declaration) bool { return a.Name == b.Name })
	for _, d := range m.declarations {
		m.byPackage[d.Name.Package] = append(m.byPackage[d.Name.Package], d)
	}
	return m
}

// Files returns the files that were found, in the order of loading, including
// any that were skipped. With none, the root has no manifest to enforce.
func (m *Manifest) Files() []string { return slices.Clone(m.files) }

// Skipped returns those of the files that have errors, and so declare nothing.
func (m *Manifest) Skipped() []string { return slices.Clone(m.skipped) }

// Declarations returns every HIDL instance, sorted by name.
func (m *Manifest) Declarations() []Declaration { return slices.Clone(m.declarations) }

// Package returns the HIDL instances in all versions of one package, such as
// "android.hardware.ir", sorted by name.
func (m *Manifest) Package(name string) []Declaration { return slices.Clone(m.byPackage[name]) }

// Lookup returns the declaration that answers for an instance: one of the same
// major version and at least that minor version. The framework's comes first.
func (m *Manifest) Lookup(name fqname.Name) (Declaration, bool) {
	for _, d := range m.byInstance[name.AnyMinor()] {
		if d.Name.Serves(name) {
			return d, true
		}
	}
	return Declaration{}, false
}

// AIDL returns every AIDL instance, sorted by name.
func (m *Manifest) AIDL() []AIDL { return slices.Clone(m.aidl) }

// LookupAIDL returns the declaration of an AIDL instance, in whatever version.
func (m *Manifest) LookupAIDL(name string) (AIDL, bool) {
	i, found := slices.BinarySearchFunc(m.aidl, name, func(d AIDL, name string) int { return strings.Compare(d.Name, name) })
	if !found {
		return AIDL{}, false
	}
	return m.aidl[i], true
}
