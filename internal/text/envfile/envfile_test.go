package envfile_test

import (
	"strings"
	"testing"

	"github.com/halinit/halinit/internal/testkit"
	"github.com/halinit/halinit/internal/text/envfile"
)

// read returns the variables as NAME=VALUE, joined by "|".
func read(text string) (string, error) {
	variables, err := envfile.Read("app.env", strings.NewReader(text), func(name string) (string, bool) {
		value, set := map[string]string{"OUT": "side", "EMPTY": ""}[name]
		return value, set
	})
	var entries []string
	for _, v := range variables {
		entries = append(entries, v.Name+"="+v.Value)
	}
	return strings.Join(entries, "|"), err
}

func TestValues(t *testing.T) {
	t.Parallel()
	for text, want := range map[string]string{
		"":                                       "",
		"\uFEFF# top\r\nexport A=\"x y\"\r\nB=2": "A=x y|B=2",
		"\xff\xfeA\x00=\x001\x00\r\x00\n\x00":    "A=1",
		"  A = b c  \n\n\tB: d\nC=\nexport=1":    "A=b c|B=d|C=|export=1",
		"a.b-c[0]=x=y\nexported=caf\xe9":         "a.b-c[0]=x=y|exported=caf\xe9",
		"A=v # note\nB=v#w\nC='v # w' # note":    "A=v|B=v#w|C=v # w",
		"OUT\nUNSET\nexport EMPTY":               "OUT=side|EMPTY=",
		"A=\"two\r\nlines\"\r\nB='and\nmore'":    "A=two\nlines|B=and\nmore",
		`A='it\'s $OUT \n\\'`:                    `A=it's $OUT \n\\`,
		`A="\"\t\\n\$OUT\q\0101\\"`:              "A=\"\t\\n$OUT\\qA\\",
		`A=C:\new\"x"`:                           `A=C:\new\"x"`,
		"a=1\nB=$a${a}$OUT.$NONE.":               "a=1|B=11side..",
		"OUT=file\nB=$OUT":                       "OUT=file|B=side",
		"A=$$OUT $ $1 ^a$":                       "A=$OUT $ $1 ^a$",
		"A=${EMPTY:-d},${EMPTY-d},${NONE-d}":     "A=d,,d",
		"A=${EMPTY:+r},${EMPTY+r},${NONE+r}":     "A=,r,",
		"A=${NONE:-${NONE:-{$OUT}}}${OUT:?gone}": "A={side}side",
	} {
		if got, err := read(text); got != want || err != nil {
			t.Errorf("%q gave %q, %v; want %q", text, got, err, want)
		}
	}
}

func TestErrorsNameTheLineAndNoValue(t *testing.T) {
	t.Parallel()
	for text, says := range map[string]string{
		"A='1\n2'\nmy secret=1": "app.env:3: expected NAME=VALUE",
		"secret!":               "app.env:1: expected NAME=VALUE",
		"=secret":               "app.env:1: expected NAME=VALUE",
		"\n\nA=\"secret\nB=1\n": "app.env:3: the quote",
		"A='x'secret":           "app.env:1: only a comment",
		"A=${secret":            "app.env:1: a ${ is not closed",
		"A=${secret!}":          "app.env:1: a ${ is not closed",
		"A=${EMPTY:?secret}":    "app.env:1: it requires the variable EMPTY",
		`A="secret\0000"`:       "app.env:1: a value cannot hold a NUL",
		"A=1\nB=secret\x00":     "line 2 has a NUL byte",
		"A=secret" + strings.Repeat("\nA=$A$A", 60): "app.env:16: the value is longer",
		strings.Repeat("A=secret\n", 10_001):        "app.env:10001: the limit is",
		strings.Repeat("#", envfile.MaxSize+1):      "larger than the limit of 1 MiB",
	} {
		_, err := read(text)
		if err == nil || strings.Contains(err.Error(), "secret") {
			t.Fatalf("%.40q gave %v", text, err)
		}
		testkit.Contains(t, err.Error(), says)
	}
}

func FuzzRead(f *testing.F) {
	f.Add("export A=\"x\\n${B:-$C}\" # c\nD='e'\nF")
	f.Fuzz(func(t *testing.T, text string) {
		if got, err := read(text); err == nil && strings.Contains(got, "\x00") {
			t.Errorf("%q gave a NUL byte", text)
		}
	})
}
