package mock

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/halinit/halinit/hwbinder"
	"github.com/halinit/halinit/internal/hidl"
	"github.com/halinit/halinit/internal/hidl/dynamic"
	"github.com/halinit/halinit/internal/testkit"
	v0 "github.com/halinit/halinit/internal/testkit/everything/halinit.everything/v1_0"
	v1 "github.com/halinit/halinit/internal/testkit/everything/halinit.everything/v1_1"
	"github.com/halinit/halinit/internal/text/fqname"
)

func load(tb testing.TB, name, root, replies string) (*Mock, []string, error) {
	roots, err := hidl.ParseRoots([]string{root})
	testkit.Must(tb, err)
	instance, err := fqname.ParseInstance(name)
	testkit.Must(tb, err)
	m, err := New(instance, roots, func(dynamic.Call) {})
	testkit.Must(tb, err)
	notes, err := m.Load("r.jsonl", replies)
	return m, notes, err
}

func loadEcho(tb testing.TB, replies string) (*Mock, []string, error) {
	return load(tb, v1.IEchoDescriptor+"/default", "halinit.everything:../../testkit/everything", replies)
}

func echo(t *testing.T, replies string) *v1.IEchoProxy {
	m, _, err := loadEcho(t, replies)
	testkit.Must(t, err)
	return v1.AsIEcho(m.Object())
}

func TestTheNextLineThatMatchesThenTheLastThenZeros(t *testing.T) {
	t.Parallel()
	client := echo(t, `
{"method": "point", "args": {"value": {"z": "0x7"}}, "results": {"value": {"z": 70}}}
{"method": "point", "results": {"value": {"z": 1}}, "time": "…", "comment": "any other member is ignored"}
{
  "method": "point",
  "results": {"value": {"z": 2}}
}
{"method": "containers", "args": {"text": "a"}, "results": {"text": "A"}}`)
	var got []int32
	for _, z := range []int32{0, 7, 7, 0, 7} {
		point, err := client.Point(t.Context(), v1.IEchoPoint{Z: z})
		testkit.Must(t, err)
		got = append(got, point.Z)
	}
	if want := []int32{1, 70, 2, 2, 2}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	for text, want := range map[string]string{"a": "A", "b": ""} {
		if got, _, _, _, _, err := client.Containers(t.Context(), text, []int32{1}, nil, v0.Pair{}, [3]byte{}); got != want || err != nil {
			t.Errorf("for %q got %q, %v", text, got, err)
		}
	}
}

func TestRepliesAsScriptsWriteThem(t *testing.T) {
	t.Parallel()
	const array = `[
  {"method": "point", "args": {"value": {"z": 1e3}}, "results": {"value": {"z": -38000.0}}},
  {"method": "point", "results": {}}
]`
	if point, err := echo(t, array).Point(t.Context(), v1.IEchoPoint{Z: 1000}); point.Z != -38000 {
		t.Errorf("got %v, %v", point, err)
	}
	_, _, err := loadEcho(t, strings.Replace(array, "{}", "7", 1))
	testkit.Contains(t, fmt.Sprint(err), "r.jsonl:3: the results do not fit")
	_, notes, err := loadEcho(t, "\n")
	testkit.Contains(t, fmt.Sprint(notes, err), "r.jsonl: it is empty")
}

func TestErrorsAreReplayed(t *testing.T) {
	t.Parallel()
	client := echo(t, `{"method":"fail","error":"too hot","exception":-3}
{"method":"fail","error":"broken"}
{"method":"fail","error":"PERMISSION_DENIED","status":-1}`)
	for _, want := range []struct {
		kind error
		text string
	}{{hwbinder.ErrIllegalArgument, "too hot"}, {hwbinder.ErrIllegalState, "broken"}, {hwbinder.ErrPermissionDenied, "transaction failed: PERMISSION_DENIED"}} {
		if err := client.Fail(t.Context(), ""); !errors.Is(err, want.kind) || err.Error() != want.text {
			t.Errorf("got %v, want %v", err, want)
		}
	}
}

