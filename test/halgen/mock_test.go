package halgen_test

import (
	"bytes"
	"fmt"
	"path/filepath"
	"slices"
	"testing"

	"github.com/halinit/halinit/hal"
	"github.com/halinit/halinit/hal/haltest"
	"github.com/halinit/halinit/hwbinder"
	base "github.com/halinit/halinit/interfaces/base/v1_0"
	"github.com/halinit/halinit/internal/hidl"
	"github.com/halinit/halinit/internal/hidl/call"
	"github.com/halinit/halinit/internal/hidl/dynamic"
	"github.com/halinit/halinit/internal/hidl/mock"
	"github.com/halinit/halinit/internal/testkit"
	"github.com/halinit/halinit/internal/text/fqname"
)

func TestMockServesTheProjectsInterfaces(t *testing.T) {
	t.Parallel()
	for prefix, dir := range map[string]string{"android.hardware": "examples/hals", "halinit.everything": "internal/testkit/everything"} {
		dir = filepath.Join(testkit.Module(t), dir)
		mockEveryInterface(t, packagesBelow(t, prefix, dir), prefix+":"+dir)
	}
}

// mockEveryInterface registers a mock of each, calls every method as the mock itself
// describes it, and gives all that the mock printed to another as its replies.
func mockEveryInterface(t *testing.T, packages []string, rootFlags ...string) {
	roots, err := hidl.ParseRoots(rootFlags)
	testkit.Must(t, err)
	ctx, loader := haltest.New(t), hidl.NewLoader(roots)
	interfaces, methods := 0, 0
	for _, pkg := range packages {
		name, err := fqname.Parse(pkg)
		testkit.Must(t, err)
		for _, file := range loader.Package(name).Files {
			if file.Interface() == nil {
				continue
			}
			var recording bytes.Buffer
			name := file.Name.WithInstance(fmt.Sprint("mock", interfaces))
			m, err := mock.New(name, roots, func(c dynamic.Call) { recording.Write(c.AppendJSON(nil)) })
			testkit.Must(t, err)
			testkit.Must(t, hal.Register(ctx, name.Instance, base.AsIBase(m.Object())))
			interfaces++
			for _, method := range file.Interface().AllMethods() {
				if method.Interface.IsBase() || method.InProcessOnly() {
					continue
				}
				request := call.Request{
					Instance: name, Method: method.Name, Args: slices.Repeat([]string{"null"}, len(method.Args)),
					Get: hal.Get, Keep: (*hwbinder.Binder).Release,
				}
				if _, err := request.Do(ctx); err != nil {
					t.Errorf("%s: %s: %v", name, method.Name, err)
				}
				methods++
			}
			again, _ := mock.New(name, roots, nil) // It has been read once.
			if notes, err := again.Load("recording", recording.String()); err != nil || len(notes) > 0 && recording.Len() > 0 {
				t.Errorf("%s: %v, %q", name, err, notes)
			}
		}
	}
	if methods == 0 {
		t.Error("no method was called")
	}
	t.Logf("mocked %d interfaces, and called %d methods", interfaces, methods)
}
