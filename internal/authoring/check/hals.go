package check

import (
	"path"
	"slices"
	"strings"

	"github.com/halinit/halinit/internal/boot/rcload"
	"github.com/halinit/halinit/internal/manager/vintf"
	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/fqname"
)

// checkInterfaces holds each interface line against the manifests, if the root has any.
func (c *checker) checkInterfaces() {
	files := c.Manifest.Files()
	if len(files) == 0 {
		return
	}
	// A manifest in error declares nothing, and has been reported itself.
	certain := !slices.ContainsFunc(c.Diagnostics, func(d diag.Diagnostic) bool {
		return d.Severity == diag.Error && strings.HasPrefix(d.Code, "manifest-")
	})
	var declared []string
	for _, declaration := range c.Manifest.Declarations() {
		declared = append(declared, declaration.Name.String())
	}
	for _, service := range c.Config.Services {
		for _, line := range service.Interfaces {
			name, err := fqname.ParseInstance(line.String())
			if err != nil || name.IsHIDL() {
				continue // Only HIDL names parse.
			}
			exact, isDeclared := c.Manifest.Lookup(name)
			switch older, hasOlder := c.Manifest.Lookup(name.AnyMinor()); {
			case isDeclared && exact.Passthrough:
				c.list.Warnf(line.Pos, codeWrongTransport, "%s declares %s as passthrough, so clients load a library and never call this service; make its transport hwbinder",
					exact.Position.FileLine(), name)
			case isDeclared:
			case hasOlder:
				c.report(certain, line.Pos, codeVersion, "%s is declared only up to version %s, at %s, so it cannot be registered; raise the version there",
					name, older.Name.Version, older.Position.FileLine())
			default:
				advice := c.hints.Hint(name.String(), slices.Values(declared))
				if advice == "" {
					advice = "; add it to one, such as a fragment in /vendor/etc/vintf/manifest"
				}
				c.report(certain, line.Pos, codeUndeclared, "no VINTF manifest declares %s, so it can be neither registered nor got%s", name, advice)
			}
		}
	}
}

// provider is the interface line with the highest minor version of an instance.
type provider struct {
	version fqname.Version
	service *rcload.Service
}

// checkDeclarations looks for what serves each declared HAL. Interface lines are
// optional and libraries can be linked in, so nothing here is certain.
func (c *checker) checkDeclarations() {
	if len(c.Paths) > 0 || c.Only {
		return
	}
	providers := map[fqname.Name]provider{}
	namedAfter := map[string]bool{} // packages whose name a started program bears
	for _, service := range c.Config.Services {
		for _, line := range service.Interfaces {
			name, err := fqname.ParseInstance(line.String())
			if best, found := providers[name.AnyMinor()]; err == nil && (!found || name.Version.Minor > best.version.Minor) {
				providers[name.AnyMinor()] = provider{name.Version, service}
			}
		}
		if pkg, _, _ := strings.Cut(path.Base(service.Args[0]), "@"); len(service.Interfaces) == 0 && c.startsUnasked(service) {
			namedAfter[strings.TrimSuffix(pkg, ".service")] = true
		}
	}
	libraries := c.passthroughLibraries()
	for _, declaration := range c.Manifest.Declarations() {
		name := declaration.Name
		switch best, found := providers[name.AnyMinor()]; {
		case name.IsHIDL():
		case declaration.Passthrough:
			c.checkLibrary(declaration, libraries)
		case !found && !namedAfter[name.Package]:
			c.list.Warnf(declaration.Position, codeUnprovided, "no service is known to provide %s; give the one that does an interface line", name)
		case found && !best.version.Serves(name.Version) && !c.startsUnasked(best.service):
			c.list.Warnf(declaration.Position, codeUnprovided, `a request for %s starts nothing: service %q at %s has interface lines only up to version %s`,
				name, best.service.Name, best.service.Pos.FileLine(), best.version)
		}
	}
}

// passthroughLibraries returns, by package and major version, the lowest version
// that has a library. A library for 2.1 is often named after 2.0.
func (c *checker) passthroughLibraries() map[fqname.Name]fqname.Version {
	found := map[fqname.Name]fqname.Version{}
	vndk := "vndk-sp-" + c.Property("ro.vndk.version")
	for _, lib := range []string{"/lib64/", "/lib/"} {
		for _, folder := range []string{"/odm" + lib, "/vendor" + lib, "/system" + lib, "/system" + lib + "vndk-sp", "/system" + lib + vndk} {
			entries, _ := c.Root.ReadDir(path.Join(folder, "hw")) // Most are absent.
			for _, entry := range entries {
				stem, _, isImpl := strings.Cut(entry.Name(), "-impl")
				name, err := fqname.Parse(stem)
				if err != nil || !isImpl || path.Ext(entry.Name()) != ".so" {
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
		c.list.Warnf(declaration.Position, codeMissingLibrary,
			"%s is passthrough, but there is no %s-impl*.so in lib64/hw or lib/hw under /odm, /vendor or /system; install it, unless its clients link it in",
			declaration.Name, pkg)
	}
}
