package halgen_test

import (
	"flag"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/halinit/halinit/internal/hidl"
	"github.com/halinit/halinit/internal/testkit"
	"github.com/halinit/halinit/internal/text/fqname"
)

var (
	interfacesDir = flag.String("interfaces", "", "a checkout of Android's hardware/interfaces, for TestOracle")
	libhidlDir    = flag.String("libhidl", "", "a checkout of Android's system/libhidl, for TestOracle")
)

// TestOracle is "make oracle".
func TestOracle(t *testing.T) {
	if *interfacesDir == "" {
		t.Skip("needs two of Android's repositories; see mk/oracle.mk")
	}
	android := "android.hidl:" + filepath.Join(*libhidlDir, "transport")
	o := newOracle(t, "android.hardware:"+*interfacesDir, android)
	packages := packagesBelow(t, "android.hardware", *interfacesDir)
	accepted := slices.DeleteFunc(slices.Clone(packages), func(pkg string) bool { return !o.agree(pkg) })
	t.Logf("both accept %d of %d packages; facts compared: %v", len(accepted), len(packages), o.counts)

	t.Run("built-in packages", func(t *testing.T) {
		// Here halgen reads its own files, and hidl-gen reads Android's.
		o := newOracle(t)
		o.theirRoots = []string{"-r" + android}
		for _, pkg := range packagesBelow(t, "android.hidl", filepath.Join(testkit.Module(t), "interfaces")) {
			if !o.agree(pkg) {
				t.Errorf("%s is refused", pkg)
			}
		}
		t.Logf("facts compared: %v", o.counts)
	})
	t.Run("mock", func(t *testing.T) { mockEveryInterface(t, accepted, "android.hardware:"+*interfacesDir, android) })
	t.Run("go vet", func(t *testing.T) {
		m := newModule(t)
		m.do(o.halgen, slices.Concat(o.ourRoots, []string{"-Lgo"}, accepted)...)
		m.do("go", "vet", "./...")
		if unformatted := m.do("gofmt", "-l", "."); unformatted != "" {
			t.Errorf("gofmt would change:\n%s", unformatted)
		}
		t.Logf("vetted %d Go packages", len(strings.Fields(m.do("go", "list", "./..."))))
	})
}

// TestAgreesWithHidlGen is the oracle for the project's own .hal files.
func TestAgreesWithHidlGen(t *testing.T) {
	t.Parallel()
	fixtures := filepath.Join(testkit.Module(t), "internal/testkit/everything")
	o := newOracle(t, "halinit.everything:"+fixtures, "android.hidl:"+androidRoot(t))
	for _, pkg := range packagesBelow(t, "halinit.everything", fixtures) {
		if !o.agree(pkg) {
			t.Errorf("%s is refused", pkg)
		}
	}
	for _, kind := range []string{"hash", "reported hash", "code", "size", "alignment", "offset", "value"} {
		if o.counts[kind] == 0 {
			t.Errorf("no %s was compared", kind)
		}
	}
}

// androidRoot copies the built-in packages without their current.txt, which is for Android's wording.
func androidRoot(t *testing.T) string {
	dir := filepath.Join(t.TempDir(), "android")
	testkit.Must(t, os.CopyFS(dir, os.DirFS(filepath.Join(testkit.Module(t), "interfaces"))))
	testkit.Must(t, os.Remove(filepath.Join(dir, "current.txt")))
	return dir
}

func packagesBelow(t *testing.T, prefix, root string) []string {
	packages := map[string]bool{}
	testkit.Must(t, fs.WalkDir(os.DirFS(root), ".", func(path string, _ fs.DirEntry, err error) error {
		if parts := strings.Split(prefix+"/"+path, "/"); strings.HasSuffix(path, ".hal") {
			packages[strings.Join(parts[:len(parts)-2], ".")+"@"+parts[len(parts)-2]] = true
		}
		return err
	}))
	if len(packages) == 0 {
		t.Fatalf("no .hal files below %s", root)
	}
	return slices.Sorted(maps.Keys(packages))
}

