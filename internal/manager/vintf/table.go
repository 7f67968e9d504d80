package vintf

import (
	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/fqname"
)

// table is the outcome of a series of entries: those of one file, or of all the
// files of one manifest.
type table struct {
	packages map[string]map[uint32]*major
	// disabled holds the packages that were removed altogether.
	disabled map[string]bool
}

// major is what a table has of one major version of one package.
type major struct {
	// overridden is set if it replaces what earlier files have.
	overridden bool
	bare       *version
	instances  map[fqname.Name][]instance // keyed by AnyMinor
}

func newTable() *table {
	return &table{packages: map[string]map[uint32]*major{}, disabled: map[string]bool{}}
}

// major returns the table's part for that version, emptied first if override is set.
func (t *table) major(pkg string, number uint32, override bool) *major {
	if t.packages[pkg] == nil {
		t.packages[pkg] = map[uint32]*major{}
	}
	if t.packages[pkg][number] == nil || override {
		t.packages[pkg][number] = &major{overridden: override, instances: map[fqname.Name][]instance{}}
	}
	return t.packages[pkg][number]
}

// addEntry adds the next entry of a file, and reports where it clashes with those before.
func (t *table) addEntry(h *entry, strict bool, problems *diag.List) {
	if h.override {
		t.override(h)
	}
	if h.bare {
		for _, v := range h.versions {
			m := t.major(h.pkg, v.Major, false)
			m.checkBare(h.pkg, &v, problems)
			m.bare = &v
		}
	}
	for _, in := range h.instances {
		m := t.major(h.pkg, in.name.Version.Major, false)
		if strict {
			m.checkRepeat(in, problems)
		}
		key := in.name.AnyMinor()
		m.instances[key] = append(m.instances[key], in)
	}
}

func (t *table) override(h *entry) {
	if len(h.instances) == 0 {
		delete(t.packages, h.pkg)
		t.disabled[h.pkg] = true
	}
	for _, v := range h.versions {
		t.major(h.pkg, v.Major, true)
	}
	for _, in := range h.instances {
		t.major(h.pkg, in.name.Version.Major, true)
	}
}

func (m *major) checkBare(pkg string, v *version, problems *diag.List) {
	if m.bare != nil && v != nil {
		problems.Errorf(v.pos, "manifest-conflict", "%s@%s conflicts with version %s at %s; keep only one of them",
			pkg, v.Version, m.bare.Version, m.bare.pos.FileLine())
	}
}

func (m *major) checkRepeat(in instance, problems *diag.List) {
	if earlier := m.instances[in.name.AnyMinor()]; len(earlier) > 0 {
		problems.Errorf(in.pos, "manifest-conflict",
			`%s::%s/%s is declared already at %s; remove one, or mark the later entry override="true"`,
			in.name.Package, in.name.Interface, in.name.Instance, earlier[0].pos.FileLine())
	}
}

// conflicts returns where a file's table clashes with t.
func (t *table) conflicts(file *table, strict bool) diag.List {
	var problems diag.List
	for pkg, majors := range file.packages {
		for number, added := range majors {
			m := t.packages[pkg][number]
			if m == nil || added.overridden || file.disabled[pkg] {
				continue
			}
			m.checkBare(pkg, added.bare, &problems)
			for _, instances := range added.instances {
				if strict {
					m.checkRepeat(instances[0], &problems)
				}
			}
		}
	}
	return problems
}

// merge adds a file's table to t.
func (t *table) merge(file *table) {
	for pkg := range file.disabled {
		delete(t.packages, pkg)
	}
	for pkg, majors := range file.packages {
		for number, added := range majors {
			m := t.major(pkg, number, added.overridden)
			if added.bare != nil {
				m.bare = added.bare
			}
			for key, instances := range added.instances {
				m.instances[key] = append(m.instances[key], instances...)
			}
		}
	}
}

// declarations returns the HIDL and AIDL instances of the entries that keep accepts. Those
// of one name are in the order of declaration.
func (t *table) declarations(keep func(*entry) bool) []Declaration {
	var all []Declaration
	for _, majors := range t.packages {
		for _, m := range majors {
			for _, instances := range m.instances {
				for _, in := range instances {
					if in.entry.format != native && keep(in.entry) {
						all = append(all, Declaration{Name: in.name, Passthrough: in.entry.passthrough, Position: in.pos})
					}
				}
			}
		}
	}
	return all
}
