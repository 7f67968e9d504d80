package sm_test

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	base "github.com/halinit/halinit/interfaces/base/v1_0"
	manager "github.com/halinit/halinit/interfaces/manager/v1_0"
	manager11 "github.com/halinit/halinit/interfaces/manager/v1_1"
	manager12 "github.com/halinit/halinit/interfaces/manager/v1_2"
	token "github.com/halinit/halinit/interfaces/token/v1_0"
	registry "github.com/halinit/halinit/internal/manager/halinit.registry/v1_0"
	"github.com/halinit/halinit/internal/testkit"
	"github.com/halinit/halinit/sm"
)

func TestTheManagerIsRegisteredWithItself(t *testing.T) {
	p := newDomain(t, sm.Options{}).connect()
	chain := []string{
		manager12.IServiceManagerDescriptor, manager11.IServiceManagerDescriptor,
		manager.IServiceManagerDescriptor, base.IBaseDescriptor,
	}
	equal(t, must(p.InterfaceChain(p.ctx)), chain)
	equal(t, must(p.get(chain[2], "default").InterfaceChain(p.ctx)), chain)
	equal(t, must(p.List(p.ctx)), []string{
		chain[3] + "/default", chain[2] + "/default", chain[1] + "/default", chain[0] + "/default",
		token.ITokenManagerDescriptor + "/default",
	})
	testkit.Contains(t, p.whyRefused("default", foo10, chain[2]), "is served by halinit itself")
}

func TestRegistrationCoversTheChain(t *testing.T) {
	announced := make(chan []string, 2)
	d := newDomain(t, sm.Options{OnRegister: func(names []string) { announced <- names }})
	server, client := d.connect(), d.connect()
	server.add("a/0", foo11, foo10)
	server.add("b", foo10)

	equal(t, <-announced, []string{foo11 + "/a/0", foo10 + "/a/0"})
	equal(t, client.registered(), []string{foo10 + "/a/0", foo10 + "/b", foo11 + "/a/0"})
	equal(t, must(client.ListByInterface(client.ctx, foo10)), []string{"a/0", "b"})
	equal(t, same(client.get(foo10, "a/0"), client.get(foo11, "a/0")), true)
	testkit.Must(t, client.get(foo10, "b").Ping(client.ctx))
	for _, name := range [][2]string{{foo11, "b"}, {foo10, ""}, {"nonsense", "b"}, {base.IBaseDescriptor, "b"}} {
		if client.get(name[0], name[1]) != nil {
			t.Errorf("got %v", name)
		}
	}
}

func TestIBaseLeadsToTheLastHALForThoseWhoMayFindAny(t *testing.T) {
	p := newDomain(t, sm.Options{MayFindAny: func(uint32) bool { return true }}).connect()
	p.add("b", foo10)
	p.add("b", bar)
	equal(t, same(p.get(base.IBaseDescriptor, "b"), p.get(bar, "b")), true)
}

func TestAddCallsBackForTheChain(t *testing.T) {
	p := newDomain(t, sm.Options{}).connect()
	object := base.AsIBase(manager.NewIServiceNotification(newRecorder(t)).Binder())
	equal(t, must(p.Add(p.ctx, "x", object)), true)
	equal(t, same(p.get(manager.IServiceNotificationDescriptor, "x"), object), true)
	equal(t, must(p.Add(p.ctx, "x", nil)), false)
	equal(t, must(p.AddWithChain(p.ctx, "x", object, nil)), false)
}

func TestTheNewcomerWins(t *testing.T) {
	p := newDomain(t, sm.Options{}).connect()
	p.add("x", foo11, foo10)
	older := p.add("x", foo10)
	equal(t, p.registered(), []string{foo10 + "/x"})
	equal(t, same(p.get(foo10, "x"), older), true)

	// A bare IBase takes the entry that all HALs share, and nothing else.
	p.add("x")
	equal(t, p.registered(), []string{foo10 + "/x"})
}

func TestDeathClearsOnlyWhatIsStillTheDeadOnes(t *testing.T) {
	d := newDomain(t, sm.Options{})
	doomed, survivor := d.connect(), d.connect()
	doomed.add("x", foo11, foo10)
	doomed.add("y", foo10)
	survivor.add("x", bar, foo10)
	doomed.conn.Close()
	testkit.Eventually(t, "the clean-up", func() bool {
		return slices.Equal(survivor.registered(), []string{bar + "/x", foo10 + "/x"})
	})
}

func TestNotifications(t *testing.T) {
	d := newDomain(t, sm.Options{})
	server, client := d.connect(), d.connect()
	server.add("old", foo10)
	all, one := newRecorder(t), newRecorder(t)
	listen := func(r *recorder, fqName, instance string) {
		equal(t, must(client.RegisterForNotifications(client.ctx, fqName, instance, manager.NewIServiceNotification(r))), true)
	}
	unlisten := func(r *recorder, fqName, instance string) bool {
		return must(client.UnregisterForNotifications(client.ctx, fqName, instance, manager.NewIServiceNotification(r)))
	}
	listen(all, foo10, "")
	listen(one, foo10, "new")
	server.add("other", foo10)
	server.add("new", foo11, foo10)
	all.expect(foo10+"/old true", foo10+"/other false", foo10+"/new false")
	one.expect(foo10 + "/new false")

	equal(t, unlisten(all, foo10, "new"), false)
	equal(t, unlisten(all, "", ""), true)
	equal(t, unlisten(one, foo10, ""), true)
	equal(t, unlisten(one, "", ""), false)
	server.add("new", foo10)
	listen(one, foo10, "old")
	one.expect(foo10 + "/old true")
}

