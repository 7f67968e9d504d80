package dynamic

import (
	"bytes"
	"encoding/json"
	"errors"
	"math/rand/v2"
	"strings"
	"testing"
	"unicode"

	"github.com/halinit/halinit/hwbinder"
	"github.com/halinit/halinit/internal/hidl"
	"github.com/halinit/halinit/internal/testkit"
)

func FuzzStringsComeBackByteForByte(f *testing.F) {
	for _, text := range []string{"", "é\x1b[2J\u202e", "\xff\x80a\xc3", "\ufffd\xfe", "\U000e0080\xff", `\udc80` + "\x80\\", "\xed\xb2\x80"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		quoted := Quote(text)
		if got, err := parseString(quoted); got != text || err != nil || !json.Valid(quoted) {
			t.Errorf("%q became %s, and then %q, %v", text, quoted, got, err)
		}
	})
}

func TestUnionsComeBackBitForBit(t *testing.T) {
	t.Parallel()
	iface, err := hidl.ParseDeclarations([]string{`package a@1.0; interface IA {
		union Inner { bool[4] flags; float real; };
		union Outer { uint8_t[8] bytes; Inner inner; double real; int16_t small; bool flag; };
		f(Outer value); };`})
	testkit.Must(t, err)
	fields := iface.Methods[0].Args
	random := rand.New(rand.NewPCG(1, 2))
	for range 500 {
		raw := make([]byte, 8)
		for i := range raw {
			raw[i] = []byte{0, 1, 0x7f, 0xf8, 0xff, byte(random.Uint32())}[random.IntN(6)] // NaNs are common.
		}
		sent, again := hwbinder.NewParcel(), hwbinder.NewParcel()
		copy(sent.WriteBuffer(8).Bytes(0, 8), raw)
		text, err := Decoder{}.Read(sent, fields)
		testkit.Must(t, errors.Join(err, Encoder{}.Write(again, fields, text)))
		if got := again.ReadBuffer(8).Bytes(0, 8); !bytes.Equal(got, raw) {
			t.Fatalf("%x became %s, and then %x", raw, text, got)
		}
	}
}

func TestAPeerCannotPutControlCodesIntoALine(t *testing.T) {
	t.Parallel()
	const evil = "a\x1b[2J\n\u009b\u202e\xff"
	call := Call{Interface: evil, Instance: evil, Method: "m", Args: Quote(evil), Err: errors.New(evil)}
	for _, line := range [][]byte{call.AppendText(nil), call.AppendJSON(nil)} {
		if text := strings.TrimSuffix(string(line), "\n"); strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsPrint(r) || r == unicode.ReplacementChar }) {
			t.Errorf("%q", text)
		}
	}
	if !json.Valid(call.AppendJSON(nil)) {
		t.Errorf("not JSON: %s", call.AppendJSON(nil))
	}
}