func TestAnInterfaceIsAMockUnlessItIsNull(t *testing.T) {
	t.Parallel()
	client := echo(t, `{"method":"objects","results":{"many":[null,"halinit.everything@1.0::IListener"],"envelope":{"sender":"halinit.everything@1.1::IEcho"}}}
{"method":"point","results":{"value":{"z":5}}}`)
	one, many, envelope, err := client.Objects(t.Context(), nil, nil, v0.IEchoEnvelope{})
	testkit.Must(t, errors.Join(err, one.Hear(t.Context(), "hello")))
	if len(many) != 2 || many[0] != nil || many[1] == nil || many[1].Binder().ID() == one.Binder().ID() {
		t.Errorf("many is %v", many)
	}
	sender, err := v1.CastIEcho(t.Context(), envelope.Sender)
	testkit.Must(t, err)
	if point, err := sender.Point(t.Context(), v1.IEchoPoint{}); point.Z != 5 {
		t.Errorf("the returned mock answered %v, %v", point, err)
	}
}

func TestRecordedFilesAreBlankMemory(t *testing.T) {
	t.Parallel()
	client := echo(t, `{"method":"resources","args":{"single":{"files":["/some/other/file"],"ints":[1]}},`+
		`"results":{"region":{"handle":{"files":["/dev/null"],"ints":[]},"size":4096,"name":"ashmem"}}}`)
	_, region, _, _, err := client.Resources(t.Context(),
		&hwbinder.Handle{Files: []*os.File{os.Stdin}, Ints: []int32{1}}, hwbinder.Memory{}, hwbinder.Queue{}, v0.Resources{})
	testkit.Must(t, err)
	defer region.Handle.Close()
	if info, err := region.Handle.Files[0].Stat(); err != nil || info.Size() != 4096 {
		t.Errorf("got %v, %v", info, err)
	}
}

func TestALineThatDoesNotFitIsRefused(t *testing.T) {
	t.Parallel()
	for line, want := range map[string]string{
		`{"method":"pont","results":{}}`:                                                  `has no method "pont"; did you mean "point"?`,
		`{"method":"point","results":{"valu":{}}}`:                                        `has no "valu"; did you mean "value"?`,
		`{"method":"point","results":{"value":{"z":"far"}}}`:                              `value.z: expected a value of int32_t, found "far"`,
		`{"method":"point","args":[1],"results":{}}`:                                      "the args do not fit point(Point value)",
		`{"method":"point"}`:                                                              `neither "results" nor "error"`,
		`{"method":"point","result":{}}`:                                                  `did you mean "results"?`,
		`{"method":"tell","results":{"x":1}}`:                                             `has no "x"`,
		`{"method":"address","results":{}}`:                                               "only within one process",
		`{"method":"objects","results":{"one":"print"}}`:                                  "one: expected null or an interface",
		`{"method":"objects","results":{"one":"` + v1.IEchoDescriptor + `"}}`:             "is no halinit.everything@1.0::IListener",
		`{"interface":"` + v1.IEchoDescriptor + `","code":3,"request":{}}`:                "record it again",
		`{"interface":"IEcho","method":"point"}`:                                          "it has no @version",
		`{"method":7}`:                                                                    `"method" cannot be this number`,
		`{"results":{}}`:                                                                  `no "method"`,
		`{"method":"point","resu`:                                                         "not JSON",
		"{\"method\":\"fail\",\"error\":\"\xe9\"}":                                        "not UTF-8",
		`{“method”:"fail"}`:                                                               "a curly quote",
		`{"method":"point","results":{"value":{"z":1.5}}}`:                                "found 1.5",
		`[{"method":"fail"}]`:                                                             "expected an object on each line",
		`{"method":"containers","results":{"text":"` + strings.Repeat("x", 1<<20) + `"}}`: "a parcel holds at most",
	} {
		_, _, err := loadEcho(t, `{"method":"fail"}`+"\n\n"+line)
		testkit.Contains(t, fmt.Sprint(err), "r.jsonl:3: ", want)
	}
	_, _, err := loadEcho(t, strings.Repeat(`{"method":"gone"}`+"\n", 100))
	testkit.Contains(t, fmt.Sprint(err), "r.jsonl:1: ", "r.jsonl:20: ", "the lines after 20 were not checked")
}

