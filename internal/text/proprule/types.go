package proprule

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
)

// TypeNames lists the types that property_contexts can give a property.
var TypeNames = []string{"string", "bool", "int", "uint", "double", "size", "enum"}

// Type is what a line of property_contexts says.
type Type struct {
	Label  string   // SELinux's, which is only shown
	Name   string   // one of TypeNames; "" leaves the type of a shorter prefix in force
	Values []string // of an enum
	Origin string   // file and line
}

// Types maps properties to their types. The zero value and nil allow everything.
type Types struct {
	exact, prefixes map[string]Type
	lengths         []int // of the prefixes, ascending and distinct
}

// Add gives a type to one name, or to all that start with it. If that was done
// before, it changes nothing and returns the earlier type.
func (t *Types) Add(name string, exact bool, typ Type) (earlier Type, added bool) {
	if t.exact == nil {
		t.exact, t.prefixes = map[string]Type{}, map[string]Type{}
	}
	table := t.prefixes
	if exact {
		table = t.exact
	}
	if earlier = table[name]; earlier.Name != "" {
		return earlier, false
	}
	typ.Label = cmp.Or(earlier.Label, typ.Label)
	table[name] = typ
	if at, known := slices.BinarySearch(t.lengths, len(name)); !exact && !known {
		t.lengths = slices.Insert(t.lengths, at, len(name))
	}
	return Type{}, true
}

// Check returns an error that matches [ErrInvalidValue] if value is not of the
// property's type. The empty value, which clears a property, is of every type.
func (t *Types) Check(name, value string) error {
	if t == nil || value == "" {
		return nil
	}
	typ := t.Of(name)
	if expected := typ.mismatch(value); expected != "" {
		return fmt.Errorf("%w: %s gives it the type %s; expected %s, found %.100q",
			ErrInvalidValue, typ.Origin, typ.Name, expected, value)
	}
	return nil
}

// Of prefers an exact entry, then the longest prefix, and then Android's defaults.
func (t *Types) Of(name string) Type {
	typ := t.exact[name]
	for _, length := range slices.Backward(t.lengths) {
		typ = typ.or(t.prefixes[name[:min(length, len(name))]])
	}
	return typ.or(Type{Label: "u:object_r:default_prop:s0", Name: "string"})
}

// or fills in what t leaves open.
func (t Type) or(wider Type) Type {
	if wider.Label = cmp.Or(t.Label, wider.Label); t.Name == "" {
		return wider
	}
	t.Label = wider.Label
	return t
}

// String spells the type as property_contexts does.
func (t Type) String() string { return strings.Join(append([]string{t.Name}, t.Values...), " ") }

// String returns the text of a property_contexts file that says the same.
func (t *Types) String() string {
	if t == nil {
		return ""
	}
	var text strings.Builder
	write := func(match string, table map[string]Type) {
		for _, name := range slices.Sorted(maps.Keys(table)) {
			fmt.Fprintln(&text, cmp.Or(name, "*"), table[name].Label, match, table[name])
		}
	}
	write("exact", t.exact)
	write("prefix", t.prefixes)
	return text.String()
}

// mismatch describes what the type expects, or returns "" if value is that.
func (t Type) mismatch(value string) (expected string) {
	ok := true
	switch t.Name {
	case "bool":
		expected, ok = "true, false, 1 or 0", slices.Contains([]string{"true", "false", "1", "0"}, value)
	case "int":
		digits, base := splitBase(value)
		_, err := strconv.ParseInt(digits, base, 64)
		expected, ok = "a whole number of 64 bits", err == nil
	case "uint":
		digits, base := splitBase(strings.TrimPrefix(value, "+"))
		_, err := strconv.ParseUint(digits, base, 64)
		expected, ok = "a whole number of 64 bits, not negative", err == nil
	case "double":
		_, err := strconv.ParseFloat(value, 64)
		expected, ok = "a number", err == nil && !strings.Contains(value, "_")
	case "size":
		digits := strings.TrimRight(value, "kmg")
		expected, ok = "digits followed by k, m or g", len(digits) == len(value)-1 && isDecimal(digits)
	case "enum":
		expected, ok = "one of "+strings.Join(t.Values, ", "), slices.Contains(t.Values, value)
	}
	if ok {
		return ""
	}
	return expected
}

// splitBase reads numbers as Android does: hexadecimal after 0x, and otherwise decimal.
func splitBase(number string) (digits string, base int) {
	if digits, ok := strings.CutPrefix(strings.ToLower(number), "0x"); ok && !strings.ContainsAny(digits, "+-") {
		return digits, 16
	}
	return number, 10
}

func isDecimal(s string) bool { return s != "" && strings.Trim(s, "0123456789") == "" }
