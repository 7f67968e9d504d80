package propfile_test

import (
	"encoding/binary"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/halinit/halinit/internal/prop/propfile"
	"github.com/halinit/halinit/internal/sys/rootfs"
	"github.com/halinit/halinit/internal/testkit"
	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/proprule"
)

func loadDir(t *testing.T, dir string, flags ...string) propfile.Result {
	t.Helper()
	root, err := rootfs.New(dir)
	testkit.Must(t, err)
	given, err := propfile.ParseFlags(flags)
	testkit.Must(t, err)
	return propfile.Load(propfile.Options{Root: root, AndroidPlaces: true, Given: given})
}

func load(t *testing.T, files testkit.Files, flags ...string) propfile.Result {
	t.Helper()
	return loadDir(t, files.Tree(t), flags...)
}

func expectValues(t *testing.T, result propfile.Result, want map[string]string) {
	t.Helper()
	for name, value := range want {
		if got := result.Values[name]; got != value {
			t.Errorf("%s = %q, want %q", name, got, value)
		}
	}
}

// expectCodes compares diagnostics with entries of the form "line code".
func expectCodes(t *testing.T, diags diag.List, want ...string) {
	t.Helper()
	var got []string
	for _, d := range diags {
		got = append(got, fmt.Sprint(d.Line, " ", d.Code))
	}
	if !slices.Equal(got, want) {
		t.Errorf("want %q, got:\n%s", want, diags)
	}
}

func TestTheLastFileWinsEvenForReadOnly(t *testing.T) {
	files := testkit.Files{}
	for _, name := range []string{
		"system/build.prop", "system_ext/etc/build.prop", "system_dlkm/etc/build.prop", "vendor/default.prop",
		"vendor/build.prop", "vendor_dlkm/etc/build.prop", "odm_dlkm/etc/build.prop", "odm/etc/build.prop",
		"product/etc/build.prop",
	} {
		files[name] = "ro.last=" + name
		expectValues(t, load(t, files), map[string]string{"ro.last": name})
	}
	expectValues(t, load(t, files, "ro.last=first flag", "ro.last=a=b"), map[string]string{"ro.last": "a=b"})

	root, err := rootfs.New(files.Tree(t))
	testkit.Must(t, err)
	expectValues(t, propfile.Load(propfile.Options{Root: root}), map[string]string{"ro.last": ""})
}

func TestProductNamesComeFromThePartitions(t *testing.T) {
	files := testkit.Files{
		"system/build.prop": "ro.product.system.model=generic\nro.product.system.brand=Android\nro.product.name=given",
		"vendor/build.prop": "ro.product.vendor.model=Phone\nro.product.vendor.name=other",
	}
	usual := map[string]string{"ro.product.model": "Phone", "ro.product.brand": "Android", "ro.product.name": "given"}
	expectValues(t, load(t, files), usual)
	expectValues(t, load(t, files, "ro.product.property_source_order=system,nonsense"), usual)
	expectValues(t, load(t, files, "ro.product.property_source_order=system,vendor"), map[string]string{"ro.product.model": "generic"})
}

func TestOldPartitionsKeepTheirFilesAtTheTop(t *testing.T) {
	result := load(t, testkit.Files{
		"system_ext/etc/build.prop": "",
		"system_ext/build.prop":     "shadowed=1",
		"odm/build.prop":            "ro.odm.build.version.sdk=29\ntoo.new=1",
		"product/default.prop":      "a=default\nb=default",
		"product/build.prop":        "b=build",
	})
	expectValues(t, result, map[string]string{"shadowed": "", "too.new": "", "a": "default", "b": "build"})
	expectCodes(t, result.Diagnostics, "0 property-file-ignored")
}

func TestBootPropertiesComeBeforeTheFiles(t *testing.T) {
	files := testkit.Files{"system/build.prop": "ro.hardware=file\nro.serialno=file"}
	result := load(t, files)
	expectValues(t, result, map[string]string{"ro.hardware": "unknown", "ro.revision": "0", "ro.serialno": "file"})
	testkit.Contains(t, result.Diagnostics.String(), "--prop ro.boot.hardware=")
	expectValues(t, load(t, files, "androidboot.hardware=x", "ro.boot.mode=charger"),
		map[string]string{"ro.boot.hardware": "x", "ro.hardware": "x", "ro.bootmode": "charger"})
	expectValues(t, load(t, files, "ro.hardware=y"), map[string]string{"ro.hardware": "y"})
}