func TestOtherHALsLinesArePassedOver(t *testing.T) {
	t.Parallel()
	line := func(instance string, z int) string {
		return fmt.Sprintf(`{"interface":%q,"instance":%q,"method":"point","results":{"value":{"z":%d}}}`+"\n", v1.IEchoDescriptor, instance, z)
	}
	m, notes, err := loadEcho(t, line("other", 1)+`{"missed":4}{"interface":"a@1.0::IA","instance":"x","code":1}`+line("default", 2))
	testkit.Must(t, err)
	testkit.Contains(t, strings.Join(notes, "\n"), "lacks 4 calls", "1 of its lines, for a@1.0::IA", "for the instance other")
	if point, err := v1.AsIEcho(m.Object()).Point(t.Context(), v1.IEchoPoint{}); point.Z != 2 {
		t.Errorf("got %v, %v", point, err)
	}
	if point, err := echo(t, line("only", 3)).Point(t.Context(), v1.IEchoPoint{}); point.Z != 3 {
		t.Errorf("from a recording of one other instance: %v, %v", point, err)
	}
	_, _, err = loadEcho(t, line("a", 1)+line("b", 2))
	testkit.Contains(t, fmt.Sprint(err), `the instances ["a" "b"], and none of "default"`)
}

type client struct{ heard []uint8 }

func (c *client) Transact(_ context.Context, _ uint32, request, _ *hwbinder.Parcel) error {
	request.ReadToken("a@1.0::IBack")
	c.heard = append(c.heard, request.ReadUint8())
	return nil
}

func TestCallbacksGoWithTheCallThatBeganBeforeThem(t *testing.T) {
	t.Parallel()
	root := testkit.Files{
		"1.0/IA.hal":    "package a@1.0; import IBack; interface IA { watch(IBack back); poke(); };",
		"1.0/IBack.hal": "package a@1.0; interface IBack { oneway hear(uint8_t n); };",
	}.Tree(t)
	// A tracer prints the callback that is made during a call before that call.
	// Those with a 9 are not this instance's.
	m, _, err := load(t, "a@1.0::IA/default", "a:"+root, `
{"time":"2026-01-01T00:00:01Z","server":7,"instance":"default","method":"watch","micros":5}
{"time":"2026-01-01T00:00:02.000001Z","method":"hear","args":{"n":1}}
{"time":"2026-01-01T00:00:02Z","server":7,"instance":"default","method":"poke","micros":5}
{"time":"2026-01-01T00:00:03Z","method":"hear","args":{"n":2}}
{"time":"2026-01-01T00:00:04Z","caller":8,"method":"hear","args":{"n":9}}
{"time":"2026-01-01T00:00:05Z","server":8,"instance":"other","method":"poke"}
{"time":"2026-01-01T00:00:06Z","method":"hear","args":{"n":9}}
{"time":"2026-01-01T00:00:07Z","caller":7,"method":"hear","args":{"n":3}}
{"time":"2026-01-01T00:00:08Z","caller":8,"instance":"other","method":"hear","args":{"n":9}}
{"time":"2026-01-01T00:00:09Z","instance":"default","method":"hear","args":{"n":4}}`)
	testkit.Must(t, err)
	object, c := m.Object(), new(client)
	for i, want := range [][]uint8{nil, {1, 2, 3, 4}} {
		request := hwbinder.NewRequest("a@1.0::IA")
		request.WriteBinder(hwbinder.NewBinder(c))
		_, err := object.Call(t.Context(), uint32(i+1), request)
		if err != nil || !slices.Equal(c.heard, want) {
			t.Errorf("after call %d: heard %v, %v", i+1, c.heard, err)
		}
	}
}

func FuzzReplies(f *testing.F) {
	f.Add(`{"method":"everything","args":{"value":{"overlay":{"low":1}}},"results":{"value":{"choices":[{"text":"\udc80"}]}}}`)
	f.Add(`{"method":"resources","results":{"queue":{"grantors":[{"extent":9}],"handle":{"files":[""]}}}} {"missed":1}`)
	f.Fuzz(func(t *testing.T, replies string) {
		m, _, err := loadEcho(t, replies)
		if err != nil {
			testkit.Contains(t, err.Error(), "r.jsonl:")
			return
		}
		for method, replies := range m.replies {
			for _, r := range replies {
				if _, err := m.encoder().Normalize(method.Results, r.results); err != nil {
					t.Errorf("a reply that was accepted cannot be sent: %v", err)
				}
			}
		}
	})
}
