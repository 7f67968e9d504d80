package check

import (
	"cmp"
	"path"
	"slices"
	"strings"

	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/keyword"
	"github.com/halinit/halinit/internal/manager/vintf"
	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/fqname"
	"github.com/halinit/halinit/internal/text/suggest"
)

// checkInterfaces holds each interface line against the manifests, if the root has any.
func (c *checker) checkInterfaces() {
	if len(c.Manifest.Files()) == 0 {
		return
	}
	// A manifest in error declares nothing, and has been reported itself.
	sound := !slices.ContainsFunc(c.Diagnostics, func(d diag.Diagnostic) bool {
		return d.Severity == diag.Error && strings.HasPrefix(d.Code, "manifest-")
	})
	var declared []string
	for _, declaration := range c.Manifest.Declarations() {
		declared = append(declared, declaration.Name.String())
	}
	for _, declaration := range c.Manifest.AIDL() {
		declared = append(declared, declaration.Name)
	}
	for _, service := range c.Config.Services {
		for _, line := range service.Interfaces {
			if line.IsAIDL() {
				c.checkAIDLLine(service, line, declared, sound)
			} else {
				c.checkHIDLLine(service, line, declared, sound)
			}
		}
	}
}

func (c *checker) checkHIDLLine(service *rcload.Service, line rcload.Interface, declared []string, sound bool) {
	name, err := fqname.ParseInstance(line.String())
	if err != nil || name.IsHIDL() {
		return
	}
	exact, isDeclared := c.Manifest.Lookup(name)
	switch older, hasOlder := c.Manifest.Lookup(name.AnyMinor()); {
	case isDeclared && exact.Passthrough:
		c.list.Warnf(line.Pos, codeWrongTransport, "%s declares %s as passthrough, so clients load a library and never call this service; make its transport hwbinder",
			exact.Position.FileLine(), name)
	case isDeclared:
	case hasOlder:
		c.list.Addf(errorIf(sound && c.dependsOnLines(service)), line.Pos, codeVersion,
			"%s is declared only up to version %s, at %s, so it cannot be registered; raise the version there", name, older.Name.Version, older.Position.FileLine())
	default:
		c.reportUndeclared(service, line, name.String(), declared, sound)
	}
}

// checkAIDLLine passes over plain names, such as apexservice. Only an interface
// that is stable across partitions must be declared, as all of Android's HALs are.
func (c *checker) checkAIDLLine(service *rcload.Service, line rcload.Interface, declared []string, sound bool) {
	name, isQualified := fqname.ParseAIDL(line.Instance)
	if _, isDeclared := c.Manifest.LookupAIDL(line.Instance); isDeclared || !isQualified {
		return
	}
	isHAL := name.IsAndroids() || slices.ContainsFunc(declared, func(other string) bool {
		return strings.HasPrefix(other, name.Package+".I") || suggest.IsSlip(line.Instance, other)
	})
	if isHAL || !c.built || service.File.OnVendorSide() {
		c.reportUndeclared(service, line, line.Instance, declared, sound && isHAL)
	}
}

func (c *checker) reportUndeclared(service *rcload.Service, line rcload.Interface, name string, declared []string, certain bool) {
	hint := c.hints.Hint(name, slices.Values(declared))
	isSlip := hint != "" && c.built && c.hints.Hint(name, withoutSiblings(name, slices.Values(declared))) != ""
	by := c.whyUndeclared(name)
	if by == nil && hint == "" && !service.File.OnVendorSide() && !c.isFilled("/system/etc/vintf") && c.device {
		by = c.sources // The build writes the framework's manifest.
	}
	// Android's own scripts list each version that a HAL may have, and a board's switch off those that it lacks.
	if c.built && !isSlip && !c.dependsOnLines(service) && (hint != "" || service.Override && service.Disabled) {
		by = c.routine()
	}
	c.because(by, aboutInterface, name).Addf(errorIf(certain && (isSlip || c.dependsOnLines(service))), line.Pos, CodeUndeclared,
		"no VINTF manifest declares %s, so it can be neither registered nor got%s", name, cmp.Or(hint, "; add it to one, such as a fragment in /vendor/etc/vintf/manifest"))
}

