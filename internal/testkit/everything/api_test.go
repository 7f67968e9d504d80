package everything

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"testing"

	"github.com/halinit/halinit/hwbinder"
	base "github.com/halinit/halinit/interfaces/base/v1_0"
	manager "github.com/halinit/halinit/interfaces/manager/v1_0"
	"github.com/halinit/halinit/internal/testkit"
	v0 "github.com/halinit/halinit/internal/testkit/everything/halinit.everything/v1_0"
	v1 "github.com/halinit/halinit/internal/testkit/everything/halinit.everything/v1_1"
)

func TestEveryObjectAnswersIBase(t *testing.T) {
	ctx, echo := t.Context(), remoteEcho(t)
	testkit.Must(t, errors.Join(echo.Ping(ctx), echo.NotifySyspropsChanged(ctx), echo.SetHALInstrumentation(ctx)))

	chain, err := echo.InterfaceChain(ctx)
	if want := []string{"halinit.everything@1.1::IEcho", "halinit.everything@1.0::IEcho", "android.hidl.base@1.0::IBase"}; !slices.Equal(chain, want) {
		t.Errorf("chain %q, %v", chain, err)
	}
	if name, err := v0.AsIEcho(echo.Binder()).InterfaceDescriptor(ctx); name != v1.IEchoDescriptor {
		t.Errorf("descriptor %q, %v", name, err)
	}
	if info, err := echo.GetDebugInfo(ctx); info != (base.DebugInfo{Pid: int32(os.Getpid()), Arch: 1}) {
		t.Errorf("debug info %+v, %v", info, err)
	}

	r, w, err := os.Pipe()
	testkit.Must(t, err)
	defer r.Close()
	testkit.Must(t, echo.Debug(ctx, &hwbinder.Handle{Files: []*os.File{w}}, []string{"-v"}))
	w.Close()
	if text, err := io.ReadAll(r); string(text) != "echo [-v]\n" { // It ends only if the server closed its copy.
		t.Errorf("debug wrote %q, %v", text, err)
	}
	testkit.Must(t, echo.Debug(ctx, nil, nil))
}

func TestHashChainHasZerosForWhatIsNotFrozen(t *testing.T) {
	const ibase = "ec7fd79ed02dfa85bc499426adae3ebe23ef0524f3cd6957139324b83b18ca4c"
	unfrozen, err := Echo().GetHashChain(t.Context())
	if want := fmt.Sprintf("[%064d %064d %s]", 0, 0, ibase); fmt.Sprintf("%x", unfrozen) != want {
		t.Errorf("got %x, %v", unfrozen, err)
	}
	frozen, err := manager.NewIServiceNotification(nil).GetHashChain(t.Context())
	if want := "[fcde1d0788066a62d5766f4dc19d4c1ec76967d5ddb636f59ccc66603460bcf8 " + ibase + "]"; fmt.Sprintf("%x", frozen) != want {
		t.Errorf("got %x, %v", frozen, err)
	}
}

func TestCastChecksTheChainAndMakesItsOwnReference(t *testing.T) {
	ctx, echo := t.Context(), remoteEcho(t)
	older, err := v0.CastIEcho(ctx, echo)
	testkit.Must(t, err)
	if _, err := v0.CastIListener(ctx, echo); !errors.Is(err, hwbinder.ErrBadType) {
		t.Errorf("cast to another interface: %v", err)
	}
	if _, err := v0.CastIEcho(ctx, (*base.IBaseProxy)(nil)); !errors.Is(err, hwbinder.ErrBadType) {
		t.Errorf("cast of null: %v", err)
	}
	echo.Release()
	if err := echo.Ping(ctx); !errors.Is(err, hwbinder.ErrReleased) {
		t.Errorf("released proxy: %v", err)
	}
	testkit.Must(t, older.Ping(ctx))
}

func TestOnewayCallReachesACallback(t *testing.T) {
	heard := make(listener, 1)
	testkit.Must(t, remoteEcho(t).Tell(t.Context(), v0.NewIListener(heard), "hello"))
	testkit.Eventually(t, "the callback", func() bool { return len(heard) == 1 })
	if text := <-heard; text != "hello" {
		t.Errorf("heard %q", text)
	}
}

func TestAMethodsErrorReachesTheCaller(t *testing.T) {
	err := remoteEcho(t).Fail(t.Context(), "no such lamp")
	if !errors.Is(err, hwbinder.ErrIllegalArgument) || err.Error() != "illegal argument: no such lamp" {
		t.Errorf("got %v", err)
	}
}

func TestPointersStayInTheirProcess(t *testing.T) {
	if at, err := Echo().Address(t.Context(), 42); at != 42 {
		t.Errorf("in process: %d, %v", at, err)
	}
	echo := remoteEcho(t)
	if _, err := echo.Address(t.Context(), 42); !errors.Is(err, hwbinder.ErrUnsupportedOperation) {
		t.Errorf("proxy: %v", err)
	}
	request := hwbinder.NewRequest(v0.IEchoDescriptor)
	defer request.Release()
	request.WriteUint64(42)
	reply, err := echo.Binder().Call(t.Context(), 7, request)
	testkit.Must(t, err)
	defer reply.Release()
	if err := reply.ReadOK(); !errors.Is(err, hwbinder.ErrUnsupportedOperation) {
		t.Errorf("stub: %v", err)
	}
}

func TestValuesPrintByName(t *testing.T) {
	for want, value := range map[string]fmt.Stringer{
		"RED":           v0.ShadeRed,
		"BLUE":          v0.ColorAzure,
		"BLACK":         v0.Shade(2),
		"Shade(-7)":     v0.Shade(-7),
		"READ|SHARE":    v0.FlagRead | v0.FlagShare,
		"WRITE|Flag(8)": v0.Flag(10),
		"{narrow: 0}":   v0.Small{},
		"{text: hi}":    v0.ChoiceWithText("hi"),
	} {
		if value.String() != want {
			t.Errorf("got %s, want %s", value, want)
		}
	}
}

func TestAUnionsMembersShareItsBytes(t *testing.T) {
	var overlay v0.Overlay
	overlay.SetWords([5]uint16{0x0201, 0, 3, 1, 9})
	if overlay.Low() != 1 || overlay.Point() != (v0.Point{X: 0x0201, Y: 0x10003}) {
		t.Errorf("low %d, point %+v", overlay.Low(), overlay.Point())
	}
	if overlay.SetLow(5); overlay != (v0.Overlay{5}) {
		t.Errorf("bytes %v", overlay)
	}
}
