package proprule_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/halinit/halinit/internal/text/proprule"
)

func TestCheck(t *testing.T) {
	x := func(n int) string { return strings.Repeat("x", n) }
	for _, c := range []struct {
		name, value string
		kind        error
		says        string
	}{
		{"a", "", nil, ""},
		{"Az09_-@:.b", x(91), nil, ""},
		{"ro.long", x(65535), nil, ""},
		{"ctl.interface_start", x(200), nil, ""},
		{"", "", proprule.ErrInvalidName, "empty"},
		{".a", "", proprule.ErrInvalidName, "dot"},
		{"a.", "", proprule.ErrInvalidName, "dot"},
		{"a..b", "", proprule.ErrInvalidName, "two dots"},
		{"a b", "", proprule.ErrInvalidName, `" "`},
		{"é", "", proprule.ErrInvalidName, `\u00e9`},
		{x(65536), "", proprule.ErrInvalidName, "65535"},
		{"a", x(92), proprule.ErrInvalidValue, "91"},
		{"rose", x(92), proprule.ErrInvalidValue, "91"},
		{"ro.long", x(65536), proprule.ErrInvalidValue, "65535"},
		{"a", "\xff", proprule.ErrInvalidValue, "UTF-8"},
		{"a", "b\x00", proprule.ErrInvalidValue, "NUL"},
	} {
		err := proprule.Check(c.name, c.value)
		if !errors.Is(err, c.kind) || err != nil && !strings.Contains(err.Error(), c.says) {
			t.Errorf("Check(%.20q, %.20q) = %v, want %v with %q", c.name, c.value, err, c.kind, c.says)
		}
	}
}

func TestTypes(t *testing.T) {
	for _, c := range []struct{ typ, good, bad string }{
		{"string", "x 1", ""},
		{"bool", "true false 1 0", "TRUE yes 2"},
		{"int", "0 -5 +7 0x1F 09 9223372036854775807", "1.0 x 0x-1 1_0 9223372036854775808"},
		{"uint", "0 0xff 18446744073709551615", "-1 18446744073709551616"},
		{"double", "1 -2.5 1e9", "1,5 1e999 one"},
		{"size", "1k 512m 2g", "1 k 1kb 1K -1k 1kk"},
		{"enum", "on off", "On o"},
	} {
		var types proprule.Types
		types.Add("p", true, proprule.Type{Name: c.typ, Values: []string{"on", "off"}})
		for _, value := range append(strings.Fields(c.good), "") {
			if err := types.Check("p", value); err != nil {
				t.Errorf("%s %q: %v", c.typ, value, err)
			}
		}
		for value := range strings.FieldsSeq(c.bad) {
			if err := types.Check("p", value); !errors.Is(err, proprule.ErrInvalidValue) {
				t.Errorf("%s %q: got %v, want a refusal", c.typ, value, err)
			}
		}
	}
}

func TestExactTypeWinsThenLongestPrefix(t *testing.T) {
	var types proprule.Types
	types.Add("a.b", false, proprule.Type{Name: "bool", Origin: "longer"})
	types.Add("a.", false, proprule.Type{Name: "bool", Origin: "shorter"})
	types.Add("a.b", true, proprule.Type{Name: "bool", Origin: "exact"})
	for name, origin := range map[string]string{"a.b": "exact", "a.bc": "longer", "a.c": "shorter"} {
		if err := types.Check(name, "x"); err == nil || !strings.Contains(err.Error(), origin) {
			t.Errorf("%s: got %v, want the %s entry", name, err, origin)
		}
	}
	if err := types.Check("a", "x"); err != nil {
		t.Errorf("a name with no entry: %v", err)
	}
}
