package vintf_test

import (
	"encoding/binary"
	"fmt"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/halinit/halinit/internal/manager/vintf"
	"github.com/halinit/halinit/internal/testkit"
)

// mistakes pairs a file with the start of its only diagnostic.
var mistakes = [][2]string{
	{"", "m: error: bad XML: the file has no element"},
	{"\n  hello", "m:2:3: error: bad XML: text outside"},
	{"<manifest>\n <hal>\n", "m:2:2: error: bad XML: <hal> is never closed"},
	{"<manifest>\n<hal></manifest>", "m:2:6: error: bad XML: element <hal> closed by </manifest>"},
	{"<manifest>\n<!-- “x” </manifest>", "m:2:1: error: bad XML: this comment is never closed"},
	{device() + device(), "m:4:1: error: bad XML: <manifest> follows the end"},
	{strings.Repeat("<a>", 33), "m:1:97: error: bad XML: elements are nested deeper than the limit of 32"},
	{"<manifest version=“1.0”/>", "m:1:19: error: bad XML: found a curly quote"},
	{"<manifest\u00a0version='1.0'/>", "m:1:10: error: bad XML: found a no-break space"},
	{"\x00\x01\x02", "m: error: not a text file"},
	{"<compatibility-matrix/>", "m:1:1: error: expected <manifest>, found <compatibility-matrix>"},
	{manifest(`type="device"`), "m:1:1: error: <manifest> has no version"},
	{manifest(`version="1.0"`), "m:1:1: error: <manifest> has no type"},
	{manifest(`version="9.1" type="device"`), "m:1:1: error: manifest version 9.1 is newer than 9.0"},
	{manifest(`version="1.0" type="Device"`), `m:1:1: error: type "Device" is not one of device, framework; did you mean "device"?`},
	{manifest(`version="1.0" type="device" target-level="S"`), `m:1:1: error: target-level "S"`},
	{device("<hal><name>a</name><fqname>@1.0::I/x</fqname></hal>"), "m:2:1: error: a HIDL entry needs <transport>"},
	{device(strings.Replace(one("a"), "hwbinder", "passthrough", 1)), "m:2:21: error: passthrough needs an arch"},
	{device(strings.Replace(one("a"), "<transport", `<transport arch="64"`, 1)), "m:2:21: error: hwbinder takes no arch"},
	{device(strings.Replace(one("a"), "hwbinder", "hwbindr", 1)), `m:2:21: error: transport "hwbindr"`},
	{device(hal(`format="native"`, "a")), "m:2:36: error: a native entry takes no <transport>"},
	{strict(hal(`format="aidl"`, "a", "<fqname>I/x</fqname>")), "m:2:34: error: an AIDL entry takes no transport"},
	{device(one("a@1.0")), `m:2:7: error: "a@1.0" is not a package name`},
	{device(hal("", "a", "<fqname>a@1.0::I/x</fqname>")), `m:2:52: error: <fqname> "a@1.0::I/x" is not of the form`},
	{device(hal("", "a", "@1.0::I/x\u00a0")), `m:2:52: error: "@1.0::I/x\u00a0" has a no-break space`},
	{device(hal("", "a", "@1.0::I/caf\xe9")), "m:2:52: error: \"@1.0::I/caf\uFFFD\" has text that is not UTF-8"},
	{device(hal("", "a", "<version>1</version>")), `m:2:52: error: version "1" is not MAJOR.MINOR`},
	{device(hal("", "a")), "m:2:1: warning: this entry declares no instance of a"},
	{strict(hal("", "a")), "m:2:1: error: this entry declares no instance of a"},
	{strict(one("a"), one("a")), "m:3:52: error: a::I/x is declared already at m:2"},
	{device(hal(`overide="true"`, "a", "@1.0::I/x")), `m:2:1: warning: <hal> has no attribute "overide", so it is ignored; did you mean "override"?`},
	{device(hal("", "a", "@1.0::I/x", "<fqnam/>")), `m:2:78: warning: <fqnam> means nothing inside <hal>, so it is ignored; did you mean "fqname"?`},
	{
		device(hal("", "a", "<version>1.0</version><interface><name>I</name><instance>x</instance>\n<instance>x</instance></interface>")),
		`m:3:1: error: instance "x" is listed twice`,
	},
	{
		device(hal("", "a", "@1.0::I/x", "<interface><name>J</name><instance>x</instance></interface>")),
		"m:2:78: warning: interface J is not declared, because the entry has no <version>",
	},
}

