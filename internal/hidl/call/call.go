// Package call calls any method of a HAL, with JSON for its arguments and
// results. It is "halinit call".
package call

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/halinit/halinit/hwbinder"
	base "github.com/halinit/halinit/interfaces/base/v1_0"
	"github.com/halinit/halinit/internal/hidl"
	"github.com/halinit/halinit/internal/text/fqname"
	"github.com/halinit/halinit/internal/text/suggest"
	"github.com/halinit/halinit/internal/text/termtext"
)

// declarationsCode is the transaction in which package base has a server describe itself.
const declarationsCode = 0x0f48414c

// UsageError is a mistake in the method's name or arguments. The HAL was not called.
type UsageError struct{ error }

// Request is one call.
type Request struct {
	Instance fqname.Name
	Method   string
	Args     []string // JSON, though a string or an enum's value needs no quotes
	// Roots hold the interface's .hal files. With none, the server is asked for them.
	Roots []hidl.Root
	// Get finds the HAL, and those that arguments name. It is hal.Get.
	Get func(ctx context.Context, descriptor, instance string) (*base.IBaseProxy, error)
}

// Do makes the call, and returns its results as a JSON object.
func (r Request) Do(ctx context.Context) ([]byte, error) {
	service, err := r.get(ctx, r.Instance)
	if err != nil {
		return nil, err
	}
	defer service.Release()
	iface, err := r.describe(ctx, service)
	if err != nil {
		return nil, err
	}
	method, err := r.choose(iface)
	if err != nil {
		return nil, UsageError{err}
	}

	request := hwbinder.NewRequest(method.Interface.String())
	defer request.Release()
	e := encoder{parcel: request, get: func(name fqname.Name) (*base.IBaseProxy, error) { return r.get(ctx, name) }}
	for i, arg := range method.Args {
		value, err := argument(arg.Type, r.Args[i])
		if err == nil {
			err = e.write(arg.Type, value)
		}
		if err != nil {
			return nil, UsageError{fmt.Errorf("argument %w", within(arg.Name, err))}
		}
	}
	results, err := transact(ctx, service.Binder(), method, request)
	if errors.Is(err, context.DeadlineExceeded) {
		return nil, fmt.Errorf("%s of %s has not answered in time, and may still be running; try a longer --timeout", method.Name, r.Instance)
	}
	if err != nil {
		// The text may be the server's.
		return nil, fmt.Errorf("%s of %s: %s", method.Name, r.Instance, termtext.Escape(err.Error()))
	}
	return results, nil
}

func (r Request) get(ctx context.Context, name fqname.Name) (*base.IBaseProxy, error) {
	return r.Get(ctx, name.WithInstance("").String(), name.Instance)
}

func transact(ctx context.Context, service *hwbinder.Binder, method *hidl.Method, request *hwbinder.Parcel) ([]byte, error) {
	if method.Oneway {
		return []byte("{}"), service.Send(ctx, method.Code, request)
	}
	reply, err := service.Call(ctx, method.Code, request)
	if err != nil {
		return nil, err
	}
	defer reply.Release()
	if err := reply.ReadOK(); err != nil {
		return nil, err
	}
	d := decoder{parcel: reply, describe: func(binder *hwbinder.Binder) (string, error) {
		return base.AsIBase(binder).InterfaceDescriptor(ctx)
	}}
	d.object(method.Results, func(result *hidl.Field) { d.read(result.Type) })
	return d.json, reply.Err()
}

// describe finds out the service's methods.
func (r Request) describe(ctx context.Context, service *base.IBaseProxy) (*hidl.Type, error) {
	if _, builtIn := hidl.BuiltInName(r.Instance); builtIn || len(r.Roots) > 0 {
		loader := hidl.NewLoader(r.Roots)
		if file := loader.File(r.Instance); file != nil && file.Interface() != nil {
			return file.Interface(), nil
		}
		return nil, fmt.Errorf("cannot read the interface:\n%s", loader.Diagnostics)
	}
	texts, err := declarations(ctx, service)
	if isRefusal(err) {
		// Every server has IBase's methods, at least.
		if iface, _ := hidl.ParseDeclarations(nil); find(iface, r.Method) != nil {
			return iface, nil
		}
		return nil, fmt.Errorf("%s was not built with halgen, so it cannot describe its methods; name its .hal files with -r PREFIX:DIR", r.Instance)
	}
	var iface *hidl.Type
	if err == nil {
		iface, err = hidl.ParseDeclarations(texts)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot learn the methods of %s: %w", r.Instance, err)
	}
	return iface, nil
}

// declarations asks a server for the [hidl.Declaration] of each interface in its chain but IBase.
func declarations(ctx context.Context, service *base.IBaseProxy) ([]string, error) {
	request := hwbinder.NewRequest(base.IBaseDescriptor)
	defer request.Release()
	reply, err := service.Binder().Call(ctx, declarationsCode, request)
	if err != nil {
		return nil, err
	}
	defer reply.Release()
	if err := reply.ReadOK(); err != nil {
		return nil, err
	}
	var texts []string
	for range reply.ReadCount() {
		texts = append(texts, reply.ReadString())
	}
	return texts, reply.Err()
}

// isRefusal reports whether a server answered a transaction with a status. Which
// one stands for an unknown code depends on its library.
func isRefusal(err error) bool {
	status, ok := errors.AsType[hwbinder.Status](err)
	return ok && status != hwbinder.ErrDeadObject && status != hwbinder.ErrFailedTransaction
}

func find(iface *hidl.Type, name string) *hidl.Method {
	for _, method := range iface.AllMethods() {
		if method.Name == name {
			return method
		}
	}
	return nil
}

func (r Request) choose(iface *hidl.Type) (*hidl.Method, error) {
	switch method := find(iface, r.Method); {
	case method == nil:
		var names []string
		var list strings.Builder
		for _, method := range iface.AllMethods() {
			if names = append(names, method.Name); !method.Interface.IsBase() {
				list.WriteString("\n  " + method.Signature())
			}
		}
		return nil, fmt.Errorf("%s has no method %q%s\nIts methods, beside IBase's:%s", iface, r.Method, suggest.Hint(r.Method, slices.Values(names)), &list)
	case method.InProcessOnly():
		return nil, fmt.Errorf("%s works only within one process", method.Signature())
	case len(r.Args) != len(method.Args):
		return nil, fmt.Errorf("wrong number of arguments, %d, for %s", len(r.Args), method.Signature())
	default:
		return method, nil
	}
}
