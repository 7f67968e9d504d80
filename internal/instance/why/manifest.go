package why

import (
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/halinit/halinit/internal/manager/vintf"
	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/fqname"
	"github.com/halinit/halinit/internal/text/suggest"
	"github.com/halinit/halinit/internal/text/textfile"
)

func (s *study) explainManifest(name fqname.Name) {
	const topic = "manifest"
	switch d, declared := s.Manifest.Lookup(name); {
	case d.Passthrough:
		s.add(broken, topic, "%s is declared as passthrough, so no service can register it", name).
			mend("%s: change this entry's transport to <transport>hwbinder</transport>", d.Position.FileLine())
	case declared:
		s.add(sound, topic, "%s is declared at %s", d.Name, d.Position.FileLine())
	case len(s.Manifest.Files()) == 0:
		s.add(sound, topic, "there is none, so interface lines stand in for it")
	case name.IsHIDL():
		s.add(sound, topic, "%s needs no declaration", name)
	default:
		s.explainUndeclared(s.add(broken, topic, "no VINTF manifest declares %s", name), name)
	}
}

func (s *study) explainUndeclared(l *link, name fqname.Name) {
	others := s.Manifest.Package(name.Package)
	for _, d := range others[:min(len(others), maxListed)] {
		l.detail("%s is declared at %s", d.Name, d.Position.FileLine())
	}
	for _, d := range s.problems {
		if d.Severity == diag.Error && slices.Contains(s.Manifest.Skipped(), d.File) && mentions(d.File, name.Package) {
			l.detail("%s has an error, and so declares nothing", d.File)
			l.mend("%s: %s", d.Position, d.Message)
			return
		}
	}
	for _, d := range s.problems {
		// Something that was ignored, such as <Hal>, may have been meant to declare it.
		ignored := d.Code == "manifest-ignored" || d.Code == "manifest-empty"
		if ignored && len(l.details) < 2*maxListed && mentions(d.File, name.Package) {
			l.detail("%s", d)
		}
	}
	if setting, d, ok := s.skuDeclaring(name); ok {
		l.detail("it is declared at %s, which is for another SKU", d.Position.FileLine())
		l.mend("boot with --prop %s", setting)
		return
	}
	if older, ok := s.Manifest.Lookup(name.AnyMinor()); ok {
		l.mend("%s: raise the version from %s to %s", older.Position.FileLine(), older.Name.Version, name.Version)
		return
	}
	file := s.Root.Path(fmt.Sprintf("/vendor/etc/vintf/manifest/%s-%s.xml", name.PackageName(), name.Interface))
	l.mend(`declare it, for instance in %s:
    <manifest version="1.0" type="device">
        <hal format="hidl">
            <name>%s</name>
            <transport>hwbinder</transport>
            <fqname>%s</fqname>
        </hal>
    </manifest>`, file, name.Package, strings.TrimPrefix(name.String(), name.Package))

	// With an interface line on its side, the name is more likely right than the manifest.
	if s.providerOf(name) != nil {
		if stray, ok := s.strayDeclaration(name); ok {
			l.fix = fmt.Sprintf("%s: no service provides %s; make this entry declare %s instead. If both are meant, %s",
				stray.Position.FileLine(), stray.Name, name, l.fix)
		}
		return
	}
	var declared []string
	for _, d := range s.Manifest.Declarations() {
		declared = append(declared, d.Name.String())
	}
	if similar, ok := suggest.Closest(name.String(), slices.Values(declared)); ok {
		l.fix = fmt.Sprintf("did you mean %s? If not, %s", similar, l.fix)
	}
}

// strayDeclaration returns a declaration in name's package that no interface line
// matches, and so was probably meant to be that of name.
func (s *study) strayDeclaration(name fqname.Name) (vintf.Declaration, bool) {
	provided := map[fqname.Name]bool{}
	for _, service := range s.Config.Services {
		for _, line := range hidlNames(service) {
			provided[line.AnyMinor()] = true
		}
	}
	for _, d := range s.Manifest.Package(name.Package) {
		if !d.Passthrough && !provided[d.Name.AnyMinor()] {
			return d, true
		}
	}
	return vintf.Declaration{}, false
}

// skuDeclaring looks for a SKU under which name would be declared, and returns it
// as NAME=VALUE.
func (s *study) skuDeclaring(name fqname.Name) (setting string, _ vintf.Declaration, found bool) {
	const vendorSKU, odmSKU = "ro.boot.product.vendor.sku", "ro.boot.product.hardware.sku"
	for _, place := range [][2]string{{"/vendor/etc/vintf", vendorSKU}, {"/odm/etc/vintf", odmSKU}, {"/odm/etc", odmSKU}} {
		dir, property := place[0], place[1]
		entries, _ := s.Root.ReadDir(dir) // Most are absent.
		for _, entry := range entries {
			sku, isManifest := strings.CutPrefix(strings.TrimSuffix(entry.Name(), ".xml"), "manifest_")
			if !isManifest {
				continue
			}
			manifest, _ := vintf.Load(s.Root.Dir(), func(asked string) string {
				if asked == property {
					return sku
				}
				return s.Property(asked)
			})
			if d, ok := manifest.Lookup(name); ok {
				return property + "=" + sku, d, true
			}
		}
	}
	return "", vintf.Declaration{}, false
}

func mentions(file, word string) bool {
	if info, err := os.Stat(file); err != nil || !info.Mode().IsRegular() {
		return false
	}
	text, err := textfile.ReadFile(file)
	return err == nil && strings.Contains(text.Content, word)
}

func (s *study) explainLibrary(declaration vintf.Declaration) {
	s.add(sound, "manifest", "declared as passthrough at %s, so each client loads it as a library", declaration.Position.FileLine())
	for _, d := range s.problems {
		if d.Position == declaration.Position {
			s.addProblem("library", d, "install the library")
			return
		}
	}
	s.add(sound, "library", "there is one; a client must import package hal/passthrough to load it")
}
