// Package mock serves any interface from its .hal files, with answers from a
// recording. It is "halinit mock".
package mock

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/halinit/halinit/hwbinder"
	"github.com/halinit/halinit/internal/hidl"
	"github.com/halinit/halinit/internal/hidl/dynamic"
	"github.com/halinit/halinit/internal/text/fqname"
)

// callbackTimeout keeps a client that does not answer a callback from holding a handler for ever.
const callbackTimeout = 30 * time.Second

// Mock is one HAL, and the objects that it hands out. They share its replies.
type Mock struct {
	name   fqname.Name
	iface  *hidl.Type
	loader *hidl.Loader // used only until the replies are loaded
	report func(dynamic.Call)
	types  map[string]*hidl.Type // the interfaces that replies name

	mu        sync.Mutex
	replies   map[*hidl.Method][]*reply
	spent     map[*hidl.Method]int // how many of the first replies have all been used
	callbacks []callback           // the latest object of each type that a client has passed
}

type callback struct {
	iface  *hidl.Type
	object *hwbinder.Binder
}

// New returns a mock that answers with zero values. It reports each call that it
// gets, and each callback of its own that fails.
func New(name fqname.Name, roots []hidl.Root, report func(dynamic.Call)) (*Mock, error) {
	m := &Mock{name: name, loader: hidl.NewLoader(roots), report: report, replies: map[*hidl.Method][]*reply{}, spent: map[*hidl.Method]int{}}
	var err error
	if m.iface, err = m.loader.Interface(name); err != nil {
		return nil, err
	}
	return m, nil
}

// Object returns the HAL, to be registered.
func (m *Mock) Object() *hwbinder.Binder { return m.newObject(m.iface) }

func (m *Mock) newObject(iface *hidl.Type) *hwbinder.Binder {
	return dynamic.Server{Instance: m.name.Instance, Keep: m.keep, Answer: m.answer, Report: m.report}.NewObject(iface)
}

// encoder makes a new mock for each object: of the interface that a reply names if
// its file can be had, and otherwise of the declared one.
func (m *Mock) encoder() dynamic.Encoder {
	return dynamic.Encoder{Recorded: true, Object: func(declared *hidl.Type, text string) (*hwbinder.Binder, error) {
		if named := m.types[text]; named != nil && slices.Contains(named.Chain(), declared) {
			declared = named
		}
		return m.newObject(declared), nil
	}}
}

// blank is an encoder for values that are only to be compared.
func blank() dynamic.Encoder {
	return dynamic.Encoder{Recorded: true, Object: func(_ *hidl.Type, text string) (*hwbinder.Binder, error) {
		if text == "" {
			return nil, nil
		}
		return hwbinder.NewBinder(nobody{}), nil
	}}
}

type nobody struct{ hwbinder.Handler }

func (m *Mock) keep(iface *hidl.Type, object *hwbinder.Binder) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if i := slices.IndexFunc(m.callbacks, func(c callback) bool { return c.iface == iface }); i >= 0 {
		m.callbacks[i].object.Release()
		m.callbacks = slices.Delete(m.callbacks, i, i+1)
	}
	m.callbacks = append(m.callbacks, callback{iface, object})
}

func (m *Mock) answer(ctx context.Context, method *hidl.Method, args json.RawMessage, parcel *hwbinder.Parcel) (json.RawMessage, error) {
	r := m.choose(method, args)
	m.callBack(ctx, r.during)
	hwbinder.AfterReply(ctx, func() { m.callBack(context.Background(), r.after) })
	if r.err != nil {
		return nil, r.err
	}
	return m.encoder().Answer(parcel, method, r.results)
}

// choose returns the first unused reply that matches, else the last that does, else an empty one.
func (m *Mock) choose(method *hidl.Method, args json.RawMessage) *reply {
	given := sync.OnceValue(func() map[string]json.RawMessage {
		normal := args
		if slices.ContainsFunc(method.Args, holdsFiles) {
			normal, _ = blank().Normalize(method.Args, args) // What cannot be written again matches no args.
		}
		members, _ := dynamic.Members(method.Args, normal) // They were decoded as these.
		return members
	})
	m.mu.Lock()
	defer m.mu.Unlock()
	matches := func(r *reply) bool { return len(r.args) == 0 || r.matches(given()) }
	replies := m.replies[method]
	for m.spent[method] < len(replies) && replies[m.spent[method]].used {
		m.spent[method]++
	}
	for _, r := range replies[m.spent[method]:] {
		if !r.used && matches(r) {
			r.used = true
			return r
		}
	}
	for _, r := range slices.Backward(replies) {
		if matches(r) {
			return r
		}
	}
	return new(reply)
}

func holdsFiles(field *hidl.Field) bool {
	return field.Type.Holds(hidl.Handle, hidl.Memory, hidl.SyncQueue, hidl.UnsyncQueue)
}

// callBack makes the calls that the real HAL made.
func (m *Mock) callBack(ctx context.Context, calls []*reply) {
	for _, r := range calls {
		call := dynamic.Call{
			Time: time.Now(), Caller: os.Getpid(), Interface: r.method.Interface.String(), Instance: m.name.Instance,
			Method: r.method.Name, Args: r.given,
		}
		if err := m.send(ctx, r); err != nil {
			call.Duration, call.Err = time.Since(call.Time), fmt.Errorf("cannot call back: %w", err)
			m.report(call)
		}
	}
}

func (m *Mock) send(ctx context.Context, r *reply) error {
	object := m.callbackFor(r.method.Interface)
	if object == nil {
		return errors.New("no client has passed such an object")
	}
	defer object.Release()
	request := hwbinder.NewRequest(r.method.Interface.String())
	defer request.Release()
	if err := m.encoder().Write(request, r.method.Args, r.given); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, callbackTimeout)
	defer cancel()
	_, err := dynamic.Decoder{Object: dynamic.ByType}.Transact(ctx, object, r.method, request)
	return err
}

// callbackFor returns the latest object that was passed as that interface, or as an
// earlier or later version of it.
func (m *Mock) callbackFor(iface *hidl.Type) *hwbinder.Binder {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, c := range slices.Backward(m.callbacks) {
		if related(c.iface, iface) {
			return c.object.Clone()
		}
	}
	return nil
}

// related reports whether one interface is or extends the other, which is not just IBase.
func related(a, b *hidl.Type) bool {
	return !a.IsBase() && !b.IsBase() && (slices.Contains(a.Chain(), b) || slices.Contains(b.Chain(), a))
}
