package sm_test

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"go.uber.org/goleak"

	"github.com/halinit/halinit/hwbinder"
	base "github.com/halinit/halinit/interfaces/base/v1_0"
	manager12 "github.com/halinit/halinit/interfaces/manager/v1_2"
	registry "github.com/halinit/halinit/internal/manager/halinit.registry/v1_0"
	"github.com/halinit/halinit/internal/manager/solo"
	"github.com/halinit/halinit/internal/sys/rundir"
	"github.com/halinit/halinit/internal/testkit"
	"github.com/halinit/halinit/sm"
	"github.com/halinit/halinit/sm/vintf"
)

const (
	foo10 = "test.foo@1.0::IFoo"
	foo11 = "test.foo@1.1::IFoo"
	bar   = "test.bar@1.0::IBar"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// domain is a manager behind the userspace driver.
type domain struct {
	*sm.Manager
	t   testing.TB
	dir rundir.Dir
	log testkit.Buffer
}

func newDomain(tb testing.TB, options sm.Options) *domain {
	d := &domain{t: tb}
	options.Log = slog.New(slog.NewTextHandler(&d.log, nil))
	d.Manager = sm.New(options)
	dir, stop, err := solo.Serve(d.Manager)
	testkit.Must(tb, err)
	tb.Cleanup(func() { testkit.Must(tb, stop()) })
	d.dir = dir
	return d
}

// manifestOf declares the names, one a line from line 2. One that ends in "!" is passthrough.
func manifestOf(tb testing.TB, names ...string) *vintf.Manifest {
	text := `<manifest version="1.0" type="device">`
	for _, name := range names {
		transport := "<transport>hwbinder</transport>"
		name, passthrough := strings.CutSuffix(name, "!")
		if passthrough {
			transport = `<transport arch="64">passthrough</transport>`
		}
		pkg, rest, _ := strings.Cut(name, "@")
		text += fmt.Sprintf("\n<hal><name>%s</name>%s<fqname>@%s</fqname></hal>", pkg, transport, rest)
	}
	root := testkit.Files{"vendor/etc/vintf/manifest.xml": text + "</manifest>"}.Tree(tb)
	manifest, err := vintf.Load(root, nil)
	testkit.Must(tb, err)
	return manifest
}

// process is a connection of its own, which the driver takes for a process.
type process struct {
	*manager12.IServiceManagerProxy
	t    testing.TB
	ctx  context.Context
	conn *hwbinder.Conn
}

func (d *domain) connect() *process {
	conn, err := hwbinder.Open(d.t.Context(), hwbinder.Options{RuntimeDir: string(d.dir)})
	testkit.Must(d.t, err)
	d.t.Cleanup(func() { conn.Close() })
	object, err := conn.ContextObject()
	testkit.Must(d.t, err)
	return &process{manager12.AsIServiceManager(object), d.t, d.t.Context(), conn}
}

func newObject() *base.IBaseProxy { return base.NewIBase(new(int)) }

// add registers a new object, and returns nil if it is refused.
func (p *process) add(instance string, chain ...string) *base.IBaseProxy {
	object := newObject()
	if !must(p.AddWithChain(p.ctx, instance, object, append(chain, base.IBaseDescriptor))) {
		return nil
	}
	return object
}

func (p *process) get(fqName, instance string) *base.IBaseProxy {
	return must(p.Get(p.ctx, fqName, instance))
}

func (p *process) registry() *registry.IRegistryProxy {
	return must(registry.Find(p.ctx, p.IServiceManagerProxy))
}

func (p *process) whyRefused(instance string, chain ...string) string {
	p.t.Helper()
	if p.add(instance, chain...) != nil {
		p.t.Errorf("%v/%s was accepted", chain, instance)
	}
	_, reason, err := p.registry().ExplainRefusal(p.ctx, instance, append(chain, base.IBaseDescriptor))
	testkit.Must(p.t, err)
	return reason
}

// registered lists what the tests have registered.
func (p *process) registered() []string {
	var names []string
	for _, name := range must(p.List(p.ctx)) {
		if strings.HasPrefix(name, "test.") {
			names = append(names, name)
		}
	}
	return names
}

// recorder is every kind of callback, and turns each call into a line.
type recorder struct {
	t     testing.TB
	lines chan string
	held  chan *base.IBaseProxy
}

func newRecorder(tb testing.TB) *recorder {
	return &recorder{tb, make(chan string, 10_000), make(chan *base.IBaseProxy, 1)}
}

func (r *recorder) OnRegistration(_ context.Context, fqName, instance string, preexisting bool) error {
	r.lines <- fmt.Sprintf("%s/%s %v", fqName, instance, preexisting)
	return nil
}

func (r *recorder) OnClients(_ context.Context, _ *base.IBaseProxy, hasClients bool) error {
	r.lines <- fmt.Sprint(hasClients)
	return nil
}

func (r *recorder) OnResolved(_ context.Context, service *base.IBaseProxy, reason string) error {
	if service != nil {
		r.held <- service
		reason = "resolved"
	}
	r.lines <- reason
	return nil
}

// expect waits for the next lines.
func (r *recorder) expect(lines ...string) {
	r.t.Helper()
	for _, want := range lines {
		select {
		case got := <-r.lines:
			equal(r.t, got, want)
		case <-time.After(testkit.Patience):
			r.t.Fatalf("timed out waiting for %q", want)
		}
	}
}

// must is for calls that fail only if the transport does.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func equal[T any](tb testing.TB, got, want T) {
	tb.Helper()
	if diff := cmp.Diff(want, got, cmpopts.EquateEmpty()); diff != "" {
		tb.Fatalf("(-want +got):\n%s", diff)
	}
}

func same(a, b *base.IBaseProxy) bool { return a.Binder().ID() == b.Binder().ID() }
