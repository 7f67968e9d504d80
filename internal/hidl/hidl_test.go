package hidl

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"regexp"
	"strings"
	"testing"
	"testing/fstest"
	"unicode/utf16"

	"github.com/halinit/halinit/internal/hidl/syntax"
	"github.com/halinit/halinit/internal/testkit"
	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/fqname"
)

// tree maps paths below the root "t" to contents. A file that starts with a
// space gets its package line put in front.
type tree map[string]string

func (files tree) loader() *Loader {
	fsys := fstest.MapFS{}
	for name, text := range files {
		if parts := strings.Split(name, "/"); strings.HasPrefix(text, " ") {
			text = fmt.Sprintf("package t.%s@%s;\n%s", parts[0], parts[1], text)
		}
		fsys[name] = &fstest.MapFile{Data: []byte(text)}
	}
	return NewLoader([]Root{{Prefix: "t", Dir: ".", FS: fsys}})
}

func (files tree) check(pkg string) (*Package, *Loader) {
	l := files.loader()
	name, _ := fqname.Parse(pkg)
	loaded := l.Package(name)
	if loaded != nil && !l.CheckFrozen(loaded) {
		loaded = nil
	}
	l.Diagnostics.Sort()
	return loaded, l
}

func (files tree) mustLoad(t *testing.T) *Package {
	t.Helper()
	loaded, l := files.check("t.a@1.0")
	if loaded == nil {
		t.Fatal(l.Diagnostics)
	}
	return loaded
}

var wantPattern = regexp.MustCompile(`/\*! (.*?) !\*/`)

// checkMarked expects exactly the diagnostics that /*! comments !*/ hold, each at what follows its comment.
func checkMarked(t *testing.T, files tree, pkg string) {
	t.Helper()
	loaded, l := files.check(pkg)
	wanted := map[diag.Position]string{}
	for path, text := range l.sources {
		for i, line := range strings.Split(text, "\n") {
			for _, m := range wantPattern.FindAllStringSubmatchIndex(line, -1) {
				wanted[diag.Position{File: path, Line: i + 1, Column: m[1] + 1}] = line[m[2]:m[3]]
			}
		}
	}
	for _, d := range l.Diagnostics {
		if want, ok := wanted[d.Position]; !ok || !strings.Contains(d.Message, want) {
			t.Errorf("unexpected %s", d)
		}
		delete(wanted, d.Position)
	}
	for pos, want := range wanted {
		t.Errorf("%s: missing %q", pos, want)
	}
	if (loaded == nil) != l.Diagnostics.HasErrors() {
		t.Errorf("loaded %v with diagnostics %v", loaded, l.Diagnostics)
	}
}

