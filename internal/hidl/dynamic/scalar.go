package dynamic

import (
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/halinit/halinit/internal/hidl"
	"github.com/halinit/halinit/internal/text/suggest"
)

// parseScalar returns the bits of a bool, number, enum or bitfield. A JSON
// string holds what a JSON number cannot: 0x1f, NaN, or the names of values.
func parseScalar(t *hidl.Type, value json.RawMessage) (uint64, error) {
	text := string(value)
	if isNull(value) {
		return 0, nil
	}
	_ = json.Unmarshal(value, &text) // Anything but a string stays as written.

	enum := t
	if t.Kind == hidl.Bitfield {
		enum = t.Elem.Underlying()
	}
	bits, ok := parseNumber(t.Scalar(), text)
	switch {
	case ok:
		return bits, nil
	case enum.Kind == hidl.Enum:
		return parseNames(enum, text)
	}
	return 0, mismatch(value, "a value of "+t.Kind.String())
}

func parseNumber(kind hidl.Kind, text string) (bits uint64, ok bool) {
	base := 10 // A zero in front does not make it octal.
	if strings.HasPrefix(strings.TrimPrefix(text, "-"), "0x") {
		base = 0
	} else if kind != hidl.Float && kind != hidl.Double {
		text = plainWhole(text)
	}
	switch {
	case kind == hidl.Bool && text == "true":
		return 1, true
	case kind == hidl.Bool:
		return 0, text == "false"
	case kind == hidl.Float:
		f, err := strconv.ParseFloat(text, 32)
		return uint64(math.Float32bits(float32(f))), err == nil
	case kind == hidl.Double:
		f, err := strconv.ParseFloat(text, 64)
		return math.Float64bits(f), err == nil
	case kind.IsSigned():
		n, err := strconv.ParseInt(text, base, 8*kind.Size())
		return uint64(n), err == nil
	}
	n, err := strconv.ParseUint(text, base, 8*kind.Size())
	return n, err == nil
}

// plainWhole spells a whole number such as 38000.0 or 1e3, as scripts write them, in digits
// alone. From 2^53 on, it may have been rounded on its way, and stays as it is.
func plainWhole(text string) string {
	if !strings.ContainsAny(text, ".eE") {
		return text
	}
	if f, err := strconv.ParseFloat(text, 64); err == nil && f == math.Trunc(f) && math.Abs(f) < 1<<53 {
		return strconv.FormatInt(int64(f), 10)
	}
	return text
}

// parseNames reads "A" or "A|B".
func parseNames(enum *hidl.Type, text string) (bits uint64, err error) {
	values := enum.AllValues()
	names := make([]string, len(values))
	for i, value := range values {
		names[i] = value.Name
	}
	for name := range strings.SplitSeq(text, "|") {
		i := slices.Index(names, strings.TrimSpace(name))
		if i < 0 {
			return 0, noSuch(enum.Name, name, names)
		}
		bits |= values[i].Const.Bits
	}
	return bits, nil
}

func noSuch(owner, name string, names []string) error {
	if hint := suggest.Hint(name, slices.Values(names)); hint != "" || len(names) == 0 {
		return fmt.Errorf("%s has no %q%s", owner, name, hint)
	}
	return fmt.Errorf("%s has no %q, but %s", owner, name, strings.Join(names, ", "))
}

// appendScalar is the reverse of parseScalar. It ignores bits beyond the type's size.
func appendScalar(out []byte, t *hidl.Type, bits uint64) []byte {
	switch t.Kind {
	case hidl.Bool:
		return strconv.AppendBool(out, uint8(bits) != 0)
	case hidl.Float:
		return appendFloat(out, float64(math.Float32frombits(uint32(bits))), 32)
	case hidl.Double:
		return appendFloat(out, math.Float64frombits(bits), 64)
	default:
	}
	number := hidl.Const{Bits: bits}.As(t.Scalar())
	for _, value := range t.AllValues() {
		if value.Const == number {
			return appendString(out, value.Name)
		}
	}
	return append(out, number.String()...)
}

func appendFloat(out []byte, f float64, size int) []byte {
	text := strconv.FormatFloat(f, 'g', -1, size)
	if math.IsNaN(f) || math.IsInf(f, 0) {
		return appendString(out, text)
	}
	return append(out, text...)
}