func TestBadFlags(t *testing.T) {
	for flag, says := range map[string]string{
		"a":                            "NAME=VALUE",
		"=1":                           "empty",
		"ctl.start=a":                  "running halinit",
		"a=" + strings.Repeat("x", 92): "91",
	} {
		_, err := propfile.ParseFlags([]string{flag})
		testkit.Contains(t, fmt.Sprint(err), "--prop", says)
	}
}

func TestSyntax(t *testing.T) {
	result := load(t, testkit.Files{"system/build.prop": `  # comment=1
 a = b = c # kept
quoted="${x}\n"
empty=
import=word
no equals sign
bad name=1
long=` + strings.Repeat("x", 92) + `
ctl.start=web
sys.powerctl=reboot
`})
	expectValues(t, result, map[string]string{
		"a": "b = c # kept", "quoted": `"${x}\n"`, "import": "word", "long": "", "ctl.start": "", "sys.powerctl": "",
	})
	expectCodes(t, result.Diagnostics,
		"2 property-comment", "6 property-syntax", "7 property-name", "8 property-value", "9 property-ignored", "10 property-ignored")
}

func TestImports(t *testing.T) {
	result := load(t, testkit.Files{
		"system/build.prop": `a=before
b=before
import /${ro.boot.sku}.prop
b=after
import /filtered.prop f.*
import /filtered.prop g
import /missing.prop
import /${unset}.prop
import /system/../system/build.prop`,
		"x.prop":        "a=imported\nb=imported",
		"filtered.prop": "f.one=1\ng=2\ngh=3",
	}, "ro.boot.sku=x")
	expectValues(t, result, map[string]string{"a": "imported", "b": "after", "f.one": "1", "g": "2", "gh": ""})
	expectCodes(t, result.Diagnostics, "7 unresolved-import", "8 unset-property", "9 import-cycle")
}

func TestImportsAreLimited(t *testing.T) {
	files := testkit.Files{"system/build.prop": "import /0\nafter=1"}
	for i := range 60 {
		files[fmt.Sprint(i)] = strings.Repeat(fmt.Sprintf("import /%d\n", i+1), 2)
	}
	result := load(t, files)
	expectValues(t, result, map[string]string{"after": "1"})
	testkit.Contains(t, result.Diagnostics.String(), "the limit is")
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	const clean = "a=1\n# comment\nb=中文\n"
	encode := func(order binary.ByteOrder) string {
		b, _ := binary.Append(nil, order, utf16.Encode([]rune("\ufeff"+strings.ReplaceAll(clean, "\n", "\r\n"))))
		return string(b)
	}
	want := load(t, testkit.Files{"system/build.prop": clean}).Values
	for how, content := range map[string]string{
		"byte-order mark":  "\ufeff" + clean,
		"UTF-16 LE":        encode(binary.LittleEndian),
		"UTF-16 BE":        encode(binary.BigEndian),
		"CRLF":             strings.ReplaceAll(clean, "\n", "\r\n"),
		"tabs":             strings.ReplaceAll(clean, "=", "\t=\t"),
		"no final newline": strings.TrimSpace(clean),
		"GBK comment":      strings.Replace(clean, "comment", "\xd6\xd0\x95\x5c", 1),
		"Latin-1 comment":  strings.Replace(clean, "comment", "caf\xe9", 1),
	} {
		if got := load(t, testkit.Files{"system/build.prop": content}); !maps.Equal(got.Values, want) || len(got.Diagnostics) > 0 {
			t.Errorf("%s: got %q\n%s", how, got.Values, got.Diagnostics)
		}
	}
}

func TestLookalikesAreNamed(t *testing.T) {
	for content, says := range map[string]string{
		"a\u00a0=1":         "1:2: error: found a no-break space",
		"a=\u00a01":         "1:3: warning: the value keeps this no-break space",
		"a=1\u200b":         "1:4: warning: the value keeps this invisible character",
		"a=“b”":             "curly quote",
		"a＝1":               "full-width",
		"import\u00a0/a":    "no-break space",
		"Import /a":         "lower case",
		"a=caf\xe9":         "save the file as UTF-8",
		"a=b \\ \n  c":      "no continuation lines",
		"\u00a0# comment":   "no-break space",
		"a=中文，mid\u00a0dle": "",
	} {
		got := propfile.CheckText("f", content).String()
		if !strings.Contains(got, says) || says == "" && got != "" {
			t.Errorf("%q: got %q, want %q", content, got, says)
		}
	}
}

