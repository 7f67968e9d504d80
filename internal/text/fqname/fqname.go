// Package fqname parses and prints HIDL's fully qualified names:
// package@major.minor::IInterface/instance, and the shorter forms of it.
package fqname

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// Version is a package's version. A minor version extends those before it; two
// major versions have nothing to do with each other.
type Version struct{ Major, Minor uint32 }

// ParseVersion parses "1.2".
func ParseVersion(text string) (Version, error) {
	major, minor, _ := strings.Cut(text, ".")
	a, okMajor := number(major)
	b, okMinor := number(minor)
	if !okMajor || !okMinor {
		return Version{}, fmt.Errorf("version %q is not MAJOR.MINOR, as in 1.0", text)
	}
	return Version{Major: a, Minor: b}, nil
}

// number accepts only the one way to write each value, since the service
// manager compares names as text.
func number(text string) (uint32, bool) {
	n, err := strconv.ParseUint(text, 10, 32)
	return uint32(n), err == nil && (text == "0" || text[0] != '0')
}

func (v Version) String() string { return fmt.Sprintf("%d.%d", v.Major, v.Minor) }

// Compare orders versions from old to new.
func (v Version) Compare(other Version) int {
	return cmp.Or(cmp.Compare(v.Major, other.Major), cmp.Compare(v.Minor, other.Minor))
}

// Serves reports whether a server of version v can answer a client of version wanted.
func (v Version) Serves(wanted Version) bool {
	return v.Major == wanted.Major && v.Minor >= wanted.Minor
}

// Name names a package, one of its interfaces, or an instance of that. Names
// are comparable.
type Name struct {
	Package   string // android.hardware.ir
	Version   Version
	Interface string // IConsumerIr; empty in the name of a package
	Instance  string // default; empty in the name of a package or interface
}

// Parse accepts all three forms: pkg@1.0, pkg@1.0::IFoo and pkg@1.0::IFoo/instance.
func Parse(text string) (Name, error) {
	return parseAs(text, "PACKAGE@MAJOR.MINOR[::INTERFACE[/INSTANCE]]", func(Name) bool { return true })
}

// ParseInterface accepts only pkg@1.0::IFoo.
func ParseInterface(text string) (Name, error) {
	return parseAs(text, "PACKAGE@MAJOR.MINOR::INTERFACE", func(n Name) bool {
		return n.Interface != "" && n.Instance == ""
	})
}

// ParseInstance accepts only pkg@1.0::IFoo/instance. The instance may hold slashes.
func ParseInstance(text string) (Name, error) {
	return parseAs(text, "PACKAGE@MAJOR.MINOR::INTERFACE/INSTANCE", func(n Name) bool { return n.Instance != "" })
}

func parseAs(text, form string, fits func(Name) bool) (Name, error) {
	name, err := parse(text)
	if err != nil {
		return Name{}, fmt.Errorf("%q is not %s: %w", text, form, err)
	}
	if !fits(name) {
		return Name{}, fmt.Errorf("%q is not %s", text, form)
	}
	return name, nil
}

func parse(text string) (Name, error) {
	text, instance, hasInstance := strings.Cut(text, "/")
	text, iface, hasInterface := strings.Cut(text, "::")
	pkg, versionText, hasVersion := strings.Cut(text, "@")
	version, err := ParseVersion(versionText)
	switch {
	case !hasVersion:
		return Name{}, errors.New("it has no @version")
	case !IsPackage(pkg):
		return Name{}, fmt.Errorf("package %q is not identifiers joined by dots", pkg)
	case err != nil:
		return Name{}, err
	case hasInterface && !IsIdentifier(iface):
		return Name{}, fmt.Errorf("interface %q is not an identifier", iface)
	case hasInstance && !hasInterface:
		return Name{}, errors.New("it has an instance but no interface")
	case hasInstance && instance == "":
		return Name{}, errors.New(`the instance is empty; the usual one is "default"`)
	}
	return Name{Package: pkg, Version: version, Interface: iface, Instance: instance}, nil
}

// IsPackage reports whether text is a package name without a version.
func IsPackage(text string) bool {
	for part := range strings.SplitSeq(text, ".") {
		if !IsIdentifier(part) {
			return false
		}
	}
	return true
}

// IsIdentifier reports whether text is ASCII letters, digits and underscores,
// and starts with no digit.
func IsIdentifier(text string) bool {
	for i, c := range []byte(text) {
		letter := c == '_' || 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z'
		if digit := '0' <= c && c <= '9'; !letter && (!digit || i == 0) {
			return false
		}
	}
	return text != ""
}

// String prints the name in the form that [Parse] reads.
func (n Name) String() string {
	text := n.Package + "@" + n.Version.String()
	if n.Interface != "" {
		text += "::" + n.Interface
	}
	if n.Instance != "" {
		text += "/" + n.Instance
	}
	return text
}

// WithInstance returns the name of an instance of n's interface. An empty
// instance gives the name of the interface itself.
func (n Name) WithInstance(instance string) Name {
	n.Instance = instance
	return n
}

// PackageName returns the name of n's package, with its version.
func (n Name) PackageName() Name { return Name{Package: n.Package, Version: n.Version} }

// Serves reports whether n is wanted, or a later minor version of it.
func (n Name) Serves(wanted Name) bool {
	return n.Package == wanted.Package && n.Interface == wanted.Interface &&
		n.Instance == wanted.Instance && n.Version.Serves(wanted.Version)
}

// Compare orders names by package, version, interface and instance.
func (n Name) Compare(other Name) int {
	return cmp.Or(
		cmp.Compare(n.Package, other.Package),
		n.Version.Compare(other.Version),
		cmp.Compare(n.Interface, other.Interface),
		cmp.Compare(n.Instance, other.Instance),
	)
}