func TestAManifestIsEnforced(t *testing.T) {
	d := newDomain(t, sm.Options{})
	p := d.connect()
	p.add("early", foo10)
	d.Configure(manifestOf(t, foo10+"/x", foo11+"/y", bar+"/x!"), nil)

	testkit.Contains(t, p.whyRefused("x", foo11, foo10), "no VINTF manifest declares it", foo10+"/x at ", "manifest.xml:2")
	testkit.Contains(t, p.whyRefused("x", "test.none@1.0::I"), "(read: ", "vendor/etc/vintf/manifest.xml)")
	testkit.Contains(t, p.whyRefused("x", bar), "manifest.xml:4 declares it as passthrough")
	testkit.Contains(t, p.whyRefused("y", foo11, bar), "it extends "+bar+", and no VINTF")
	testkit.Contains(t, d.log.String(), "refused to register a HAL", "declared instead")
	if p.add("y", foo11, foo10) == nil || p.add("any", "android.hidl.allocator@1.0::IAllocator") == nil {
		t.Error("a declared or exempt HAL was refused")
	}
	if p.get(foo10, "early") != nil {
		t.Error("got a HAL that is no longer declared")
	}

	for name, want := range map[[2]string]manager.IServiceManagerTransport{
		{foo10, "y"}: manager.IServiceManagerTransportHwbinder,
		{foo11, "x"}: manager.IServiceManagerTransportEmpty,
		{bar, "x"}:   manager.IServiceManagerTransportPassthrough,
		{"bad", "x"}: manager.IServiceManagerTransportEmpty,
		{token.ITokenManagerDescriptor, "default"}: manager.IServiceManagerTransportHwbinder,
	} {
		equal(t, must(p.GetTransport(p.ctx, name[0], name[1])), want)
	}
	equal(t, must(p.ListManifestByInterface(p.ctx, foo10)), []string{"x", "y"})
	equal(t, must(p.ListManifestByInterface(p.ctx, foo11)), []string{"y"})
}

func TestInterfaceLinesStandInForAManifest(t *testing.T) {
	d := newDomain(t, sm.Options{})
	d.Configure(nil, []sm.Service{{Name: "s", Interfaces: []string{foo11 + "/x", "aidl/test.IFoo/default"}}})
	p := d.connect()
	equal(t, must(p.GetTransport(p.ctx, foo10, "x")), manager.IServiceManagerTransportHwbinder)
	equal(t, must(p.ListManifestByInterface(p.ctx, foo10)), []string{"x"})
	equal(t, must(p.GetTransport(p.ctx, bar, "x")), manager.IServiceManagerTransportEmpty)
	p.add("x", bar)
	equal(t, must(p.GetTransport(p.ctx, bar, "x")), manager.IServiceManagerTransportHwbinder)

	_, reason, _, err := p.registry().Resolve(p.ctx, foo10, "x", nil, nil)
	testkit.Must(t, err)
	testkit.Contains(t, reason, `only for a later version; add "interface `+foo10+` x"`)
}

func TestAuthorization(t *testing.T) {
	denied := make(chan string, 1)
	denied <- ""
	deny := func(what string) { <-denied; denied <- what }
	may := func(verb string) func(uint32, string, string) error {
		return func(uid uint32, fqName, _ string) error {
			what := <-denied
			denied <- what
			if int(uid) != os.Geteuid() || what == verb+" "+fqName {
				return errors.New("rule 7 forbids it")
			}
			return nil
		}
	}
	d := newDomain(t, sm.Options{MayFind: may("find"), MayRegister: may("register")})
	d.Configure(manifestOf(t, foo11+"/x"), nil)
	p, r := d.connect(), newRecorder(t)
	deny("register " + base.IBaseDescriptor)
	object := p.add("x", foo11, foo10)

	deny("register " + foo10)
	equal(t, p.whyRefused("x", foo11, foo10), "rule 7 forbids it")
	equal(t, must(p.TryUnregister(p.ctx, foo10, "x", object)), false)
	equal(t, must(p.RegisterClientCallback(p.ctx, foo10, "x", object, manager12.NewIClientCallback(r))), false)
	deny("register " + foo11)
	equal(t, p.whyRefused("x", foo10), "rule 7 forbids it") // It would unregister 1.1.

	deny("find " + foo10)
	equal(t, p.get(foo10, "x") == nil, true)
	equal(t, must(p.GetTransport(p.ctx, foo10, "x")), manager.IServiceManagerTransportEmpty)
	equal(t, must(p.ListByInterface(p.ctx, foo10)), nil)
	equal(t, must(p.ListManifestByInterface(p.ctx, foo10)), nil)
	equal(t, must(p.RegisterForNotifications(p.ctx, foo10, "x", manager.NewIServiceNotification(r))), false)
	equal(t, same(p.get(foo11, "x"), object), true)
	testkit.Contains(t, d.log.String(),
		fmt.Sprintf(`"refused to find a HAL" hal=%s/x reason="rule 7 forbids it" uid=%d pid=%d`, foo10, os.Geteuid(), os.Getpid()))
}

