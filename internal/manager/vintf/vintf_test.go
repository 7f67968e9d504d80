package vintf_test

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/halinit/halinit/internal/manager/vintf"
	"github.com/halinit/halinit/internal/testkit"
	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/fqname"
)

const (
	vendorMain = "vendor/etc/vintf/manifest.xml"
	vendorDir  = "vendor/etc/vintf/manifest/"
	odmMain    = "odm/etc/vintf/manifest.xml"
	systemMain = "system/etc/vintf/manifest.xml"
)

func manifest(attrs string, hals ...string) string {
	return "<manifest " + attrs + ">\n" + strings.Join(hals, "\n") + "\n</manifest>\n"
}

func device(hals ...string) string    { return manifest(`version="1.0" type="device"`, hals...) }
func strict(hals ...string) string    { return manifest(`version="6.0" type="device"`, hals...) }
func framework(hals ...string) string { return manifest(`version="1.0" type="framework"`, hals...) }

// hal writes an entry on one line. A part that starts with "@" is an <fqname>.
func hal(attrs, pkg string, parts ...string) string {
	text := fmt.Sprintf("<hal %s><name>%s</name><transport>hwbinder</transport>", attrs, pkg)
	for _, part := range parts {
		if part[0] == '@' {
			part = "<fqname>" + part + "</fqname>"
		}
		text += part
	}
	return text + "</hal>"
}

func one(pkg string) string { return hal("", pkg, "@1.0::I/x") }

func load(t *testing.T, files testkit.Files, props map[string]string) (*vintf.Manifest, vintf.Problems) {
	t.Helper()
	return vintf.Load(files.Tree(t), func(name string) string { return props[name] })
}

func names(m *vintf.Manifest) string {
	var all []string
	for _, d := range m.Declarations() {
		all = append(all, d.Name.String())
	}
	return strings.Join(all, " ")
}

func codes(list diag.List) string {
	var all []string
	for _, d := range list {
		all = append(all, filepath.Base(d.File)+":"+d.Code)
	}
	return strings.Join(all, " ")
}

func name(t *testing.T, text string) fqname.Name {
	t.Helper()
	n, err := fqname.ParseInstance(text)
	testkit.Must(t, err)
	return n
}