// whyUndeclared returns the cause, if there is one, for which a manifest that may declare the instance was not read.
func (c *checker) whyUndeclared(name string) *cause {
	if c.unparsed != nil {
		return c.unparsed
	}
	pkg, _, isHIDL := strings.Cut(name, "@")
	if aidl, _ := fqname.ParseAIDL(name); !isHIDL {
		pkg = aidl.Package
	}
	for folder, property := range map[string]string{"/odm/etc/vintf": "ro.boot.product.hardware.sku", "/vendor/etc/vintf": "ro.boot.product.vendor.sku"} {
		if c.Property(property) == "" && strings.Contains(c.variantsIn(folder), ">"+pkg+"<") {
			return c.lack("/", rcload.CodeUnsetProperty,
				"the manifests for variants of the device are not read; name one with --prop ro.boot.product.hardware.sku or ro.boot.product.vendor.sku")
		}
	}
	return nil
}

// variantsIn returns the text of all manifest_SKU.xml files in a folder.
func (c *checker) variantsIn(folder string) string {
	if _, read := c.variants[folder]; !read {
		var all strings.Builder
		for _, name := range c.entries(folder) {
			if strings.HasPrefix(name, "manifest_") {
				all.WriteString(readRegular(c.Root, path.Join(folder, name)))
			}
		}
		c.variants[folder] = all.String()
	}
	return c.variants[folder]
}

// dependsOnLines reports whether an undeclared interface line breaks a service. On
// a phone one lists all that it serves on any board, and needs only some of them.
func (c *checker) dependsOnLines(service *rcload.Service) bool {
	return !c.built || c.startsAtBoot(service) && !slices.ContainsFunc(service.Interfaces, func(line rcload.Interface) bool {
		name, _ := fqname.ParseInstance(line.String()) // No manifest has the zero name.
		_, hidl := c.Manifest.Lookup(name)
		_, aidl := c.Manifest.LookupAIDL(line.Instance)
		return hidl || aidl
	})
}

// provider is the interface line with the highest minor version of an instance.
type provider struct {
	version fqname.Version
	service *rcload.Service
}

// checkDeclarations looks for what serves each declared HAL. Interface lines are
// optional and libraries can be linked in, so nothing here is certain.
func (c *checker) checkDeclarations(linked map[string]bool) {
	if c.named() {
		return
	}
	providers := map[fqname.Name]provider{}
	for _, service := range c.Config.Services {
		for _, line := range service.Interfaces {
			name, err := fqname.ParseInstance(line.String())
			if best, found := providers[name.AnyMinor()]; err == nil && (!found || name.Version.Minor > best.version.Minor) {
				providers[name.AnyMinor()] = provider{name.Version, service}
			}
		}
	}
	libraries, served, carried := c.passthroughLibraries(), c.likelyServed(linked), c.carriedPackages()
	for _, declaration := range c.Manifest.Declarations() {
		name := declaration.Name
		switch best, found := providers[name.AnyMinor()]; {
		case name.IsHIDL():
		case declaration.Passthrough && carried[name.Package] && !strings.HasPrefix(name.Package, "android."):
			// A maker's extension of one of Android's interfaces comes in that one's library.
		case declaration.Passthrough:
			c.checkLibrary(declaration, libraries)
		case !found && !served[name.Package]:
			c.reportUnprovided(name.String(), name.Package, declaration.Position, carried)
		case found && !best.version.Serves(name.Version) && !c.startsUnasked(best.service):
			c.list.Warnf(declaration.Position, codeUnprovided, `a request for %s starts nothing: service %q at %s has interface lines only up to version %s`,
				name, best.service.Name, best.service.Pos.FileLine(), best.version)
		}
	}
	for _, declaration := range c.Manifest.AIDL() {
		if name, _ := fqname.ParseAIDL(declaration.Name); !served[name.Package] && !c.uses.interfaces[keyword.AIDL+"/"+declaration.Name] {
			c.reportUnprovided(declaration.Name, name.Package, declaration.Position, carried)
		}
	}
}