func TestContexts(t *testing.T) {
	result := load(t, testkit.Files{
		"system/etc/selinux/plat_property_contexts": "n. u:object_r:a:s0 prefix int\nn.untyped u:object_r:a:s0 # a comment\n",
		"vendor/etc/selinux/vendor_property_contexts": `n.mode u:object_r:a:s0 exact enum on off
n.mode u:object_r:a:s0 exact bool
x u:object_r:a:s0 exact boool
y u:object_r:a:s0 exact enum
z`,
		"system/build.prop": "n.untyped=text\nn.mode=on\nn.modes=1",
	}, "n.flag=text")
	expectValues(t, result, map[string]string{"n.untyped": "", "n.mode": "on", "n.modes": "1", "n.flag": ""})
	expectCodes(t, result.Diagnostics, "0 property-type", "1 property-type",
		"2 property-context", "3 property-context", "4 property-context", "5 property-context")
	testkit.Contains(t, fmt.Sprint(result.Types.Check("n.mode", "1")), "vendor_property_contexts:1", "one of on, off")
}

func TestCorpusHasNoErrors(t *testing.T) {
	corpus, files := testkit.Corpus(t), 0
	testkit.Must(t, filepath.WalkDir(filepath.Join(corpus, "prop"), func(path string, _ fs.DirEntry, err error) error {
		check := propfile.CheckText
		if strings.HasSuffix(path, "property_contexts") {
			check = propfile.CheckContextsText
		} else if err != nil || filepath.Ext(path) != ".prop" {
			return err
		}
		files++
		content, err := os.ReadFile(path)
		expectCodes(t, check(path, string(content)))
		return err
	}))
	if files == 0 {
		t.Error("found no files")
	}
	device := loadDir(t, filepath.Join(corpus, "device"))
	expectValues(t, device, map[string]string{"ro.hardware.egl": "adreno"})
	testkit.Must(t, device.Diagnostics.Err())
}

func FuzzLoad(f *testing.F) {
	f.Add("a = 1\nimport /${a:-b} c*\nimport /system/build.prop\n", "a l exact enum 1 2\n* l int\n")
	dir := f.TempDir()
	f.Fuzz(func(t *testing.T, props, contexts string) {
		testkit.Files{"system/build.prop": props, "plat_property_contexts": contexts}.Write(t, dir)
		result := loadDir(t, dir)
		for name, value := range result.Values {
			if proprule.Check(name, value) != nil || result.Types.Check(name, value) != nil || proprule.Control(name) {
				t.Errorf("the store would refuse %q = %q", name, value)
			}
		}
	})
}

func TestAnOptionalValueIsADefault(t *testing.T) {
	t.Parallel()
	result := load(t, testkit.Files{
		"system/etc/prop.default": "ro.old=1\nro.earlier=plain\n",
		"vendor/build.prop": "ro.alone?=1\nro.before?=default\nro.before=plain\nro.after=plain\nro.after ?= default\n" +
			"ro.earlier?=default\nro.twice?=1\nro.twice?=2\nro.given?=default\nro.query=a?=b\nro.bad??=1\n",
	}, "ro.given=flag")
	expectValues(t, result, map[string]string{
		"ro.old": "1", "ro.alone": "1", "ro.before": "plain", "ro.after": "plain", "ro.earlier": "plain", "ro.twice": "2", "ro.given": "flag", "ro.query": "a?=b",
	})
	expectCodes(t, result.Diagnostics, "11 property-name")
}

func TestACommentAfterAValueIsPartOfIt(t *testing.T) {
	t.Parallel()
	result := load(t, testkit.Files{"vendor/build.prop": "ro.b=2 # two\nro.c=3\t#three\nro.d= # none\nro.e=#fff\nro.f = #fff\nro.g=*#06#\n"})
	expectValues(t, result, map[string]string{"ro.b": "2 # two", "ro.f": "#fff"})
	expectCodes(t, result.Diagnostics, "1 property-comment", "2 property-comment", "3 property-comment")
}

func TestVendorLevel(t *testing.T) {
	t.Parallel()
	const policy, props = "vendor/etc/selinux/plat_sepolicy_vers.txt", "vendor/build.prop"
	for want, files := range map[int]testkit.Files{
		0:      {props: "ro.vndk.version=current\n"},
		28:     {policy: "28.0\n", props: "ro.vndk.version=30\n"},
		29:     {props: "ro.vndk.version=29\n", "system/build.prop": "ro.build.version.sdk=33\n"},
		30:     {policy: "31.0\n", props: "ro.vendor.api_level=30\n"},
		202404: {policy: "202404\n"},
	} {
		root, err := rootfs.New(files.Tree(t))
		testkit.Must(t, err)
		values := loadDir(t, root.Dir()).Values
		if got := propfile.VendorLevel(root, func(name string) string { return values[name] }); got != want {
			t.Errorf("the level is %d, want %d, for %v", got, want, files)
		}
	}
}