func TestLoad(t *testing.T) {
	const override = `override="true"`
	tests := []struct {
		name                    string
		files                   testkit.Files
		props                   map[string]string
		want, problems, android string
	}{{
		name: "versions and instances multiply",
		files: testkit.Files{vendorMain: device(hal("", "a", "<version>1.1</version><version>2.0</version>",
			"<interface><name>I</name><instance>x</instance><instance>y/0</instance></interface>", "@3.0::J/z"))},
		want: "a@1.1::I/x a@1.1::I/y/0 a@2.0::I/x a@2.0::I/y/0 a@3.0::J/z",
	}, {
		name: "AIDL and native entries answer no HIDL query",
		files: testkit.Files{vendorMain: strict(one("a"),
			`<hal format="aidl" override="true"><name>a</name><version>2</version><fqname>I/x</fqname></hal>`,
			`<hal format="native"><name>lib-gl</name><version>1.0</version><fqname>@5.0/x</fqname></hal>`)},
		want: "a@1.0::I/x",
	}, {
		name: "SKUs choose the main files",
		files: testkit.Files{
			vendorMain: device(one("plain")), "vendor/etc/vintf/manifest_v.xml": device(one("vendor")),
			odmMain: device(one("odm")), "odm/etc/manifest_o.xml": device(one("old")),
		},
		props: map[string]string{"ro.boot.product.vendor.sku": "v", "ro.boot.product.hardware.sku": "o"},
		want:  "odm@1.0::I/x vendor@1.0::I/x",
	}, {
		name:  "the older ODM folder",
		files: testkit.Files{"odm/etc/manifest_o.xml": device(one("sku")), "odm/etc/manifest.xml": device(one("plain"))},
		props: map[string]string{"ro.boot.product.hardware.sku": "o"},
		want:  "sku@1.0::I/x",
	}, {
		name: "legacy files count only without the others",
		files: testkit.Files{
			"vendor/manifest.xml": device(one("a")), odmMain: device(one("b")), "system/manifest.xml": framework(one("c")),
		},
		want: "b@1.0::I/x c@1.0::I/x",
	}, {
		name: "override replaces the major versions that it mentions",
		files: testkit.Files{
			vendorMain: device(hal("", "a", "@1.2::I/x", "@1.0::J/x", "@2.0::I/x")),
			odmMain:    device(hal(override, "a", "@1.0::I/y")),
		},
		want: "a@1.0::I/y a@2.0::I/x",
	}, {
		name: "override without instances removes the package",
		files: testkit.Files{
			vendorMain:      device(hal("", "a", "@1.0::I/x", "@2.0::I/x"), one("b")),
			vendorDir + "f": device(hal(override, "a"), hal("", "a", "@3.0::I/x")),
		},
		want: "a@3.0::I/x b@1.0::I/x",
	}, {
		name: "ODM fragments come after the ODM file, and APEXes last",
		files: testkit.Files{
			odmMain:                        device(one("a"), one("b")),
			"odm/etc/vintf/manifest/f.xml": device(hal(override, "a", "@1.1::I/x"), hal(override, "b", "@1.1::I/x")),
			"apex/v/etc/vintf/f.xml":       device(hal(override, "b", "@1.2::I/x")),
			"apex/s/etc/vintf/f.xml":       device(one("system")),
			"apex/apex-info-list.xml": `<apex-info-list>
				<apex-info moduleName="v" isActive="true" preinstalledModulePath="/vendor/apex/v.apex"/>
				<apex-info moduleName="s" isActive="true" preinstalledModulePath="/system/apex/s.apex"/></apex-info-list>`,
		},
		want: "a@1.1::I/x b@1.2::I/x",
	}, {
		name: "the target level filters the framework",
		files: testkit.Files{
			vendorMain:                            manifest(`version="1.0" type="device" target-level="5"`, hal(`max-level="1"`, "dev", "@1.0::I/x")),
			systemMain:                            framework(hal(`max-level="4"`, "old", "@1.0::I/x"), hal(`min-level="6"`, "new", "@1.0::I/x")),
			"system_ext/etc/vintf/manifest/f.xml": framework(hal(`min-level="5" max-level="5"`, "now", "@1.0::I/x")),
		},
		want: "dev@1.0::I/x now@1.0::I/x",
	}, {
		name:  "a device with no level is older than any",
		files: testkit.Files{systemMain: framework(hal(`max-level="1"`, "old", "@1.0::I/x"), hal(`min-level="1"`, "new", "@1.0::I/x"))},
		want:  "old@1.0::I/x",
	}, {
		name:    "fragments work alone",
		files:   testkit.Files{vendorDir + "v": device(one("a")), "product/etc/vintf/manifest/p": framework(one("b"))},
		want:    "a@1.0::I/x b@1.0::I/x",
		android: "p:android-manifest-ignored v:android-manifest-ignored",
	}, {
		name: "a bad fragment costs only itself",
		files: testkit.Files{
			vendorMain: device(one("a")), vendorDir + "1": "<manifest", vendorDir + "2": framework(one("b")),
			vendorDir + "3": device(one("c")), vendorDir + "folder/4": device(one("d")),
		},
		want:     "a@1.0::I/x c@1.0::I/x",
		problems: "1:manifest-syntax 2:manifest-type",
		android:  "1:android-manifest-void 2:android-manifest-void",
	}, {
		name: "a conflict skips the whole fragment, overrides included",
		files: testkit.Files{
			vendorMain:      strict(one("a"), one("b")),
			vendorDir + "f": device(hal(override, "a"), hal("", "b", "@1.1::I/x"), one("c")),
		},
		want: "a@1.0::I/x b@1.0::I/x", problems: "f:manifest-conflict", android: "f:android-manifest-void",
	}, {
		name:  "before version 6.0 an instance may repeat",
		files: testkit.Files{vendorMain: device(one("a")), vendorDir + "f": device(one("a"), hal("", "a", "@1.1::I/x"))},
		want:  "a@1.0::I/x a@1.1::I/x",
	}, {
		name: "bare versions and target levels conflict",
		files: testkit.Files{
			vendorMain:      manifest(`version="1.0" type="device" target-level="3"`, hal("", "a", "<version>1.0</version>", "@1.0::I/x")),
			vendorDir + "1": device(hal("", "a", "<version>1.1</version>", "@1.1::I/y")),
			vendorDir + "2": manifest(`version="1.0" type="device" target-level="4"`),
		},
		want:     "a@1.0::I/x",
		problems: "1:manifest-conflict 2:manifest-conflict",
		android:  "1:android-manifest-void 2:android-manifest-void",
	}}
	for _, test := range tests {
		t.Run(test.name, func(t *testing.T) {
			m, problems := load(t, test.files, test.props)
			got := []string{names(m), codes(problems.Diagnostics), codes(problems.Android)}
			if diff := cmp.Diff([]string{test.want, test.problems, test.android}, got); diff != "" {
				t.Errorf("declarations, problems and Android's problems (-want +got):\n%s\n%s", diff, problems.Diagnostics)
			}
		})
	}
}