type oracle struct {
	t                    *testing.T
	halgen, hidlGen      string
	ourRoots, theirRoots []string // as flags
	loader               *hidl.Loader
	counts               map[string]int // of the facts that were equal, by kind
}

func newOracle(t *testing.T, roots ...string) *oracle {
	parsed, err := hidl.ParseRoots(roots)
	testkit.Must(t, err)
	o := &oracle{
		t: t, hidlGen: testkit.NeedTool(t, "hidl-gen", "hidl-gen"), halgen: testkit.Program(t, "./cmd/halgen"),
		loader: hidl.NewLoader(parsed), counts: map[string]int{},
	}
	for _, root := range roots {
		o.ourRoots = append(o.ourRoots, "-r"+root)
	}
	o.theirRoots = o.ourRoots
	return o
}

func (o *oracle) ours(args ...string) testkit.Result {
	return testkit.Run(o.t, exec.CommandContext(o.t.Context(), o.halgen, slices.Concat(o.ourRoots, args)...))
}

func (o *oracle) theirs(args ...string) testkit.Result {
	return testkit.Run(o.t, exec.CommandContext(o.t.Context(), o.hidlGen, slices.Concat(o.theirRoots, args)...))
}

// agree fails the test for each difference, and reports whether both compilers accept the package.
func (o *oracle) agree(pkg string) bool {
	ours, theirs := o.ours("-Lcheck", pkg), o.theirs("-Lcheck", pkg)
	if ours.Status != 0 && theirs.Status != 0 {
		o.t.Logf("both refuse %s", pkg)
		return false
	}
	if ours.Status != 0 || theirs.Status != 0 {
		o.t.Errorf("only one accepts %s\nhalgen: %s\nhidl-gen: %s", pkg, ours.Stderr, theirs.Stderr)
		return false
	}
	ourHashes, theirHashes := o.ours("-Lhash", pkg).Stdout, o.theirs("-Lhash", pkg).Stdout
	if ourHashes != theirHashes {
		o.t.Errorf("halgen prints\n%shidl-gen prints\n%s", ourHashes, theirHashes)
	} else {
		o.counts["hash"] += strings.Count(ourHashes, "\n")
	}
	name, err := fqname.Parse(pkg)
	testkit.Must(o.t, err)
	got, want := ourFacts(o.loader.Package(name)), o.theirFacts(pkg)
	for key, value := range want {
		if got[key] != value {
			o.t.Errorf("%s: %s of %s: halgen has %q, hidl-gen %q", pkg, key.kind, key.subject, got[key], value)
		} else {
			o.counts[key.kind]++
		}
		delete(got, key)
	}
	for key := range got {
		o.t.Errorf("%s: hidl-gen has no %s of %s", pkg, key.kind, key.subject)
	}
	return true
}

// facts are what two compilers must agree on for their code to work together.
type facts map[fact]string

type fact struct{ kind, subject string }

func (f facts) add(kind, subject string, value any) { f[fact{kind, subject}] = fmt.Sprint(value) }

func ourFacts(pkg *hidl.Package) facts {
	f := facts{}
	for _, file := range pkg.Files {
		for t := range file.AllTypes() {
			name := strings.ReplaceAll(t.Path, ".", "::")
			for _, value := range t.AllValues() {
				f.add("value", name+":"+value.Name, value.Const)
			}
			switch {
			case t.Kind == hidl.Interface:
				f.addInterface(t)
			case t.Kind.IsCompound() && !t.InProcessOnly(): // With a pointer, it has no fixed layout.
				f.addLayout(name, t)
			}
		}
	}
	return f
}

