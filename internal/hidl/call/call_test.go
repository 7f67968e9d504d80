package call

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/halinit/halinit/hwbinder"
	base "github.com/halinit/halinit/interfaces/base/v1_0"
	"github.com/halinit/halinit/internal/hidl"
	"github.com/halinit/halinit/internal/hidl/dynamic"
	"github.com/halinit/halinit/internal/testkit"
	"github.com/halinit/halinit/internal/testkit/everything"
	"github.com/halinit/halinit/internal/text/fqname"
)

func requestTo(object *hwbinder.Binder, method string, args ...string) Request {
	name, _ := fqname.Parse("halinit.everything@1.1::IEcho/default")
	return Request{Instance: name, Method: method, Args: args, Get: func(context.Context, string, string) (*base.IBaseProxy, error) {
		return base.AsIBase(object), nil
	}, Keep: (*hwbinder.Binder).Release}
}

func echo(method string, args ...string) Request {
	return requestTo(everything.Echo().Binder(), method, args...)
}

// foreign is a server that was not built with halgen, and describes itself with text if that is set.
type foreign struct{ text string }

func (f foreign) Transact(ctx context.Context, code uint32, req, rep *hwbinder.Parcel) error {
	switch {
	case code != 0x0f48414c:
		return everything.Echo().Binder().Handler().Transact(ctx, code, req, rep)
	case f.text == "":
		return hwbinder.ErrPermissionDenied // As libgbinder's servers often do.
	}
	rep.WriteOK()
	rep.WriteUint64(1)
	rep.WriteString(f.text)
	return nil
}

const everythingJSON = `{"scalars":{"yes":true,"i8":-8,"u16":16,"u8":8,"i32":-32,"i16":-16,"f64":6.4,"u32":32,"i64":-64,"f32":3.2,` +
	`"u64":18446744073709551615,"shade":"WHITE","flags":3},"empty":{},"text":"é\"\n\u001b\u202e","bytes":[0,255],"bools":[true,false],` +
	`"shades":["RED",9],"table":[["a"],[]],"pairs":[["b","c"]],"grid":[["",""],["d",""],["","e"]],"matrix":[[1,2,3,4],[5,6,7,8]],` +
	`"lists":[[],[-1]],%s,"choices":[{"none":{}},{"points":[{"x":1,"y":2}]},{"small":{"wide":300}}],` +
	`"tree":{"label":"r","children":[{"label":"l","children":[]}]}}`

