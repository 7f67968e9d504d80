package sm_test

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	base "github.com/halinit/halinit/interfaces/base/v1_0"
	manager12 "github.com/halinit/halinit/interfaces/manager/v1_2"
	registry "github.com/halinit/halinit/internal/manager/halinit.registry/v1_0"
	"github.com/halinit/halinit/internal/testkit"
	"github.com/halinit/halinit/sm"
)

// host plays the supervisor to a manager with no driver, inside a synctest bubble.
type host struct {
	*sm.Manager
	*process
	starts   int
	startErr error
}

func newHost(t *testing.T) *host {
	h := &host{}
	h.Manager = sm.New(sm.Options{Start: func(_ context.Context, name string) error {
		equal(t, name, foo10+"/x")
		h.starts++
		return h.startErr
	}})
	t.Cleanup(h.Close)
	h.Configure(nil, []sm.Service{{Name: "s", Interfaces: []string{foo10 + "/x"}}})
	h.process = &process{IServiceManagerProxy: manager12.AsIServiceManager(h.Object()), t: t, ctx: t.Context()}
	return h
}

func (h *host) run(pid int) {
	h.ServiceChanged(sm.Service{Name: "s", Active: true})
	h.ServiceChanged(sm.Service{Name: "s", Active: true, PID: pid})
}

func (h *host) exit(how string) { h.ServiceChanged(sm.Service{Name: "s", LastExit: how}) }

func (h *host) await(dead *base.IBaseProxy) *recorder {
	r := newRecorder(h.t)
	outcome, _, _, err := h.registry().Resolve(h.ctx, foo10, "x", dead, registry.NewIWaiter(r))
	testkit.Must(h.t, err)
	equal(h.t, outcome, registry.OutcomePending)
	synctest.Wait()
	return r
}

func (h *host) expectStarts(n int) {
	h.t.Helper()
	synctest.Wait()
	equal(h.t, h.starts, n)
}

func (r *recorder) expectNothing() {
	r.t.Helper()
	synctest.Wait()
	equal(r.t, len(r.lines), 0)
}

func TestLazyStart(t *testing.T) {
	const crashed = "service s exited with status 1, without registering it"
	for name, test := range map[string]func(*host){
		"a miss starts the provider, and every waiter gets the object": func(h *host) {
			equal(h.t, h.get(foo10, "x") == nil, true)
			h.expectStarts(1)
			h.run(7)
			first, second := h.await(nil), h.await(nil)
			object := h.add("x", foo11, foo10)
			equal(h.t, same(<-first.held, object) && same(<-second.held, object), true)
			h.exit("exited with status 0")
			h.expectStarts(1)
		},
		"a provider on its way out is started again": func(h *host) {
			h.run(7)
			r := h.await(nil)
			h.exit("exited with status 0")
			h.expectStarts(2)
			r.expectNothing()
			h.run(8)
			h.add("x", foo10)
			r.expect("resolved")
		},
		"also for a client that does not wait": func(h *host) {
			h.run(7)
			h.get(foo10, "x")
			h.expectStarts(1)
			h.exit("exited with status 0")
			h.expectStarts(2)
		},
		"but not for one that asked long ago": func(h *host) {
			h.run(7)
			h.get(foo10, "x")
			time.Sleep(time.Minute)
			h.exit("was killed by SIGTERM")
			h.expectStarts(1)
		},
		"nor for one that gave up": func(h *host) {
			h.run(7)
			must(h.registry().Cancel(h.ctx, foo10, "x", registry.NewIWaiter(h.await(nil))))
			h.exit("was killed by SIGTERM")
			h.expectStarts(1)
		},
		"a crash at start fails the waiter, and starts no loop": func(h *host) {
			r := h.await(nil)
			h.run(7)
			h.exit("exited with status 1")
			r.expect(crashed)
			h.expectStarts(1)
		},
		"a restart with no pause is a new run": func(h *host) {
			h.run(7)
			r := h.await(nil)
			h.run(8)
			r.expectNothing()
			h.exit("exited with status 1")
			r.expect(crashed)
		},
		"a failed start fails the waiter": func(h *host) {
			h.startErr = errors.New("no such program")
			h.await(nil).expect("no such program")
		},
		"a waiter that gives up learns why": func(h *host) {
			r := h.await(nil)
			h.run(7)
			equal(h.t, must(h.registry().Cancel(h.ctx, foo10, "x", registry.NewIWaiter(r))),
				"service s is running (pid 7) but has not registered it")
			h.add("x", foo10)
			r.expectNothing()
		},
		"an object that the client found dead counts as a miss": func(h *host) {
			r := h.await(h.add("x", foo10))
			object := h.add("x", foo10)
			equal(h.t, same(<-r.held, object), true)
		},
		"a reload can supply the provider": func(h *host) {
			manifest := manifestOf(h.t, foo10+"/x")
			h.Configure(manifest, nil)
			h.await(nil)
			h.expectStarts(0)
			h.Configure(manifest, []sm.Service{{Name: "s", Interfaces: []string{foo10 + "/x"}}})
			h.expectStarts(1)
		},
	} {
		t.Run(name, func(t *testing.T) { synctest.Test(t, func(t *testing.T) { test(newHost(t)) }) })
	}
}

func TestIdleTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h, r := newHost(t), newRecorder(t)
		object := h.add("x", foo10)
		retire := func() bool { return must(h.TryUnregister(h.ctx, foo10, "x", object)) }
		equal(t, must(h.RegisterClientCallback(h.ctx, foo10, "x", object, manager12.NewIClientCallback(r))), true)

		time.Sleep(4 * time.Second)
		r.expectNothing()
		time.Sleep(time.Second)
		r.expect("true", "false") // It never had a client.
		time.Sleep(time.Hour)
		r.expectNothing()

		h.get(foo10, "x")
		r.expect("true")
		time.Sleep(4 * time.Second)
		h.get(foo10, "x") // This starts the idle time anew.
		time.Sleep(4 * time.Second)
		r.expectNothing()
		equal(t, retire(), false)
		time.Sleep(time.Second)
		r.expect("false")
		equal(t, retire(), true)
		equal(t, h.registered(), nil)
	})
}

func TestClientsAreThoseWhoHoldTheObject(t *testing.T) {
	d := newDomain(t, sm.Options{IdleTime: func() time.Duration { return time.Millisecond }})
	server, tidy, doomed, r := d.connect(), d.connect(), d.connect(), newRecorder(t)
	object, callback := server.add("x", foo11, foo10), manager12.NewIClientCallback(r)
	held, leaked := tidy.get(foo10, "x"), doomed.get(foo11, "x")
	defer leaked.Release()

	equal(t, must(server.RegisterClientCallback(server.ctx, foo11, "x", newObject(), callback)), false)
	equal(t, must(server.RegisterClientCallback(server.ctx, foo11, "x", object, callback)), true)
	r.expect("true")
	held.Release()
	equal(t, must(server.TryUnregister(server.ctx, foo11, "x", object)), false)
	doomed.conn.Close()
	r.expect("false")

	equal(t, must(server.UnregisterClientCallback(server.ctx, object, callback)), true)
	equal(t, must(server.UnregisterClientCallback(server.ctx, object, callback)), false)
	equal(t, must(server.TryUnregister(server.ctx, foo11, "x", newObject())), false)
	equal(t, must(server.TryUnregister(server.ctx, foo11, "x", object)), true)
	equal(t, server.registered(), nil)
}
