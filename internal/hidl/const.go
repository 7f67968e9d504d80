package hidl

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
)

// Const is an integer of one of C's types, and computes as C does.
type Const struct {
	Kind Kind
	Bits uint64 // extended to 64 bits, with the sign if Kind has one
}

func (c Const) String() string {
	if c.Kind.IsSigned() {
		return strconv.FormatInt(int64(c.Bits), 10)
	}
	return strconv.FormatUint(c.Bits, 10)
}

// As converts c to another integer kind, dropping the bits that do not fit.
func (c Const) As(kind Kind) Const {
	spare := 64 - 8*kind.Size()
	switch {
	case kind == Bool:
		return truth(c.Bits != 0)
	case kind.IsSigned():
		return Const{kind, uint64(int64(c.Bits<<spare) >> spare)}
	}
	return Const{kind, c.Bits << spare >> spare}
}

// fitsIn reports whether c has no more bits than kind. The sign may differ,
// since -1 and ~0 are usual ways to set every bit of an unsigned number.
func (c Const) fitsIn(kind Kind) bool {
	beyond := int64(c.Bits) >> (8 * kind.Size())
	return beyond == 0 || beyond == -1
}

func truth(holds bool) Const {
	if holds {
		return Const{Bool, 1}
	}
	return Const{Bool, 0}
}

// parseLiteral gives a literal the first type that C would find it to fit.
func parseLiteral(text string) (Const, error) {
	lower := strings.ToLower(text)
	digits := strings.TrimRight(lower, "ul")
	long, unsigned := strings.Contains(lower[len(digits):], "l"), strings.Contains(lower[len(digits):], "u")
	digits, hex := strings.CutPrefix(digits, "0x")
	base := 10 // Even after a zero: hidl-gen has no octal.
	if hex {
		base = 16
	}
	bits, err := strconv.ParseUint(digits, base, 64)
	if errors.Is(err, strconv.ErrRange) {
		return Const{}, fmt.Errorf("%s does not fit in 64 bits", text)
	}
	if err != nil {
		return Const{}, fmt.Errorf("%s is not a decimal or hexadecimal integer", text)
	}
	kind := Int64
	switch {
	case !long && !unsigned && bits <= math.MaxInt32:
		kind = Int32
	case !long && (unsigned || hex) && bits <= math.MaxUint32:
		kind = Uint32
	case unsigned, !long && hex && bits > math.MaxInt64:
		kind = Uint64
	}
	return Const{kind, bits}, nil
}

func (c Const) unary(op string) Const {
	switch op {
	case "-":
		c.Bits = -c.Bits
	case "~":
		c.Bits = ^c.Bits
	case "!":
		c.Bits = truth(c.Bits == 0).Bits
	}
	return c.As(c.Kind)
}

func (c Const) binary(op string, d Const) (Const, error) {
	switch op {
	case "&&":
		return truth(c.Bits != 0 && d.Bits != 0), nil
	case "||":
		return truth(c.Bits != 0 || d.Bits != 0), nil
	case "<<":
		return c.shiftLeft(int64(d.Bits)), nil
	case ">>":
		return c.shiftLeft(-int64(d.Bits)), nil
	}
	kind := max(c.Kind, d.Kind, Int32)
	c, d = c.As(kind), d.As(kind)
	switch op {
	case "+":
		c.Bits += d.Bits
	case "-":
		c.Bits -= d.Bits
	case "*":
		c.Bits *= d.Bits
	case "&":
		c.Bits &= d.Bits
	case "|":
		c.Bits |= d.Bits
	case "^":
		c.Bits ^= d.Bits
	case "/", "%":
		return c.divide(op, d)
	default:
		return c.compare(op, d), nil
	}
	return c.As(kind), nil
}

func (c Const) divide(op string, d Const) (Const, error) {
	if d.Bits == 0 {
		return Const{}, errors.New("division by zero")
	}
	quotient := c.Bits / d.Bits
	if c.Kind.IsSigned() {
		quotient = uint64(int64(c.Bits) / int64(d.Bits))
	}
	if op == "%" {
		return Const{Bits: c.Bits - quotient*d.Bits}.As(c.Kind), nil
	}
	return Const{Bits: quotient}.As(c.Kind), nil
}

func (c Const) compare(op string, d Const) Const {
	order := cmp.Compare(c.Bits, d.Bits)
	if c.Kind.IsSigned() {
		order = cmp.Compare(int64(c.Bits), int64(d.Bits))
	}
	if op == "!=" {
		return truth(order != 0)
	}
	// An operator holds if it has the symbol for the order found.
	return truth(strings.IndexByte(op, "<=>"[order+1]) >= 0)
}

// shiftLeft shifts right for a negative count. A count beyond the width wraps
// around: C leaves that open, but hidl-gen's result is in frozen interfaces.
func (c Const) shiftLeft(count int64) Const {
	c = c.As(max(c.Kind, Int32))
	count %= int64(8 * c.Kind.Size())
	switch {
	case count >= 0:
		c.Bits <<= count
	case c.Kind.IsSigned():
		c.Bits = uint64(int64(c.Bits) >> -count)
	default:
		c.Bits >>= -count
	}
	return c.As(c.Kind)
}