func (f facts) addInterface(t *hidl.Type) {
	for _, method := range t.AllMethods() {
		if method.Interface.IsBase() == t.IsBase() {
			f.add("code", t.Name[1:]+"."+method.Name, method.Code)
		}
	}
	var hash [32]byte
	if t.File.Frozen {
		hash = t.File.Hash
	}
	f.add("reported hash", t.Name[1:], fmt.Sprintf("%x", hash))
}

func (f facts) addLayout(name string, t *hidl.Type) {
	f.add("size", name, t.Size)
	f.add("alignment", name, t.Align)
	for _, field := range t.Fields {
		if t.Kind != hidl.SafeUnion {
			f.add("offset", name+"."+field.Name, field.Offset)
		} else {
			f.add("offset", name+".hidl_u", field.Offset)
			f.add("size", name+"::hidl_discriminator", t.Discriminator().Size())
		}
	}
}

const cppName = `[\w:]*?::V\d+_\d+::([\w:]+)`

var (
	sizePattern      = regexp.MustCompile(`static_assert\(sizeof\(` + cppName + `\) == (\d+)`)
	alignmentPattern = regexp.MustCompile(`static_assert\(__alignof\(` + cppName + `\) == (\d+)`)
	offsetPattern    = regexp.MustCompile(`static_assert\(offsetof\(` + cppName + `, (\w+)\) == (\d+)`)
	codePattern      = regexp.MustCompile(`case (\d+) /\* (\w+) \*/:`)
	hashPattern      = regexp.MustCompile(`/\* ([0-9a-f]{64}) \*/`)
	enumPattern      = regexp.MustCompile(`name: "` + cppName + `"\s+type: TYPE_ENUM\s+enum_value: \{\s+scalar_type: "\w+"((?:\s+enumerator: "\w+"\s+scalar_value: \{[^}]*\})*)`)
	valuePattern     = regexp.MustCompile(`enumerator: "(\w+)"\s+scalar_value: \{\s+\w+: (-?\d+)`)
)

// theirFacts reads what hidl-gen writes for C++ and for Android's test suite.
func (o *oracle) theirFacts(pkg string) facts {
	dir := o.t.TempDir()
	defer os.RemoveAll(dir)
	for _, language := range []string{"-Lc++", "-Lvts"} {
		if result := o.theirs(language, "-o", dir, pkg); result.Status != 0 {
			o.t.Errorf("hidl-gen %s %s: %s", language, pkg, result.Stderr)
		}
	}
	f := facts{}
	testkit.Must(o.t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		text, err := os.ReadFile(path)
		f.scrape(entry.Name(), string(text))
		return err
	}))
	// These follow from the rest, and have no counterpart in halgen.
	maps.DeleteFunc(f, func(key fact, _ string) bool {
		return strings.HasSuffix(key.subject, "::hidl_union") || strings.HasSuffix(key.subject, ".hidl_d") ||
			key.kind == "alignment" && strings.HasSuffix(key.subject, "::hidl_discriminator")
	})
	return f
}

func (f facts) scrape(file, text string) {
	each := func(pattern *regexp.Regexp, text string, use func(match []string)) {
		for _, match := range pattern.FindAllStringSubmatch(text, -1) {
			use(match)
		}
	}
	if iface, ok := strings.CutSuffix(file, "All.cpp"); ok {
		each(codePattern, text, func(m []string) { f.add("code", iface+"."+m[2], m[1]) })
		f.add("reported hash", iface, hashPattern.FindStringSubmatch(text)[1]) // The first of getHashChain's.
	}
	each(enumPattern, text, func(enum []string) {
		each(valuePattern, enum[2], func(m []string) { f.add("value", enum[1]+":"+m[1], m[2]) })
	})
	each(sizePattern, text, func(m []string) { f.add("size", m[1], m[2]) })
	each(alignmentPattern, text, func(m []string) { f.add("alignment", m[1], m[2]) })
	each(offsetPattern, text, func(m []string) { f.add("offset", m[1]+"."+m[2], m[3]) })
}
