package gogen

import (
	"bytes"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/halinit/halinit/internal/hidl"
	"github.com/halinit/halinit/internal/text/fqname"
)

// Scaffold is the start of a lazy HAL: a Go program, and a root that boots it.
type Scaffold struct {
	Files Files
	// Build and Run are the commands that try it, from the current folder.
	Build, Run string
}

// scaffolder writes the scaffold of one package.
type scaffolder struct {
	*generator
	pkg      fqname.Name
	services []*hidl.Type
	program  string // android.hardware.ir@1.0-service
	source   string // the folder of its main package
	files    Files
}

// NewScaffold scaffolds a HAL that serves the named interfaces, which are all of
// one package. The package's own name stands for those that no method passes
// around, since the rest are callbacks and sessions.
func NewScaffold(loader *hidl.Loader, out Output, roots []hidl.Root, names []fqname.Name) (Scaffold, error) {
	pkg := names[0].PackageName()
	sc := &scaffolder{
		generator: newGenerator(loader, out), pkg: pkg, files: Files{},
		program: pkg.String() + "-service", source: path.Join("cmd", packageName(pkg)+"-service"),
	}
	if _, builtIn := hidl.BuiltInName(pkg); builtIn {
		return Scaffold{}, fmt.Errorf("halinit itself implements %s", pkg)
	}
	if sc.services = sc.chooseServices(names); len(sc.services) == 0 {
		sc.fail(fmt.Errorf("%s has no interface to implement", pkg))
		return Scaffold{}, sc.err
	}
	if err := sc.checkFolder(); err != nil {
		return Scaffold{}, err
	}
	sc.main(roots)
	for _, service := range sc.services {
		sc.implementation(service)
	}
	sc.test()
	sc.rcFile()
	sc.manifest()
	root := filepath.Join(out.Dir, "root")
	return Scaffold{
		Files: sc.files,
		Build: fmt.Sprintf("CGO_ENABLED=0 go build -o %s %s", filepath.Join(root, "vendor/bin/hw", sc.program), goPath(filepath.Join(out.Dir, sc.source))),
		Run:   "halinit run --root " + root,
	}, sc.err
}

// goPath spells a folder so that the go command does not take it for an import path.
func goPath(dir string) string {
	if filepath.IsLocal(dir) {
		return "./" + dir
	}
	return dir
}

// checkFolder refuses to take the program of another package or version for this
// one's. Its files would be kept, beside an rc file that claims what they do not serve.
func (sc *scaffolder) checkFolder() error {
	main := filepath.Join(sc.out.Dir, sc.source, "main.go")
	text, _ := os.ReadFile(main) // If there is none, nothing is in the way.
	if len(text) == 0 || bytes.Contains(text, []byte(sc.pkg.String())) || bytes.Contains(text, []byte(sc.folder(sc.pkg))) {
		return nil
	}
	return fmt.Errorf("%s exists, and does not serve %s; to move it to that package, use -L go and edit its imports, "+
		"go:generate line, rc file and manifest; to start afresh, name another folder with -o", main, sc.pkg)
}

// isPassedAround reports whether the interface, or one that it extends in
// another version of the package, is an argument, a result or a field there.
func (sc *scaffolder) isPassedAround(iface *hidl.Type) bool {
	versions := slices.DeleteFunc(iface.Chain(), func(t *hidl.Type) bool { return t.File.Name.Package != sc.pkg.Package })
	for _, version := range versions {
		for t := range sc.load(version.File.Name.PackageName()).Mentions() {
			if slices.Contains(versions, t) {
				return true
			}
		}
	}
	return false
}

func (sc *scaffolder) chooseServices(names []fqname.Name) []*hidl.Type {
	var all, chosen []*hidl.Type
	for _, file := range sc.load(sc.pkg).Files {
		iface := file.Interface()
		if iface == nil {
			continue
		}
		all = append(all, iface)
		if slices.Contains(names, file.Name) || slices.Contains(names, sc.pkg) && !sc.isPassedAround(iface) {
			chosen = append(chosen, iface)
		}
	}
	if len(chosen) == 0 {
		return all
	}
	return chosen
}

// implName returns "consumerIrService" for IConsumerIr.
func implName(iface *hidl.Type) string { return unexported(exported(iface.Name[1:])) + "Service" }

// newFile starts a file that calls the HAL's Go package by its plain name,
// unless something else in the program has that name.
func (sc *scaffolder) newFile() *source {
	s, name := sc.newSource(fqname.Name{}), packageName(sc.pkg)
	others := []string{"instance", "log", "serve", "haltest", "testing", "t", "client"}
	for _, service := range sc.services {
		for _, m := range goMethods(service) {
			others = slices.Concat(others, m.args, m.results)
		}
	}
	if !isReserved(name) && !slices.Contains(others, name) {
		s.imports[sc.importPath(sc.pkg)] = name
	}
	return s
}

func (sc *scaffolder) addGo(name string, s *source, heading string) {
	text, err := s.finish(heading + "package main")
	if err != nil {
		sc.fail(fmt.Errorf("a bug in halgen: the scaffold's %s is not valid: %w", name, err))
	}
	sc.files[path.Join(sc.source, name)] = text
}