func TestMistakes(t *testing.T) {
	for _, test := range mistakes {
		got := vintf.CheckFile("m", []byte(test[0])).Diagnostics
		if len(got) != 1 || !strings.HasPrefix(got.String(), test[1]) {
			t.Errorf("%s\n got: %s\nwant: %s", test[0], got, test[1])
		}
	}
}

func TestAManifestFromALaterAndroid(t *testing.T) {
	m, problems := load(t, testkit.Files{vendorMain: manifest(`version="8.0" type="device"`, one("a"))}, nil)
	if len(m.Declarations()) != 1 || len(problems.Diagnostics) > 0 || problems.Android.HasErrors() {
		t.Errorf("declares %q with %+v", names(m), problems)
	}
	testkit.Contains(t, problems.Android.String(), "Android 14.0 and earlier refuse")
}

func TestLimitOnCombinations(t *testing.T) {
	var versions, instances strings.Builder
	for i := range 400 {
		fmt.Fprintf(&versions, "<version>%d.0</version>", i)
		fmt.Fprintf(&instances, "<instance>i%d</instance>", i)
	}
	text := device(hal("", "a", versions.String(), "<interface><name>I</name>", instances.String(), "</interface>"))
	if got := codes(vintf.CheckFile("m", []byte(text)).Diagnostics); got != "m:manifest-limit" {
		t.Errorf("got %s", got)
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	clean := device(one("a"))
	utf16LE, err := binary.Append(nil, binary.LittleEndian,
		utf16.Encode([]rune("\uFEFF<?xml version='1.0' encoding='UTF-16'?>"+clean)))
	testkit.Must(t, err)
	for how, test := range map[string]struct{ text, android string }{
		"byte-order mark":  {text: "\uFEFF" + clean},
		"CRLF":             {text: strings.ReplaceAll(clean, "\n", "\r\n")},
		"no final newline": {text: strings.TrimSpace(clean)},
		"GBK comment":      {text: "<?xml version='1.0' encoding='GBK'?><!-- \xba\xec\xcd\xe2 -->" + clean},
		"ruled comment":    {text: "<!-- ------ <hal> ------ -->" + clean},
		"UTF-16":           {string(utf16LE), "manifest.xml:android-manifest-encoding"},
		"padded value":     {device(one("\ta ")), "manifest.xml:android-manifest-space"},
	} {
		m, problems := load(t, testkit.Files{vendorMain: test.text}, nil)
		if names(m) != "a@1.0::I/x" || len(problems.Diagnostics) > 0 || codes(problems.Android) != test.android {
			t.Errorf("%s: declares %q with %+v", how, names(m), problems)
		} else if line := m.Declarations()[0].Position.Line; line != 2 {
			t.Errorf("%s: declared at line %d, want 2", how, line)
		}
	}
}

func FuzzCheckFile(f *testing.F) {
	for _, test := range mistakes {
		f.Add([]byte(test[0]))
	}
	f.Fuzz(func(t *testing.T, content []byte) {
		for _, d := range vintf.CheckFile("m", content).Diagnostics {
			if d.File != "m" || d.Code == "" || d.Line > len(content)+1 || d.Column > len(content)+1 {
				t.Errorf("misplaced diagnostic %+v", d)
			}
		}
	})
}
