package fqname

import (
	"strings"
	"testing"
)

func TestParse(t *testing.T) {
	got, err := ParseInstance("a.b_2@1.20::IFoo/legacy/0")
	want := Name{Package: "a.b_2", Version: Version{1, 20}, Interface: "IFoo", Instance: "legacy/0"}
	if got != want || err != nil {
		t.Errorf("got %#v, %v", got, err)
	}
	for text, cause := range map[string]string{
		"a.b::IFoo":        "no @version",
		"a..b@1.0::IFoo":   `package "a..b"`,
		"a.2b@1.0::IFoo":   `package "a.2b"`,
		"a@1::IFoo":        `version "1"`,
		"a@1.00::IFoo":     `version "1.00"`,
		"a@+1.0::IFoo":     `version "+1.0"`,
		"a@1.0:IFoo":       `version "1.0:IFoo"`,
		"a@1.0::":          `interface ""`,
		"a@1.0/default":    "no interface",
		"a@1.0::IFoo/":     "instance is empty",
		"a@1.0":            "is not PACKAGE@MAJOR.MINOR::INTERFACE",
		"a@1.0::IFoo/more": "is not PACKAGE@MAJOR.MINOR::INTERFACE",
	} {
		if _, err := ParseInterface(text); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: got %v, want %q", text, err, cause)
		}
	}
}

func TestServes(t *testing.T) {
	server, _ := Parse("a@1.2::IFoo/x")
	for text, want := range map[string]bool{
		"a@1.0::IFoo/x": true, "a@1.2::IFoo/x": true,
		"a@1.3::IFoo/x": false, "a@2.0::IFoo/x": false, "a@1.0::IFoo/y": false, "a@1.0::IBar/x": false, "b@1.0::IFoo/x": false,
	} {
		if client, _ := Parse(text); server.Serves(client) != want {
			t.Errorf("serves %s: want %v", text, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("a.b@1.0::IFoo/x/y")
	f.Add("a@0.10")
	f.Fuzz(func(t *testing.T, text string) {
		if name, err := Parse(text); err == nil && name.String() != text {
			t.Errorf("%q prints as %q", text, name)
		}
	})
}
