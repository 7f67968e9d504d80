package fqname

import "strings"

// AIDL names an instance of an AIDL interface, which has no version in its name.
type AIDL struct{ Package, Interface, Instance string }

// ParseAIDL reads a name such as android.hardware.light.ILights/default. Services
// may also go by plain words, such as apexservice, which are not of that form.
func ParseAIDL(text string) (AIDL, bool) {
	qualified, instance, _ := strings.Cut(text, "/")
	dot := strings.LastIndexByte(qualified, '.')
	name := AIDL{qualified[:max(dot, 0)], qualified[dot+1:], instance}
	if !IsPackage(name.Package) || !IsIdentifier(name.Interface) || name.Interface[0] != 'I' || instance == "" {
		return AIDL{}, false
	}
	return name, true
}

// IsAndroids reports whether it is one of the HALs that Android defines, all of which a manifest must declare.
func (a AIDL) IsAndroids() bool { return strings.HasPrefix(a.Package, "android.hardware.") }
