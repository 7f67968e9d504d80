package sm_test

import (
	"os"
	"testing"
	"testing/synctest"
	"time"

	base "github.com/halinit/halinit/interfaces/base/v1_0"
	manager12 "github.com/halinit/halinit/interfaces/manager/v1_2"
	"github.com/halinit/halinit/internal/testkit"
	"github.com/halinit/halinit/sm"
)

// addLazy registers an object as libhidl's LazyServiceRegistrar does.
func (p *process) addLazy(chain ...string) (*base.IBaseProxy, *recorder) {
	object, r := p.add("x", chain...), newRecorder(p.t)
	equal(p.t, must(p.RegisterClientCallback(p.ctx, chain[0], "x", object, manager12.NewIClientCallback(r))), true)
	return object, r
}

// libhidl's get returns nothing at first, and comes again a second later.
func TestLazyHALWaitsForTheClientThatStartedIt(t *testing.T) {
	for name, comesBack := range map[string]bool{"that comes back": true, "that does not": false} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				m := sm.New(sm.Options{IdleTime: func() time.Duration { return time.Millisecond }})
				defer m.Close()
				m.Configure(nil, []sm.Service{{Name: "s", Interfaces: []string{foo10 + "/x"}}})
				p := &process{IServiceManagerProxy: manager12.AsIServiceManager(m.Object()), t: t, ctx: t.Context()}
				equal(t, p.get(foo10, "x") == nil, true)
				object, r := p.addLazy(foo10)
				r.expect("true")
				time.Sleep(2 * time.Second)
				r.expectNothing()
				equal(t, must(p.TryUnregister(p.ctx, foo10, "x", object)), false)

				began, want := time.Now(), time.Second+time.Millisecond
				if comesBack {
					equal(t, same(p.get(foo10, "x"), object), true)
					want = time.Millisecond
				}
				r.expect("false")
				equal(t, time.Since(began), want)
				equal(t, must(p.TryUnregister(p.ctx, foo10, "x", object)), true)
			})
		})
	}
}

func TestLazyHALWhoseNameIsTakenOverExitsAfterItsLastClient(t *testing.T) {
	for name, usurper := range map[string][]string{"by the same version": {foo10}, "by a later one": {foo11, foo10}} {
		t.Run(name, func(t *testing.T) {
			d := newDomain(t, sm.Options{IdleTime: func() time.Duration { return time.Millisecond }})
			server, client, other := d.connect(), d.connect(), d.connect()
			object, r := server.add("x", foo10), newRecorder(t)
			held := client.get(foo10, "x")
			equal(t, must(server.RegisterClientCallback(server.ctx, foo10, "x", object, manager12.NewIClientCallback(r))), true)
			r.expect("true")

			newcomer := other.add("x", usurper...)
			equal(t, must(server.TryUnregister(server.ctx, foo10, "x", object)), false)
			held.Release()
			r.expect("false")
			equal(t, must(server.TryUnregister(server.ctx, foo10, "x", object)), true)
			equal(t, must(server.TryUnregister(server.ctx, foo10, "x", object)), false)
			equal(t, same(other.get(foo10, "x"), newcomer), true)
		})
	}
}

// Android's lshal makes its second table from these.
func TestDebugDumpNamesThoseWhoLoadedALibrary(t *testing.T) {
	d := newDomain(t, sm.Options{})
	server, client := d.connect(), d.connect()
	testkit.Must(t, server.RegisterPassthroughClient(server.ctx, foo10, "loaded"))
	server.add("loaded", foo10)
	server.add("held", foo10)
	defer client.get(foo10, "held").Release()
	loaders := map[string][]int32{}
	for _, info := range must(client.DebugDump(client.ctx)) {
		if len(info.ClientPids) > 0 {
			loaders[info.InstanceName] = info.ClientPids
		}
	}
	equal(t, loaders, map[string][]int32{"loaded": {int32(os.Getpid())}})
}
