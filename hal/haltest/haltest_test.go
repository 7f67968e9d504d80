package haltest_test

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"

	"go.uber.org/goleak"

	freg "github.com/halinit/halinit/examples/hals/freg/android.hardware.freg/v1_0"
	"github.com/halinit/halinit/hal"
	"github.com/halinit/halinit/hal/haltest"
	"github.com/halinit/halinit/internal/testkit"
)

const childMark = "HALTEST_CHILD"

func TestMain(m *testing.M) {
	if os.Getenv(childMark) != "" {
		fmt.Println(read(context.Background()))
		return
	}
	goleak.VerifyTestMain(m)
}

type register uint64

func (r register) GetReg1(context.Context) (uint64, error) { return uint64(r), nil }

func read(ctx context.Context) (uint64, error) {
	device, err := freg.GetIFreg(ctx, "default")
	if err != nil {
		return 0, err
	}
	defer device.Release()
	return device.GetReg1(ctx)
}

func TestManagersDoNotMeet(t *testing.T) {
	t.Parallel()
	var contexts []context.Context
	var registering sync.WaitGroup
	for i := range 4 {
		ctx := haltest.New(t)
		contexts = append(contexts, ctx)
		registering.Go(func() {
			if err := freg.RegisterIFreg(ctx, "default", register(i)); err != nil {
				t.Error(err)
			}
		})
	}
	registering.Wait()
	for i, ctx := range contexts {
		if got, err := read(ctx); got != uint64(i) || err != nil {
			t.Errorf("manager %d led to %d, %v", i, got, err)
		}
	}
	if _, err := read(haltest.New(t)); !errors.Is(err, hal.ErrNotDeclared) || !strings.HasSuffix(err.Error(), "name it in haltest.New") {
		t.Errorf("a new manager: %v", err)
	}
}

func TestAnExpectedHALIsWaitedFor(t *testing.T) {
	t.Parallel()
	ctx, cancel := context.WithCancel(haltest.New(t, freg.IFregDescriptor+"/default"))
	if _, err := freg.TryGetIFreg(ctx, "default"); !errors.Is(err, hal.ErrUnavailable) {
		t.Errorf("before it is registered: %v", err)
	}
	served := make(chan error)
	go func() { served <- errors.Join(freg.RegisterLazyIFreg(ctx, "default", register(7)), hal.Serve(ctx)) }()
	if got, err := read(ctx); got != 7 {
		t.Errorf("got %d, %v", got, err)
	}
	cancel()
	if err := <-served; err != nil && !errors.Is(err, context.Canceled) {
		t.Error(err)
	}
}

func TestAChildCanJoinAndNothingIsLeft(t *testing.T) {
	t.Parallel()
	var dir string
	t.Run("test", func(t *testing.T) {
		ctx := haltest.New(t)
		testkit.Must(t, freg.RegisterIFreg(ctx, "default", register(9)))
		child := exec.CommandContext(ctx, os.Args[0])
		child.Env = append(os.Environ(), childMark+"=1", haltest.Env(ctx))
		testkit.Contains(t, testkit.Run(t, child).Stdout, "9 <nil>")
		_, dir, _ = strings.Cut(haltest.Env(ctx), "=")
	})
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("%s: %v", dir, err)
	}
}
