package gogen

import (
	"context"
	"errors"
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/halinit/halinit/internal/hidl"
	"github.com/halinit/halinit/internal/testkit"
	"github.com/halinit/halinit/internal/text/fqname"
)

var testPackage = fqname.Name{Package: "halinit.a", Version: fqname.Version{Major: 1}}

func loaderOf(files testkit.Files) *hidl.Loader {
	fsys := fstest.MapFS{}
	for name, text := range files {
		parts := strings.Split(name, "/")
		fsys[name] = &fstest.MapFile{Data: []byte("package halinit." + parts[0] + "@" + parts[1] + ";\n" + text)}
	}
	return hidl.NewLoader([]hidl.Root{{Prefix: "halinit", FS: fsys}})
}

var compiledPackages = importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) {
	file, err := exec.CommandContext(context.Background(), "go", "list", "-export", "-f", "{{.Export}}", path).Output()
	if err != nil {
		return nil, err
	}
	return os.Open(strings.TrimSpace(string(file)))
})

// typeCheck compiles the files of one package.
func typeCheck(t *testing.T, files Files) *types.Package {
	t.Helper()
	fset := token.NewFileSet()
	var trees []*ast.File
	for name, text := range files {
		tree, err := parser.ParseFile(fset, name, text, 0)
		testkit.Must(t, err)
		trees = append(trees, tree)
	}
	pkg, err := (&types.Config{Importer: compiledPackages}).Check("a", fset, trees, nil)
	testkit.Must(t, err)
	return pkg
}

// The awkward files have names that clash with Go's, with generated ones, or with each other once joined.
const (
	awkwardTypes = `
		struct IFooMode {}; struct NewIFoo {}; struct lower { bool a_b; bool aB; bool _1; bool marshalHIDL; };
		enum Kind : int8_t { A_B, AB, a_b, V1_0, V10, _ }; struct KindAb {};
		union U { bool a; bool setA; uint8_t readByte; };
		safe_union S { bool which; bool String; struct Member {} member; };
		typedef bitfield<Kind> Kinds; enum Empty : uint64_t {};
		/** +build never` + "\ufeff\xff" + ` */ struct Odd {};`
	awkwardInterface = `interface IFoo {
		enum Mode : int8_t { AUTO }; struct Proxy {}; typedef IFoo Self; typedef vec<Self> Selves;
		release(); binder(); Ping(); readByte(); transact();
		f(bool ctx, bool type, bool len, bool b1, Kind Kind, vec<string> err, bool hwbinder, bool _) generates (Kind Kind, bool nil, Selves s);
	};`
)

func TestNamesNeverClash(t *testing.T) {
	testkit.NeedTool(t, "go", "golang")
	files, err := Generate(loaderOf(testkit.Files{"a/1.0/types.hal": awkwardTypes, "a/1.0/IFoo.hal": awkwardInterface}), Output{}, []fqname.Name{testPackage})
	testkit.Must(t, err)
	scope := typeCheck(t, files).Scope()
	for name, want := range map[string]string{
		"IFooMode":      "struct{}",
		"RegisterIFoo":  "func(ctx context.Context, instance string, impl a.IFoo) error",
		"IFoo_Mode":     "int8",
		"IFoo_ModeAuto": "int8",
		"KindV1_0":      "int8",
		"Kind_AB":       "int8",
		"Lower":         "struct{AB bool; AB_ bool; X1 bool; MarshalHIDL_ bool}",
	} {
		if object := scope.Lookup(name); object == nil || object.Type().Underlying().String() != want {
			t.Errorf("%s is %v, want %s", name, object, want)
		}
	}
}

func TestImportsNeedAModuleAndNoCycle(t *testing.T) {
	files := testkit.Files{
		"a/1.0/types.hal": "struct A {};",
		"a/1.0/IA.hal":    "import halinit.b@1.0; interface IA { f(B b); };",
		"b/1.0/types.hal": "struct B {};",
	}
	generate := func(importPath string) (Files, error) {
		return Generate(loaderOf(files), Output{Dir: "out", ImportPath: importPath}, []fqname.Name{testPackage})
	}
	code, err := generate("example.com/m")
	testkit.Must(t, err)
	testkit.Contains(t, string(code["halinit.a/v1_0/IA.hal.go"]), `b1_0 "example.com/m/halinit.b/v1_0"`)
	testkit.Contains(t, string(code["halinit.b/v1_0/types.hal.go"]), "type B struct")

	if _, err = generate(""); err == nil || !strings.Contains(err.Error(), "go mod init") {
		t.Errorf("with no module: %v", err)
	}
	files["b/1.0/types.hal"] = "import halinit.a@1.0::A; struct B { A a; };"
	if _, err = generate("example.com/m"); err == nil || !strings.Contains(err.Error(), "import each other") {
		t.Errorf("with a cycle: %v", err)
	}
}

func TestUpdateTouchesOnlyGeneratedFiles(t *testing.T) {
	out := Output{Dir: testkit.Files{
		"p/IOld.hal.go":  generatedMark + "old",
		"p/IMine.hal.go": "package p",
		"p/extra.go":     generatedMark + "by something else",
	}.Tree(t)}
	testkit.Must(t, out.Update(Files{"p/INew.hal.go": []byte(generatedMark)}))
	left, _ := filepath.Glob(filepath.Join(out.Dir, "p", "*"))
	if got := strings.ReplaceAll(strings.Join(left, " "), out.Dir+"/p/", ""); got != "IMine.hal.go INew.hal.go extra.go" {
		t.Errorf("left %s", got)
	}
	err := out.Update(Files{"p/IMine.hal.go": []byte(generatedMark)})
	if kept, _ := os.ReadFile(filepath.Join(out.Dir, "p/IMine.hal.go")); err == nil || string(kept) != "package p" {
		t.Errorf("got %v, and the file is %q", err, kept)
	}
}

// FuzzCompile takes .hal text all the way: whatever is accepted must give Go
// that compiles, and a declaration that reads back the same.
func FuzzCompile(f *testing.F) {
	testkit.NeedTool(f, "go", "golang")
	// Importing can take longer than the fuzzer allows one input.
	for _, path := range []string{"context", "fmt", hwbinderPath, halPath, interfacesPath + "/base/v1_0", interfacesPath + "/safe_union/v1_0"} {
		_, err := compiledPackages.Import(path)
		testkit.Must(f, err)
	}
	f.Add(awkwardTypes, awkwardInterface)
	f.Add("enum E : int8_t { A = 1 ? -2 : E#len << 3, B }; struct T { vec<T>[E:B + 3] t; fmq_sync<E> q; };", "interface IFoo { @entry oneway f(T t, pointer p); };")
	f.Add("import android.hidl.safe_union@1.0; safe_union S { Monostate m; interface i; memory h; };", "interface IFoo extends IBase { f(S s) generates (vec<IFoo> v); };")
	f.Fuzz(func(t *testing.T, typesText, interfaceText string) {
		loader := loaderOf(testkit.Files{"a/1.0/types.hal": typesText, "a/1.0/IFoo.hal": interfaceText})
		files, err := Generate(loader, Output{}, []fqname.Name{testPackage})
		if errors.Is(err, ErrDiagnosed) && loader.Diagnostics.HasErrors() {
			return
		}
		testkit.Must(t, err)
		typeCheck(t, files)

		text := hidl.Declaration(loader.Package(testPackage).Files[1].Interface())
		iface, err := hidl.ParseDeclarations([]string{text})
		if err != nil || hidl.Declaration(iface) != text {
			t.Fatalf("%v in\n%s", err, text)
		}
	})
}