func TestDescriptions(t *testing.T) {
	d := newDomain(t, sm.Options{})
	d.Configure(manifestOf(t, foo10+"/running", foo10+"/lazy", foo10+"/slow", foo10+"/orphan", bar+"/lib!"), []sm.Service{
		{Name: "a", Active: true, PID: os.Getpid()},
		{Name: "b", Interfaces: []string{foo10 + "/lazy", foo10 + "/stray"}},
		{Name: "c", Interfaces: []string{foo10 + "/slow"}, Active: true},
	})
	server, client := d.connect(), d.connect()
	server.add("running", foo10)
	defer client.get(foo10, "running").Release()
	testkit.Must(t, client.RegisterPassthroughClient(client.ctx, bar, "lib"))

	entries, more, err := client.registry().Describe(client.ctx, "b")
	testkit.Must(t, err)
	var rows []string
	for _, e := range entries {
		row := fmt.Sprintln(e.Name, e.State, e.Service, e.Pid, e.ClientPids)
		rows = append(rows, strings.ReplaceAll(strings.TrimSpace(row), fmt.Sprint(os.Getpid()), "PID"))
	}
	equal(t, more, false)
	equal(t, rows, []string{
		bar + "/lib passthrough  0 [PID]",
		foo10 + "/lazy lazy b 0 []",
		foo10 + "/orphan declared  0 []",
		foo10 + "/running running a PID [PID]",
		foo10 + "/slow starting c 0 []",
		foo10 + "/stray undeclared b 0 []",
	})

	pids := map[string]int32{}
	for _, info := range must(client.DebugDump(client.ctx)) {
		pids[info.InterfaceName+"/"+info.InstanceName] = info.Pid
	}
	equal(t, pids[foo10+"/running"], int32(os.Getpid()))
	equal(t, pids[foo10+"/lazy"], -1)
}

func TestDescribePagesThroughMoreThanAParcel(t *testing.T) {
	const count = 5000
	service := sm.Service{Name: "s"}
	for i := range count {
		service.Interfaces = append(service.Interfaces, fmt.Sprintf("%s/%0200d", foo10, i))
	}
	d := newDomain(t, sm.Options{})
	d.Configure(nil, []sm.Service{service})
	p := d.connect()
	var names []string
	for after, more := "b", true; more; after = names[len(names)-1] {
		var page []registry.Entry
		var err error
		page, more, err = p.registry().Describe(p.ctx, after)
		testkit.Must(t, err)
		for _, e := range page {
			names = append(names, e.Name)
		}
	}
	equal(t, slices.Equal(names, service.Interfaces), true)
}

func TestTokens(t *testing.T) {
	d := newDomain(t, sm.Options{})
	giver, taker := d.connect(), d.connect()
	tokensOf := func(p *process) *token.ITokenManagerProxy {
		return token.AsITokenManager(p.get(token.ITokenManagerDescriptor, "default").Binder())
	}
	giving, taking, ctx := tokensOf(giver), tokensOf(taker), t.Context()
	first, second := must(giving.CreateToken(ctx, newObject())), must(giving.CreateToken(ctx, newObject()))
	equal(t, len(first), 40)
	equal(t, second[:8], []byte{2, 0, 0, 0, 0, 0, 0, 0})
	equal(t, must(giving.CreateToken(ctx, nil)), nil)
	testkit.Must(t, must(taking.Get(ctx, first)).Ping(ctx))

	for _, forged := range [][]byte{nil, first[:39], slices.Concat(second[:8], first[8:])} {
		equal(t, must(taking.Get(ctx, forged)) == nil, true)
		equal(t, must(taking.Unregister(ctx, forged)), false)
	}
	equal(t, must(taking.Unregister(ctx, first)), true)
	equal(t, must(taking.Get(ctx, first)) == nil, true)

	giver.conn.Close()
	testkit.Eventually(t, "a dead object's token to lapse", func() bool { return must(taking.Get(ctx, second)) == nil })
}

// BenchmarkRegisterAndGet should take the same time at every size.
func BenchmarkRegisterAndGet(b *testing.B) {
	for _, size := range []int{100, 1000, 10_000} {
		b.Run(fmt.Sprint(size, " HALs"), func(b *testing.B) {
			d := newDomain(b, sm.Options{})
			server, client, object := d.connect(), d.connect(), newObject()
			add := func(instance string) {
				equal(b, must(server.AddWithChain(server.ctx, instance, object, []string{foo10, base.IBaseDescriptor})), true)
			}
			for i := range size {
				add(fmt.Sprint(i))
			}
			for b.Loop() {
				add("0")
				client.get(foo10, "0").Release()
			}
		})
	}
}