func (sc *scaffolder) main(roots []hidl.Root) {
	s := sc.newFile()
	s.line("\n//go:generate go run %s/cmd/halgen%s -L go -o ../.. %s", halinitModule, sc.rootFlags(roots), sc.pkg)
	s.function("", "main()", func() {
		s.line("if err := serve(%s()); err != nil {\n%s(err)\n}", s.from("context", "Background"), s.from("log", "Fatal"))
	})
	s.function("serve returns once the HAL is idle or told to stop. To keep it running, call\nRegister in place of RegisterLazy, and drop disabled and oneshot from its rc file.",
		"serve("+s.context()+") error", func() {
			for _, service := range sc.services {
				s.line("if err := %s(ctx, \"default\", &%s{}); err != nil {\nreturn err\n}", s.symbol(service, registerLazy), implName(service))
			}
			s.line("return %s(ctx)", s.from(halPath, "Serve"))
		})
	for _, service := range sc.services {
		fetch := "HIDL_FETCH_" + service.Name
		s.function(fmt.Sprintf("%s makes this package a passthrough library too. Build that with:\n\n\tgo build -buildmode=plugin -o ../../root/vendor/lib64/hw/%s-impl.so", fetch, sc.pkg),
			fetch+"(instance string) (*"+s.hwbinder("Binder")+", error)", func() {
				s.line("if instance != \"default\" {\nreturn nil, nil\n}\nreturn %s(&%s{}).Binder(), nil", s.symbol(service, newObject), implName(service))
			})
	}
	sc.addGo("main.go", s, fmt.Sprintf("// Command %s serves %s.\n", path.Base(sc.source), sc.pkg))
}

// rootFlags returns the -r flags as seen from the main package, where go generate runs.
func (sc *scaffolder) rootFlags(roots []hidl.Root) string {
	var flags strings.Builder
	for _, root := range roots {
		from, _ := filepath.Abs(filepath.Join(sc.out.Dir, sc.source)) // NewOutput has done the same.
		to, _ := filepath.Abs(root.Dir)
		if relative, err := filepath.Rel(from, to); err == nil && !filepath.IsAbs(root.Dir) {
			to = relative
		}
		flag := root.Prefix + ":" + to
		if strings.ContainsAny(flag, " \t\n\"") {
			flag = strconv.Quote(flag)
		}
		flags.WriteString(" -r " + flag)
	}
	return flags.String()
}

func (sc *scaffolder) implementation(iface *hidl.Type) {
	s, name := sc.newFile(), implName(iface)
	s.line("\n// %s implements [%s]. Its methods can run concurrently.\ntype %[1]s struct{}", name, s.symbol(iface, self))
	s.line("\nvar _ %s = (*%s)(nil)", s.symbol(iface, self), name)
	for _, m := range goMethods(iface) {
		if m.Interface.IsBase() {
			continue
		}
		s.function(m.Doc, fmt.Sprintf("(s *%s) %s", name, s.signature(m)), func() {
			s.line("%s", s.failure(m, fmt.Sprintf(`%s("%%w: %s is not implemented", %s)`, s.from("fmt", "Errorf"), m.Name, s.hwbinder("ErrUnsupportedOperation"))))
		})
	}
	sc.addGo(strings.ToLower(strings.ReplaceAll(iface.Name, "_", "-"))+".go", s, "")
}

// test goes on passing when the methods have been written, so it calls none of them.
func (sc *scaffolder) test() {
	s := sc.newFile()
	for _, service := range sc.services {
		name := s.symbol(service, self)
		s.function("", fmt.Sprintf("Test%s(t *%s)", name[strings.LastIndex(name, ".")+1:], s.from("testing", "T")), func() {
			s.line("t.Parallel()\nctx := %s(t) // A service manager for this test alone.", s.from(halPath+"/haltest", "New"))
			s.line("if err := %s(ctx, \"default\", &%s{}); err != nil {\nt.Fatal(err)\n}", s.symbol(service, register), implName(service))
			s.line("client, err := %s(ctx, \"default\")\nif err != nil {\nt.Fatal(err)\n}\ndefer client.Binder().Release()", s.symbol(service, get))
			s.line("\n// Call the HAL's own methods here.")
			s.line("if got, err := client.InterfaceDescriptor(ctx); got != %s {", s.symbol(service, descriptor))
			s.line("t.Errorf(\"the HAL is %%q, %%v\", got, err)\n}")
		})
	}
	sc.addGo("main_test.go", s, "")
}

// served returns every interface that a client can ask the HAL for.
func (sc *scaffolder) served() []fqname.Name {
	var names []fqname.Name
	for _, service := range sc.services {
		for _, iface := range service.Chain() {
			if !iface.IsBase() && !slices.Contains(names, iface.File.Name) {
				names = append(names, iface.File.Name)
			}
		}
	}
	return names
}

func (sc *scaffolder) rcFile() {
	var text bytes.Buffer
	fmt.Fprintf(&text, "service vendor.%s-hal-%d-%d /vendor/bin/hw/%s\n", packageName(sc.pkg), sc.pkg.Version.Major, sc.pkg.Version.Minor, sc.program)
	for _, name := range sc.served() {
		fmt.Fprintf(&text, "    interface %s default\n", name)
	}
	text.WriteString("    class hal\n    # Lazy: a client starts it, and it may exit when idle.\n    disabled\n    oneshot\n")
	sc.files["root/vendor/etc/init/"+sc.program+".rc"] = text.Bytes()
}

func (sc *scaffolder) manifest() {
	var text bytes.Buffer
	text.WriteString("<manifest version=\"1.0\" type=\"device\">\n")
	served := sc.served()
	for _, name := range served {
		if slices.ContainsFunc(served, func(other fqname.Name) bool { return other != name && other.Serves(name) }) {
			continue
		}
		fmt.Fprintf(&text, `    <hal format="hidl">
        <name>%s</name>
        <transport>hwbinder</transport>
        <fqname>@%s::%s/default</fqname>
    </hal>
`, name.Package, name.Version, name.Interface)
	}
	text.WriteString("</manifest>\n")
	sc.files["root/vendor/etc/vintf/manifest/"+sc.program+".xml"] = text.Bytes()
}