func TestLookup(t *testing.T) {
	m, _ := load(t, testkit.Files{
		vendorMain: device(hal("", "a", "@1.2::I/x"), one("both")),
		systemMain: framework(`<hal><name>both</name><transport arch="64">passthrough</transport>
			<fqname>@1.0::I/x</fqname></hal>`),
	}, nil)
	for text, want := range map[string]bool{
		"a@1.0::I/x": true, "a@1.2::I/x": true,
		"a@1.3::I/x": false, "a@2.0::I/x": false, "a@0.2::I/x": false, "a@1.2::J/x": false, "a@1.2::I/y": false,
	} {
		if _, got := m.Lookup(name(t, text)); got != want {
			t.Errorf("Lookup(%s) found = %v", text, got)
		}
	}
	d, _ := m.Lookup(name(t, "both@1.0::I/x"))
	if !d.Passthrough || !strings.HasSuffix(d.Position.String(), systemMain+":3:4") {
		t.Errorf("want the framework's declaration first, got %+v", d)
	}
}

func TestOnlyARootWithoutFilesHasNoManifest(t *testing.T) {
	if m, _ := load(t, nil, nil); len(m.Files()) != 0 {
		t.Errorf("an empty root has %v", m.Files())
	}
	root := testkit.Files{vendorDir + "broken": "<"}.Tree(t)
	testkit.Must(t, syscall.Mkfifo(filepath.Join(root, vendorDir, "fifo"), 0o644))
	m, problems := vintf.Load(root, func(string) string { return "" })
	if len(m.Files()) != 2 || codes(problems.Diagnostics) != "broken:manifest-syntax fifo:manifest-unreadable" {
		t.Errorf("files %v, problems:\n%s", m.Files(), problems.Diagnostics)
	}
}

func TestCorpus(t *testing.T) {
	corpus := testkit.Corpus(t)
	files := 0
	testkit.Must(t, filepath.WalkDir(corpus, func(path string, _ fs.DirEntry, err error) error {
		if err != nil || filepath.Ext(path) != ".xml" {
			return err
		}
		files++
		content, err := os.ReadFile(path)
		if problems := vintf.CheckFile(path, content); problems.Diagnostics.HasErrors() || len(problems.Android) > 0 {
			t.Errorf("%s\n%s", problems.Diagnostics, problems.Android)
		} else if len(problems.Diagnostics) > 0 {
			t.Log(problems.Diagnostics)
		}
		return err
	}))
	if files != 189 {
		t.Errorf("read %d manifests, want 189", files)
	}

	m, problems := vintf.Load(filepath.Join(corpus, "device"), func(name string) string {
		return map[string]string{"ro.boot.product.hardware.sku": "G013B"}[name]
	})
	if len(problems.Diagnostics)+len(problems.Android) > 0 {
		t.Errorf("%s\n%s", problems.Diagnostics, problems.Android)
	}
	for _, text := range []string{
		"android.hardware.vibrator@1.0::IVibrator/default",
		"android.hardware.secure_element@1.0::ISecureElement/eSE1",
	} {
		if _, ok := m.Lookup(name(t, text)); !ok {
			t.Errorf("the device does not declare %s", text)
		}
	}
}

func TestAIDLIsKeptApartFromHIDL(t *testing.T) {
	t.Parallel()
	m, problems := load(t, testkit.Files{
		vendorMain: device(one("a"),
			`<hal format="aidl"><name>a</name><version>1</version><version>2</version><fqname>IB/x</fqname></hal>`,
			`<hal format="aidl"><name>gone</name><fqname>I/x</fqname></hal>`),
		vendorDir + "b.xml": "/* Android passes over this. */\n" + device(
			`<hal format="aidl"><name>a</name><interface><name>IA</name><instance>in/0</instance></interface></hal>`,
			`<hal format="aidl" override="true"><name>gone</name></hal>`),
	}, nil)
	if len(problems.Diagnostics) != 1 || problems.Diagnostics.HasErrors() {
		t.Errorf("want one warning, got: %s", problems.Diagnostics)
	}
	if all := m.AIDL(); names(m) != "a@1.0::I/x" || len(all) != 2 || all[0].Name != "a.IA/in/0" {
		t.Errorf("HIDL: %s; AIDL: %v", names(m), all)
	}
	if d, found := m.LookupAIDL("a.IB/x"); !found || d.Position.Line != 3 {
		t.Errorf("a.IB/x is %v", d)
	}
}
