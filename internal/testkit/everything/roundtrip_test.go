package everything

import (
	"context"
	"flag"
	"os"
	"path/filepath"
	"reflect"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"golang.org/x/sys/unix"
	"pgregory.net/rapid"

	"github.com/halinit/halinit/hwbinder"
	base "github.com/halinit/halinit/interfaces/base/v1_0"
	monostate "github.com/halinit/halinit/interfaces/safe_union/v1_0"
	"github.com/halinit/halinit/internal/binder/broker"
	"github.com/halinit/halinit/internal/binder/driver"
	"github.com/halinit/halinit/internal/sys/rundir"
	"github.com/halinit/halinit/internal/testkit"
	v0 "github.com/halinit/halinit/internal/testkit/everything/halinit.everything/v1_0"
	v1 "github.com/halinit/halinit/internal/testkit/everything/halinit.everything/v1_1"
)

func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil { // The command line can still choose another.
		panic(err)
	}
	m.Run()
}

// remoteEcho returns Echo as another process would have it, through the userspace driver.
func remoteEcho(tb testing.TB) *v1.IEchoProxy {
	claim, err := rundir.AcquireAt(rundir.Dir(filepath.Join(testkit.TempDir(tb), "run")))
	testkit.Must(tb, err)
	tb.Cleanup(func() { testkit.Must(tb, claim.Release()) })
	listener, err := claim.Dir.Listen("unixpacket", rundir.BinderSocket)
	testkit.Must(tb, err)
	tb.Cleanup(func() { listener.Close() })
	b, err := broker.New(driver.Config{Context: localEcho()})
	testkit.Must(tb, err)
	tb.Cleanup(func() { b.Close() })
	go b.Serve(listener)
	testkit.Must(tb, claim.Publish(rundir.Transport{}))

	conn, err := hwbinder.Open(tb.Context(), hwbinder.Options{RuntimeDir: string(claim.Dir)})
	testkit.Must(tb, err)
	tb.Cleanup(func() { conn.Close() })
	object, err := conn.ContextObject()
	testkit.Must(tb, err)
	return v1.AsIEcho(object)
}

func localEcho() driver.Local {
	local, _ := driver.ObjectOf(Echo().Binder()).(driver.Local)
	return local
}

func trees(depth int) *rapid.Generator[v0.Tree] {
	return rapid.Custom(func(t *rapid.T) v0.Tree {
		tree := v0.Tree{Label: rapid.String().Draw(t, "label")}
		if depth > 0 {
			tree.Children = rapid.SliceOfN(trees(depth-1), 0, 3).Draw(t, "children")
		}
		return tree
	})
}

// overrides make the values that reflection cannot.
type overrides map[reflect.Type]*rapid.Generator[any]

func override[T any](o overrides, generators ...*rapid.Generator[T]) {
	o[reflect.TypeFor[T]()] = rapid.OneOf(generators...).AsAny()
}

func some[T any](o overrides) *rapid.Generator[T] {
	return rapid.MakeCustom[T](rapid.MakeConfig{Types: o})
}

func draw[T any](t *rapid.T, o overrides) T { return some[T](o).Draw(t, reflect.TypeFor[T]().String()) }

func newOverrides(t *testing.T) overrides {
	o := overrides{}
	override(o, trees(3))
	override(o, rapid.Map(rapid.Uint8(), v0.SmallWithNarrow), rapid.Map(rapid.Uint16(), v0.SmallWithWide))
	override(o,
		rapid.Just(v0.ChoiceWithNone(monostate.Monostate{})), rapid.Map(rapid.String(), v0.ChoiceWithText),
		rapid.Map(some[[]v0.Point](o), v0.ChoiceWithPoints), rapid.Map(some[v0.Small](o), v0.ChoiceWithSmall))

	var files []*os.File
	for range 3 {
		file, err := os.CreateTemp(t.TempDir(), "")
		testkit.Must(t, err)
		t.Cleanup(func() { file.Close() })
		files = append(files, file)
	}
	override(o, rapid.Just[*hwbinder.Handle](nil), rapid.Custom(func(t *rapid.T) *hwbinder.Handle {
		return &hwbinder.Handle{Files: rapid.SliceOfN(rapid.SampledFrom(files), 0, 2).Draw(t, "files"), Ints: draw[[]int32](t, nil)}
	}))

	listeners := rapid.SampledFrom([]*v0.IListenerProxy{nil, v0.NewIListener(make(listener)), v0.NewIListener(make(listener))})
	override(o, listeners)
	override(o, rapid.Map(listeners, func(l *v0.IListenerProxy) *base.IBaseProxy { return base.AsIBase(l.Binder()) }))
	override(o, rapid.Map(rapid.String(), v0.IEchoTargetWithAddress), rapid.Map(listeners, v0.IEchoTargetWithListener))
	return o
}

