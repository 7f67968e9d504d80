package call

import (
	"context"
	"errors"
	"fmt"

	"github.com/halinit/halinit/hwbinder"
	base "github.com/halinit/halinit/interfaces/base/v1_0"
	"github.com/halinit/halinit/internal/hidl"
)

// declarationsCode is the transaction in which package base has a server describe itself.
const declarationsCode = 0x0f48414c

// Interface returns what the HAL implements. Only without its .hal files is it
// asked, and so started.
func (r Request) Interface(ctx context.Context) (*hidl.Type, error) {
	if r.hasFiles() {
		return hidl.NewLoader(r.Roots).Interface(r.Instance)
	}
	service, err := r.get(ctx, r.Instance)
	if err != nil {
		return nil, err
	}
	defer service.Release()
	iface, err := ask(ctx, service)
	if isRefusal(err) {
		// Every server has IBase's methods, at least.
		if iface, _ := hidl.ParseDeclarations(nil); iface.Method(r.Method) != nil {
			return iface, nil
		}
		return nil, fmt.Errorf("%s was not built with halgen, so it cannot describe its methods; name its .hal files with -r PREFIX:DIR", r.Instance)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot learn the methods of %s: %w", r.Instance, err)
	}
	return iface, nil
}

func (r Request) hasFiles() bool {
	_, builtIn := hidl.BuiltInName(r.Instance)
	return builtIn || len(r.Roots) > 0
}

// ask has a server describe itself.
func ask(ctx context.Context, service *base.IBaseProxy) (*hidl.Type, error) {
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
	var texts, callbacks []string
	for range reply.ReadCount() {
		texts = append(texts, reply.ReadString())
	}
	if err := reply.Err(); err != nil {
		return nil, err
	}
	for range texts {
		callbacks = append(callbacks, reply.ReadString()) // The first release sends none.
	}
	return hidl.ParseDeclarations(texts, callbacks...)
}

// isRefusal reports whether a server answered a transaction with a status. Which
// one stands for an unknown code depends on its library.
func isRefusal(err error) bool {
	status, ok := errors.AsType[hwbinder.Status](err)
	return ok && status != hwbinder.ErrDeadObject && status != hwbinder.ErrFailedTransaction
}

// Signatures returns a line for each of an interface's methods but IBase's.
func Signatures(iface *hidl.Type) (lines []string) {
	for _, method := range iface.AllMethods() {
		if !method.Interface.IsBase() {
			lines = append(lines, method.Signature())
		}
	}
	return lines
}