func (c *checker) reportUnprovided(name, pkg string, pos diag.Position, carried map[string]bool) {
	if c.device && strings.HasPrefix(pkg, "android.") && !strings.HasPrefix(pkg, "android.hardware.") {
		return // Android itself serves these, partly from Java.
	}
	by := c.whyNoScript(true)
	if carried[pkg] {
		by = c.routine()
	} else if by == nil && c.built {
		by = c.forOtherBoards(pos.File, codeUnprovided, "this manifest declares HALs for which the device has neither a service nor a library")
	}
	c.because(by, aboutHAL, name).Warnf(pos, codeUnprovided, "no service is known to provide %s; give the one that does an interface line", name)
}

// likelyServed returns the packages that a service with no interface line may well serve:
// it is started and its program is named after one, or some program loads that one's library.
func (c *checker) likelyServed(linked map[string]bool) map[string]bool {
	served := map[string]bool{}
	for _, service := range c.Config.Services {
		if len(service.Interfaces) == 0 && c.startsUnasked(service) {
			served[PackageOf(service.Args[0])] = true
		}
	}
	for library := range linked {
		served[PackageOf(library)] = true
	}
	return served
}

// carriedPackages returns those of which a built device has a library. Its programs
// load many as they run, and its apps serve some.
func (c *checker) carriedPackages() map[string]bool {
	if !c.built {
		return nil
	}
	carried := map[string]bool{}
	for _, partition := range partitions {
		for _, folder := range []string{"lib", "lib64", "lib/hw", "lib64/hw", "framework"} {
			for _, name := range c.entries(path.Join(partition, folder)) {
				carried[PackageOf(strings.TrimPrefix(name, "lib"))] = true
			}
		}
	}
	return carried
}

// PackageOf returns the package that Android's habits name a program or library after,
// as in a.b@1.0-service, a.b-service.example, a.b.service and a.b-V1-ndk.so.
func PackageOf(file string) string {
	name := path.Base(file)
	if i := strings.IndexAny(name, "@-"); i >= 0 {
		name = name[:i]
	}
	name, _, _ = strings.Cut(name+".", ".service.")
	return strings.TrimSuffix(name, ".")
}

// passthroughLibraries returns, by package and major version, the lowest version
// that has a library. A library for 2.1 is often named after 2.0.
func (c *checker) passthroughLibraries() map[fqname.Name]fqname.Version {
	found := map[fqname.Name]fqname.Version{}
	vndk := "vndk-sp-" + c.Property("ro.vndk.version")
	for _, lib := range []string{"/lib64/", "/lib/"} {
		for _, folder := range []string{"/odm" + lib, "/vendor" + lib, "/system" + lib, "/system" + lib + "vndk-sp", "/system" + lib + vndk} {
			for _, file := range c.entries(path.Join(folder, "hw")) {
				stem, _, isImpl := strings.Cut(file, "-impl")
				name, err := fqname.Parse(stem)
				if err != nil || !isImpl || path.Ext(file) != ".so" {
					continue
				}
				if lowest, known := found[name.AnyMinor()]; !known || name.Version.Minor < lowest.Minor {
					found[name.AnyMinor()] = name.Version
				}
			}
		}
	}
	return found
}

func (c *checker) checkLibrary(declaration vintf.Declaration, libraries map[fqname.Name]fqname.Version) {
	pkg := declaration.Name.PackageName()
	if lowest, found := libraries[pkg.AnyMinor()]; !found || !pkg.Version.Serves(lowest) {
		c.because(c.sources, aboutLibrary, pkg.String()+"-impl.so").Warnf(declaration.Position, codeMissingLibrary,
			"%s is passthrough, but there is no %s-impl*.so in lib64/hw or lib/hw under /odm, /vendor or /system; install it, unless its clients link it in",
			declaration.Name, pkg)
	}
}