var badTypes = []string{
	`/*! expected a line such as !*/struct S {};`,
	`package /*! not a package and its version !*/t.a; struct S {};`,
	`package /*! in the folder of t.a@1.0, but says t.a@1.1 !*/t.a@1.1;`,
	` /*! did you mean "struct"? !*/Struct S { int32_t a; }; struct T { int32_t /*! found ";" !*/; bool /*! the keyword "handle" !*/handle; };`,
	` struct S { int32_t a/*! size follows its type !*/[4]; /*! typedef cannot be inside !*/typedef bool B; };`,
	` enum /*! needs a storage type !*/E { A }; enum F:uint8_t { A /*! expected "," or "}" !*/B, C = /*! expected a number !*/, D };`,
	` struct S {}; /*! imports must come before !*/import t.b@1.0; /*! found "}" !*/};`,
	` struct S { /*! full-width character !*/；`,
	" struct/*! no-break space !*/\u00a0S {};",
	` @note(text=/*! curly quote !*/“x”) struct S {};`,
	` @note(text=/*! string is never closed !*/"x) struct S {};`,
	` struct S { bool b; /*! found the end of the file !*/`,
	` enum E : uint8_t { A = /*! write Outer.Inner, Enum:VALUE !*/E::B };`,
	` struct S { /*! did you mean "int32_t"? !*/int a; /*! did you mean "uint8_t"? !*/uint8 b; /*! did you mean "Point"? !*/Piont c; }; struct Point {};`,
	` struct S { bool a; bool /*! already declared at a/1.0/types.hal:2 !*/a; }; enum /*! already declared !*/S : int8_t {};`,
	` enum E : int8_t { A }; enum F : E { /*! already declared !*/A };`,
	` struct S { /*! S contains itself !*/S[2] again; }; struct Fine { vec<Fine> more; vec<Fine[2]> pairs; vec<Alias> more2; }; typedef Fine[2] Alias;`,
	` typedef S T; struct S { /*! S contains itself !*/T again; };`,
	` typedef vec<B> A; typedef /*! A is defined in terms of itself !*/A B;`,
	` enum E : int8_t { A = B, B = /*! depends on itself !*/A }; enum F : /*! in terms of itself !*/F {};`,
	` enum E : /*! float is neither !*/float { A }; struct S { /*! made of an enum !*/bitfield<S2> b; }; struct S2 {};`,
	` enum E : int8_t { A = 1 /*! division by zero !*/% 0, B = /*! not a decimal or !*/1.5, C = /*! does not fit !*/99999999999999999999 };`,
	` enum E : int8_t { FIRST, B = /*! did you mean "FIRST"? !*/FRIST, C = /*! as Enum:VALUE !*/E.FIRST, D = /*! S is not an enum !*/S#len }; struct S {};`,
	` enum E : int8_t { A = /*! 017 means 17 !*/017, /*! a keyword of C++ !*/delete };`,
	` enum E : uint8_t { ALL = ~0, TOP = 255, /*! is 256, which uint8_t cannot hold, so it becomes 0 !*/OVER }; enum S : int8_t { A = 0x80 };`,
	` struct S { bool[/*! not 0 !*/0] a; bool[/*! not -1 !*/-1] b; /*! larger than the limit !*/int64_t[1<<30] c; };`,
	` union U { string /*! make U a safe_union !*/s; }; safe_union /*! at least two members !*/V { bool b; };`,
	` struct S { vec<interface> /*! only be an argument !*/all; /*! interfaces travel alone !*/interface[2] two; /*! only plain data !*/fmq_sync<string> q; };`,
	` struct H { interface i; }; typedef /*! interfaces travel alone !*/vec<H> Hs; typedef /*! needs the type !*/vec V; typedef /*! not supported !*/ref<H> R;`,
	` @/*! cannot be annotated !*/export typedef bool B; typedef /*! takes no <T> !*/string<B> C;`,
	` interface /*! file of its own, IFoo.hal !*/IFoo {};`,
	` import /*! no root holds it; add -r other:DIR !*/other@1.0; import /*! b/1.0: file does not exist !*/t.b@1.0;`,
	` struct S { /*! is "import android.hidl.safe_union@1.0::Monostate;" missing? !*/android.hidl.safe_union@1.0::Monostate m; };`,
}

var badInterfaces = []string{
	` interface IFoo { /*! results come last !*/void f(); /*! did you mean "oneway"? !*/onway g(); h() /*! did you mean "generates"? !*/generate (bool b); };`,
	` interface IFoo { f() /*! at least one result !*/generates (); oneway g() /*! cannot generate !*/generates (bool b); h(bool b, /*! expected a type !*/); };`,
	` interface IFoo { f(); /*! no overloading !*/f(bool b); /*! method of android.hidl.base@1.0::IBase !*/ping(); g(bool a, bool /*! already !*/a); };`,
	` interface IFoo { @/*! did you mean "entry"? !*/entyr f(); interface /*! cannot be nested !*/IBar {}; };`,
	` interface IFoo extends /*! only extend an interface !*/string {};`,
	` interface IFoo extends /*! in terms of itself !*/IFoo {};`,
	` struct /*! belongs inside an interface !*/S {}; interface IFoo {};`,
	`package /*! must declare interface IFoo !*/t.a@1.0;`,
}

func TestErrorsAreNamedAndPlaced(t *testing.T) {
	for file, sources := range map[string][]string{"types": badTypes, "IFoo": badInterfaces} {
		for _, source := range sources {
			t.Run(wantPattern.FindStringSubmatch(source)[1], func(t *testing.T) {
				checkMarked(t, tree{"a/1.0/" + file + ".hal": source}, "t.a@1.0")
			})
		}
	}
}

func TestAForgottenSemicolonCostsOneError(t *testing.T) {
	_, l := tree{"a/1.0/types.hal": " struct S {\n\tbool a\n\tbool b\n}\n/* never closed"}.check("t.a@1.0")
	const want = `a/1.0/types.hal:3:8: error: missing ";"
a/1.0/types.hal:4:8: error: missing ";"
a/1.0/types.hal:6:1: error: this comment is never closed`
	if l.Diagnostics.String() != want {
		t.Error(l.Diagnostics)
	}
}