func TestResults(t *testing.T) {
	inherited, err := unix.Open(os.DevNull, unix.O_RDONLY, 0)
	testkit.Must(t, err)
	defer unix.Close(inherited)
	const noQueue = `{"grantors":[],"handle":null,"quantum":0,"flavor":0}`
	const queue = `{"grantors":[{"flags":1,"fdIndex":2,"offset":8,"extent":9}],"handle":null,"quantum":8,"flavor":1}`

	roots, err := hidl.ParseRoots([]string{"halinit.everything:../../testkit/everything"})
	testkit.Must(t, err)
	for _, c := range []struct {
		request Request
		want    string
	}{
		{
			echo("scalars", "true", "-128", "0xffff", "-9223372036854775808", "NaN", "1e300", "RED", "READ|SHARE"),
			`{"yes":true,"i8":-128,"u16":65535,"i64":-9223372036854775808,"f32":"NaN","f64":1e+300,"shade":"RED","flags":32769}`,
		},
		{
			echo("everything", fmt.Sprintf(everythingJSON, `"overlay":{"point":{"x":258,"y":3}}`)),
			`{"value":` + fmt.Sprintf(everythingJSON, `"overlay":{"low":2,"point":{"x":258,"y":3},"words":[258,0,3,0,0]}`) + `}`,
		},
		{
			echo("containers", "42", " [1, -2]", `[{"label":"x"}]`, "null", "[1,2,3]"),
			`{"text":"42","numbers":[1,-2],"trees":[{"label":"x","children":[]}],"pair":["",""],"bytes":[1,2,3]}`,
		},
		{
			echo("resources", fmt.Sprintf(`{"fds":[%d],"ints":[7]}`, inherited), `{"size":5,"name":"ashmem"}`, queue, `{"many":[null,{}]}`),
			`{"single":{"files":["/dev/null"],"ints":[7]},"region":{"handle":null,"size":5,"name":"ashmem"},"queue":` + queue +
				`,"more":{"single":null,"many":[null,{"files":[],"ints":[]}],"region":{"handle":null,"size":0,"name":""},"queue":` + noQueue + `,"broadcast":` + noQueue + `}}`,
		},
		{
			echo("objects", "null", `["a@1.0::IAny/default",null]`, `{"priority":-1,"target":{"listener":null},"notes":["n"]}`),
			`{"one":null,"many":["halinit.everything@1.1::IEcho",null],"envelope":{"priority":-1,"target":{"listener":null},"notes":["n"],"sender":null}}`,
		},
		{echo("point", `{"flat":{"y":2},"z":3}`), `{"value":{"flat":{"x":0,"y":2},"z":3}}`},
		{echo("tell", "null", "hello"), `{}`},
		{echo("interfaceDescriptor"), `{"descriptor":"halinit.everything@1.1::IEcho"}`},
	} {
		for _, c.request.Roots = range [][]hidl.Root{nil, roots} {
			if got, err := c.request.Do(t.Context()); string(got) != c.want || err != nil {
				t.Errorf("%s with %d roots: %v\n got %s\nwant %s", c.request.Method, len(c.request.Roots), err, got, c.want)
			}
		}
	}
}