type listener chan string

func (l listener) Hear(_ context.Context, text string) error {
	l <- text
	return nil
}

func inode(file *os.File) uint64 {
	var stat unix.Stat_t
	if err := unix.Fstat(int(file.Fd()), &stat); err != nil {
		panic(err)
	}
	return stat.Ino
}

var sameValue = cmp.Options{
	cmpopts.EquateEmpty(),
	cmp.AllowUnexported(v0.Small{}, v0.Choice{}, v0.IEchoTarget{}),
	cmp.Comparer(func(a, b *os.File) bool { return inode(a) == inode(b) }),
	cmp.Comparer(func(a, b interface{ Binder() *hwbinder.Binder }) bool { return a.Binder().ID() == b.Binder().ID() }),
}

// echoes checks that a method's results are its arguments, whatever they are.
func echoes[Args any](t *testing.T, name string, call func(Args) (Args, error), after ...func(Args)) {
	t.Run(name, func(t *testing.T) {
		generator := some[Args](newOverrides(t))
		rapid.Check(t, func(t *rapid.T) {
			sent := generator.Draw(t, "arguments")
			got, err := call(sent)
			if err != nil {
				t.Fatal(err)
			}
			if diff := cmp.Diff(sent, got, sameValue); diff != "" {
				t.Fatal(diff)
			}
			for _, f := range after {
				f(got)
			}
		})
	})
}

func TestEveryKindOfTypeComesBackAsItWent(t *testing.T) {
	ctx, echo := t.Context(), remoteEcho(t)

	echoes(t, "scalars", func(a v0.Scalars) (r v0.Scalars, err error) {
		r = v0.Scalars{U8: a.U8, I16: a.I16, I32: a.I32, U32: a.U32, U64: a.U64} // The method lacks these.
		r.Yes, r.I8, r.U16, r.I64, r.F32, r.F64, r.Shade, r.Flags, err = echo.Scalars(ctx, a.Yes, a.I8, a.U16, a.I64, a.F32, a.F64, a.Shade, a.Flags)
		return r, err
	})
	echoes(t, "struct", func(a v0.Everything) (v0.Everything, error) { return echo.Everything(ctx, a) })
	echoes(t, "later version", func(a v1.IEchoPoint) (v1.IEchoPoint, error) { return echo.Point(ctx, a) })

	type containers struct {
		Text    string
		Numbers []int32
		Trees   []v0.Tree
		Pair    v0.Pair
		Bytes   [3]byte
	}
	echoes(t, "containers", func(a containers) (r containers, err error) {
		r.Text, r.Numbers, r.Trees, r.Pair, r.Bytes, err = echo.Containers(ctx, a.Text, a.Numbers, a.Trees, a.Pair, a.Bytes)
		return r, err
	})

	type unions struct {
		Overlay v0.Overlay
		Choice  v0.Choice
	}
	echoes(t, "unions", func(a unions) (r unions, err error) {
		r.Overlay, r.Choice, err = echo.Unions(ctx, a.Overlay, a.Choice)
		return r, err
	})

	type resources struct {
		Single *hwbinder.Handle
		Region hwbinder.Memory
		Queue  hwbinder.Queue
		More   v0.Resources
	}
	echoes(t, "resources", func(a resources) (r resources, err error) {
		r.Single, r.Region, r.Queue, r.More, err = echo.Resources(ctx, a.Single, a.Region, a.Queue, a.More)
		return r, err
	}, func(r resources) {
		for _, handle := range Handles(r.Single, r.Region, r.Queue, r.More) {
			handle.Close()
		}
	})

	type objects struct {
		One      *v0.IListenerProxy
		Many     []*v0.IListenerProxy
		Envelope v0.IEchoEnvelope
	}
	echoes(t, "objects", func(a objects) (r objects, err error) {
		r.One, r.Many, r.Envelope, err = echo.Objects(ctx, a.One, a.Many, a.Envelope)
		return r, err
	})
}

func BenchmarkScalarCall(b *testing.B) {
	echo := remoteEcho(b)
	b.ReportAllocs()
	for b.Loop() {
		if _, _, _, _, _, _, _, _, err := echo.Scalars(b.Context(), true, 1, 2, 3, 4, 5, v0.ShadeBlack, v0.FlagRead); err != nil {
			b.Fatal(err)
		}
	}
}