func TestErrorsAcrossFiles(t *testing.T) {
	for name, files := range map[string]tree{
		"cycle": {
			"a/1.0/IA.hal": ` import IB; interface IA {};`,
			"a/1.0/IB.hal": ` import /*! t.a@1.0::IA imports t.a@1.0::IB imports t.a@1.0::IA !*/IA; interface IB {};`,
		},
		"not imported": {
			"a/1.0/IA.hal": ` interface IA { f(/*! is "import IB;" missing? !*/IB b); };`,
			"a/1.0/IB.hal": ` interface IB {};`,
		},
		"ambiguous": {
			"a/1.0/types.hal": ` import t.b@1.0; import t.b@2.0; struct A { /*! could be t.b@1.0::S or t.b@2.0::S !*/S s; @2.0::S fine; };`,
			"b/1.0/types.hal": ` struct S {};`,
			"b/2.0/types.hal": ` struct S {};`,
		},
		"one type": {
			"a/1.0/types.hal": ` import t.b@1.0::S; struct A { S fine; /*! unknown type Other !*/Other o; };`,
			"a/1.0/IA.hal":    ` import /*! no such interface or type !*/t.b@1.0::Nothing; interface IA {};`,
			"b/1.0/types.hal": ` struct S {}; struct Other {};`,
		},
	} {
		t.Run(name, func(t *testing.T) { checkMarked(t, files, "t.a@1.0") })
	}
}

func TestTheNearestDeclarationWins(t *testing.T) {
	pkg := tree{
		"b/1.0/types.hal": ` struct S {}; struct T {}; struct U { struct V {}; };`,
		"a/1.0/types.hal": ` struct S {}; struct T {};`,
		"a/1.0/IA.hal":    ` import t.b@1.0; interface IA { f(S a, T b, U c, V d, t.b@1.0::S e, IA.S f); struct S {}; };`,
	}.mustLoad(t)
	var got []string
	for _, arg := range pkg.Files[1].Interface().Methods[0].Args {
		got = append(got, arg.Type.String())
	}
	if want := "[t.a@1.0::IA.S t.a@1.0::T t.b@1.0::U t.b@1.0::U.V t.b@1.0::S t.a@1.0::IA.S]"; fmt.Sprint(got) != want {
		t.Errorf("got %v", got)
	}
}

func TestMinorVersions(t *testing.T) {
	for want, newer := range map[string]tree{
		"":                             {"a/1.1/IA.hal": ` import @1.0::IA; interface IA extends @1.0::IA {};`},
		"IA must extend @1.0::IA":      {"a/1.1/IA.hal": ` interface IA {};`},
		"must extend an interface of ": {"a/1.1/IB.hal": ` interface IB {};`},
		"cannot be skipped":            {"a/1.2/IA.hal": ` import @1.0::IA; interface IA extends @1.0::IA {};`},
	} {
		var version string
		for path := range newer {
			version = strings.Split(path, "/")[1]
		}
		newer["a/1.0/IA.hal"] = ` interface IA {};`
		pkg, l := newer.check("t.a@" + version)
		if (pkg != nil) != (want == "") || !strings.Contains(l.Diagnostics.String(), want) {
			t.Errorf("got %q, want %q", l.Diagnostics, want)
		}
	}
}

func TestFrozenFiles(t *testing.T) {
	const frozen, importer = "package t.a@1.0;\nstruct S {};\n", "package t.a@1.0;\nimport t.b@1.0;\n"
	line := func(text string) string { return fmt.Sprintf("%x t.a@1.0::types # why\n", sha256.Sum256([]byte(text))) }
	for want, c := range map[string]struct{ file, record string }{
		"": {frozen, "# released\n\n" + line("older") + line(frozen)},
		"has changed since current.txt:1 froze it. Undo the change": {frozen + "// more", line(frozen)},
		strings.TrimSuffix(line(frozen), " # why\n"):                {frozen, line("older")},
		"was saved with other line ends":                            {strings.ReplaceAll(frozen, "\n", "\r\n"), line(frozen)},
		"is frozen, but imports t.b@1.0, which is not":              {importer, line(importer)},
		"current.txt:2:1: error: expected a SHA-256":                {frozen, "\nabc t.a@1.0::types"},
	} {
		pkg, l := tree{"a/1.0/types.hal": c.file, "b/1.0/types.hal": " ", "current.txt": c.record}.check("t.a@1.0")
		if (pkg != nil) != (want == "") || !strings.Contains(l.Diagnostics.String(), want) {
			t.Errorf("got %q, want %q", l.Diagnostics, want)
		}
	}
}