func TestMistakesAreNamed(t *testing.T) {
	for want, request := range map[string]Request{
		`no method "pont"; did you mean "point"?`:                                    echo("pont"),
		"  oneway tell(IListener listener, string text)\n":                           echo("help"),
		"arguments, 0, for point(Point value) generates (Point value)":               echo("point"),
		"only within one process":                                                    echo("address", "1"),
		"argument value.flat.x: expected a value of int16_t, found 40000":            echo("point", `{"flat":{"x":40000}}`),
		"argument value.z: expected a value of int32_t, found 1.5":                   echo("point", `{"z":1.5}`),
		`argument value: Point has no "flta"; did you mean "flat"?`:                  echo("point", `{"flta":{}}`),
		`argument value: {z:1} is not JSON: invalid character 'z'`:                   echo("point", `{z:1}`),
		`argument value: expected an object for Point, found "z"`:                    echo("point", `z`),
		`argument value.shades[1]: Shade has no "PUCE", but RED, GREEN`:              echo("everything", `{"shades":[1,"PUCE"]}`),
		"argument value.matrix[0]: expected 4 elements, found 1":                     echo("everything", `{"matrix":[[1],[2]]}`),
		"argument choice: safe_union Choice holds one member, not 2":                 echo("unions", "null", `{"none":{},"text":""}`),
		"argument fd: descriptor 999 is not open":                                    echo("debug", `{"fds":[999]}`, "[]"),
		`argument listener: expected null or a string that names an object, found 7`: echo("tell", "7", "x"),
		`argument listener: expected null, "print" or a HAL's FQNAME/INSTANCE`:       echo("tell", "prnt", "x"),
		`argument single: expected null or {"fds": [...], "ints": [...]}`:            echo("resources", `{"files":["/dev/null"]}`, "null", "null", "null"),
		"argument overlay.low: another member of the union gives it another value":   echo("unions", `{"low":1,"point":{"x":2},"words":[2,0,0,0,0]}`, "null"),
		`argument region: expected {"handle": ..., "size": ..., "name": .`:           echo("resources", "null", `{"sise":1}`, "null", "null"),
	} {
		if _, err := request.Do(t.Context()); !errors.As(err, new(UsageError)) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestTheHALsErrorIsNotAUsageError(t *testing.T) {
	_, err := echo("fail", "too\x1bhot").Do(t.Context())
	if errors.As(err, new(UsageError)) || fmt.Sprint(err) != `fail of halinit.everything@1.1::IEcho/default: illegal argument: too\x1bhot` {
		t.Errorf("got %v", err)
	}
}

func TestAForeignServerNeedsRootsButForIBase(t *testing.T) {
	server := hwbinder.NewBinder(foreign{})
	if got, err := requestTo(server, "ping").Do(t.Context()); string(got) != "{}" {
		t.Errorf("ping: %s, %v", got, err)
	}
	request := requestTo(server, "point", `{"z":1}`)
	_, err := request.Do(t.Context())
	testkit.Contains(t, fmt.Sprint(err), "not built with halgen", "-r PREFIX:DIR")

	request.Roots, _ = hidl.ParseRoots([]string{"halinit.everything:../../testkit/everything"})
	if got, err := request.Do(t.Context()); string(got) != `{"value":{"flat":{"x":0,"y":0},"z":1}}` {
		t.Errorf("with roots: %s, %v", got, err)
	}
}

func TestAServerThatMisdescribesItselfGivesAnError(t *testing.T) {
	const head = "package halinit.everything@1.0; "
	const scalars = "scalars(int64_t a, int64_t b, int64_t c, int64_t d, int64_t e)"
	for text, want := range map[string]string{
		"nonsense":            "cannot learn the methods",
		head + "struct S {};": "not one interface",
		head + "interface IEcho { " + scalars + " generates (Unknown r); };":             "unknown type",
		head + "interface IEcho { " + scalars + " generates (uint8_t[1000000000] r); };": "no buffer at offset",
	} {
		_, err := requestTo(hwbinder.NewBinder(foreign{text}), "scalars", "0", "0", "0", "0", "0").Do(t.Context())
		testkit.Contains(t, fmt.Sprint(err), want)
	}
}

func TestPrintPassesAnObjectThatHearsCalls(t *testing.T) {
	t.Parallel()
	var heard []dynamic.Call
	request := echo("tell", "print", "hello")
	request.Print = func(call dynamic.Call) { heard = append(heard, call) }
	_, err := request.Do(t.Context())
	testkit.Must(t, err)
	if len(heard) != 1 || heard[0].Interface != "halinit.everything@1.0::IListener" || heard[0].Method != "hear" || string(heard[0].Args) != `{"text":"hello"}` {
		t.Errorf("heard %+v", heard)
	}

	got, err := echo("objects", "null", `["print"]`, `{"target":{"listener":"print"}}`).Do(t.Context())
	testkit.Must(t, err)
	testkit.Contains(t, string(got), `"many":["halinit.everything@1.0::IListener"]`, `"listener":"halinit.everything@1.0::IListener"`)
}

func TestPrintNeedsRootsForAServerThatNamesNoCallback(t *testing.T) {
	t.Parallel()
	server := hwbinder.NewBinder(foreign{"package halinit.everything@1.0; interface IEcho { oneway tell(interface listener); };"})
	_, err := requestTo(server, "tell", "print").Do(t.Context())
	testkit.Contains(t, fmt.Sprint(err), "argument listener: the server does not say which interface", "-r PREFIX:DIR")
}

func TestDebugOptions(t *testing.T) {
	t.Parallel()
	for words, want := range map[string][]string{"": nil, "null []": nil, "-v all": {"-v", "all"}, `["a","b"]`: {"a", "b"}, `null ["a"]`: {"a"}} {
		if got, ok := echo("debug", strings.Fields(words)...).DebugOptions(); !ok || !slices.Equal(got, want) {
			t.Errorf("%s: got %q, %v", words, got, ok)
		}
	}
	if _, ok := echo("debug", `{"fds":[3]}`, "[]").DebugOptions(); ok {
		t.Error("a call that names its own file has its output taken")
	}
}
