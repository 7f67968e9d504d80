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

const manifestTopic = "manifest"

func (s *study) explainManifest(name fqname.Name) {
	switch d, declared := s.Manifest.Lookup(name); {
	case d.Passthrough:
		s.add(broken, manifestTopic, "%s is declared as passthrough, so no service can register it", name).
			mend("%s: change this entry's transport to <transport>hwbinder</transport>", d.Position.FileLine())
	case declared:
		s.add(sound, manifestTopic, "%s is declared at %s", d.Name, d.Position.FileLine())
	case len(s.Manifest.Files()) == 0:
		s.add(sound, manifestTopic, "there is none, so interface lines stand in for it")
	case name.IsHIDL():
		s.add(sound, manifestTopic, "%s needs no declaration", name)
	default:
		s.explainUndeclared(s.add(broken, manifestTopic, "no VINTF manifest declares %s", name), name)
	}
}

func (s *study) explainUndeclared(l *link, name fqname.Name) {
	for _, d := range firstFew(s.Manifest.Package(name.Package)) {
		l.detail("%s is declared at %s", d.Name, d.Position.FileLine())
	}
	if s.blameManifest(l, name.Package) {
		return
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
	l.fix = s.declaring(name.String(), name.PackageName().String()+"-"+name.Interface, "hidl", "<name>"+name.Package+"</name>",
		"<transport>hwbinder</transport>", "<fqname>"+strings.TrimPrefix(name.String(), name.Package)+"</fqname>")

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

// blameManifest adds the faults of the manifests that mention a package, and reports whether one is skipped for them.
func (s *study) blameManifest(l *link, pkg string) bool {
	for _, d := range s.problems {
		if d.Severity == diag.Error && slices.Contains(s.Manifest.Skipped(), d.File) && mentions(d.File, pkg) {
			l.detail("%s has an error, and so declares nothing", d.File)
			l.mend("%s: %s", d.Position, d.Message)
			return true
		}
	}
	for _, d := range s.problems {
		// Something that was ignored, such as <Hal>, may have been meant to declare it.
		ignored := d.Code == "manifest-ignored" || d.Code == "manifest-empty"
		if ignored && len(l.details) < 2*maxListed && mentions(d.File, pkg) {
			l.detail("%s", d)
		}
	}
	return false
}

// declaring returns the advice to declare a HAL, with a whole fragment unless one has been shown.
func (s *study) declaring(name, stem, format string, elements ...string) string {
	if slices.ContainsFunc(s.links, func(l *link) bool { return strings.Contains(l.fix, "<manifest") }) {
		return "declare " + name + " likewise"
	}
	return fmt.Sprintf(`declare it, for instance in %s:
    <manifest version="1.0" type="device">
        <hal format="%s">
            %s
        </hal>
    </manifest>`, s.Root.Path("/vendor/etc/vintf/manifest/"+stem+".xml"), format, strings.Join(elements, "\n            "))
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