func TestARootTakesThePlaceOfABuiltInPackage(t *testing.T) {
	const text = "package android.hidl.token@1.0; interface ITokenManager { other(); };"
	l := NewLoader([]Root{{Prefix: "android.hidl", FS: fstest.MapFS{"token/1.0/ITokenManager.hal": {Data: []byte(text)}}}})
	name, _ := fqname.Parse("android.hidl.token@1.0::ITokenManager")
	if file := l.File(name); file == nil || file.Hash != sha256.Sum256([]byte(text)) {
		t.Errorf("got %+v, %v", file, l.Diagnostics)
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	const clean = "package t.a@1.0;\n// A note.\ninterface IA {\n    enum E : int8_t { A = 3 };\n    f(E e) generates (string s);\n};\n"
	utf16LE, _ := binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune("\ufeff"+clean)))
	want := Declaration(tree{"a/1.0/IA.hal": clean}.mustLoad(t).Files[0].Interface())
	for name, text := range map[string]string{
		"byte-order mark":  "\ufeff" + clean,
		"UTF-16":           string(utf16LE),
		"CRLF":             strings.ReplaceAll(clean, "\n", "\r\n"),
		"tabs":             strings.ReplaceAll(clean, " ", "\t"),
		"no final newline": strings.TrimSpace(clean),
		"GBK comment":      strings.Replace(clean, "A note.", "\xd6\xd0\x95\x5c", 1),
		"Latin-1 comment":  strings.Replace(clean, "// A note.", "/** caf\xe9 */", 1),
	} {
		file := tree{"a/1.0/IA.hal": text, "a/1.0/._IA.hal": "\x00"}.mustLoad(t).Files[0]
		if got := Declaration(file.Interface()); got != want || file.Hash != sha256.Sum256([]byte(text)) {
			t.Errorf("%s: hash %x of\n%s", name, file.Hash, got)
		}
	}
}

func TestDocComments(t *testing.T) {
	file := tree{"a/1.0/types.hal": ` 
/**
 * First.
 *
 *   indented
 */
@note struct A { bool b; // Trailing.
	bool c; };
// Apart.

// Two
// lines.
struct B {};`}.mustLoad(t).Files[0]
	got := []string{file.Types[0].Doc, file.Types[0].Fields[1].Doc, file.Types[1].Doc}
	if want := `["First.\n\n  indented" "" "Two\nlines."]`; fmt.Sprintf("%q", got) != want {
		t.Errorf("got %q", got)
	}
}

func TestLimits(t *testing.T) {
	const many = 3 * MaxDependencyDepth
	var typedefs, values strings.Builder
	for i := range many {
		fmt.Fprintf(&typedefs, "typedef T%d T%d;", i+1, i)
		fmt.Fprintf(&values, "V%d,", i)
	}
	nested := fmt.Sprintf("limit of %d levels", syntax.MaxNesting)
	for source, want := range map[string]string{
		strings.Repeat("struct S {", many):                      nested,
		"typedef " + strings.Repeat("vec<", many):               nested,
		"enum E : int8_t { A = " + strings.Repeat("(", many):    nested,
		"enum E : int8_t { A = " + strings.Repeat("~", many):    nested,
		"enum E : int8_t { A = " + strings.Repeat("1?1:", many): nested,
		"typedef bool" + strings.Repeat("[1]", many):            "limit of 64 dimensions",
		typedefs.String(): "chain of more than",
		"enum E : int8_t { A = 1" + strings.Repeat("+1", many) + "};": "chain of more than",
	} {
		_, l := tree{"a/1.0/types.hal": " " + source}.check("t.a@1.0")
		testkit.Contains(t, l.Diagnostics.String(), want)
	}

	files := tree{}
	for i := range MaxImportDepth + 1 {
		files[fmt.Sprintf("p%d/1.0/types.hal", i)] = fmt.Sprintf(" import t.p%d@1.0;", i+1)
	}
	_, l := files.check("t.p0@1.0")
	testkit.Contains(t, l.Diagnostics.String(), "imports are nested deeper")

	// A long list is not a deep one.
	last := tree{"a/1.0/types.hal": " enum E : int32_t {" + values.String() + "};"}.mustLoad(t).Files[0].Types[0].Values[many-1]
	if last.Const.Bits != many-1 {
		t.Errorf("the last value is %s", last.Const)
	}
}

func FuzzRecord(f *testing.F) {
	f.Add(strings.Repeat("0f", sha256.Size) + " a.b@1.0::IFoo # why\n\n# more")
	f.Fuzz(func(t *testing.T, text string) {
		for name, hashes := range parseRecord(recordFile, text).hashes {
			line := strings.Split(text, "\n")[hashes[0].pos.Line-1]
			if !strings.Contains(line, name.String()) || !strings.Contains(strings.ToLower(line), fmt.Sprintf("%x", hashes[0].hash)) {
				t.Errorf("%q does not say that %s has the hash %x", line, name, hashes[0].hash)
			}
		}
	})
}
